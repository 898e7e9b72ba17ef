"""Certified feedback plans for a quadrotor under uncertainty.

The names here are the whole public API. Each is imported on first use, which keeps `brt --help`
and the start of a node quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from brt_planner.files.scenario_reader import load_scenario as load_scenario
    from brt_planner.flight.stack import FlightStack as FlightStack
    from brt_planner.planning.plan import Plan as Plan
    from brt_planner.planning.planner import Planner as Planner
    from brt_planner.planning.reach import in_brs as in_brs
    from brt_planner.problem.errors import BrtError as BrtError
    from brt_planner.problem.errors import InputError as InputError
    from brt_planner.problem.errors import Reason as Reason
    from brt_planner.problem.errors import Refusal as Refusal
    from brt_planner.problem.gaussian import Gaussian as Gaussian
    from brt_planner.problem.scenario import Scenario as Scenario
    from brt_planner.problem.tracks import Tracks as Tracks
    from brt_planner.sim.monte_carlo import simulate as simulate
    from brt_planner.steering.certificate import Certificate as Certificate
    from brt_planner.steering.certificate import certify as certify
    from brt_planner.steering.controller import Controller as Controller
    from brt_planner.steering.sdp.steering import max_covar as max_covar
    from brt_planner.steering.sdp.steering import opt_steer as opt_steer
    from brt_planner.tree.growth.build import build_tree as build_tree
    from brt_planner.tree.storage.file import load_tree as load_tree
    from brt_planner.tree.storage.file import save_tree as save_tree
    from brt_planner.tree.tree import Tree as Tree

_HOMES = {
    "BrtError": "problem.errors",
    "Certificate": "steering.certificate",
    "Controller": "steering.controller",
    "FlightStack": "flight.stack",
    "Gaussian": "problem.gaussian",
    "InputError": "problem.errors",
    "Plan": "planning.plan",
    "Planner": "planning.planner",
    "Reason": "problem.errors",
    "Refusal": "problem.errors",
    "Scenario": "problem.scenario",
    "Tracks": "problem.tracks",
    "Tree": "tree.tree",
    "build_tree": "tree.growth.build",
    "certify": "steering.certificate",
    "in_brs": "planning.reach",
    "load_scenario": "files.scenario_reader",
    "load_tree": "tree.storage.file",
    "max_covar": "steering.sdp.steering",
    "opt_steer": "steering.sdp.steering",
    "save_tree": "tree.storage.file",
    "simulate": "sim.monte_carlo",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
