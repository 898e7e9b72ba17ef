"""The last resort, when LQR gains find no flight: a hop onto the tree by an SDP."""

import time
from dataclasses import replace

import numpy as np

from brt_planner.planning.paper_query import through_nearest
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.lqr.gains import Regulator
from brt_planner.steering.sdp.steering import Steering
from brt_planner.steering.sdp.tangents import Tangents, reference_tangents, tangents_at
from brt_planner.tree.connector import Connection, TreeConnector, certified_connection
from brt_planner.tree.tree import Tree

#: Compiling an SDP cannot be interrupted, so none is begun with less time than this per step.
_SECONDS_PER_STEP = 0.005


def connect_by_sdp(
    connector: TreeConnector,
    scenario: Scenario,
    start: Gaussian,
    deadline: float,
    refusal: Refusal | None,
) -> Connection:
    """Return a connection whose hop is an SDP's.

    Raises:
        Refusal: The one given, with the SDP's own added. With none, the cause is inferred from
            whether the same start would have a plan with no uncertainty.
    """
    tree = replace(connector.tree, scenario=scenario)
    certain = connector.connect(Gaussian(start.mean, 0), scenario)
    try:
        if certain:
            return _slower(tree, connector.setup.regulators.cruising, start, certain, deadline)
        _check_time(deadline, scenario.horizon)
        return through_nearest(tree, start, deadline)
    except Refusal as error:
        last = "" if error.reason is Reason.OUT_OF_REACH else f" (last resort: {error})"
    if refusal:
        raise Refusal(refusal.reason, f"{refusal}{last}")
    if certain:
        raise Refusal(
            Reason.START_TOO_UNCERTAIN,
            f"the start is too uncertain for its margins: no feedback found keeps it within the "
            f"limits, though its mean alone has a plan{last}",
        )
    raise Refusal(
        Reason.OUT_OF_REACH, f"the start is out of the tree's reach: no hop leads onto it{last}"
    )


def _slower(
    tree: Tree, regulator: Regulator, start: Gaussian, certain: Connection, deadline: float
) -> Connection:
    """Fly the way of the certain start's hop, with more time and with gains from the SDP."""
    scenario, hop, join = tree.scenario, certain.hop, certain.join
    steps, system = len(hop) + scenario.horizon, scenario.system
    _check_time(deadline, steps)
    guide = None
    if system.axes:
        times = np.linspace(0, 1, steps + 1) ** 1.5
        guide = resample(hop.mean[:, system.position], np.linspace(0, 1, len(hop) + 1), times)
    K = np.tile(regulator.K, (steps, 1, 1))
    state = tangents_at(scenario, roll_covs(scenario, start.cov, K), K).state
    tangents = Tangents(state, 2 * reference_tangents(scenario, steps).control)
    target = Gaussian(join.mean, join.cov)
    job = Steering(scenario, start, target, tangents, guide=guide, deadline=deadline)
    return certified_connection(tree, start, job.solve()[1], join)


def _check_time(deadline: float, steps: int) -> None:
    if deadline - time.monotonic() < _SECONDS_PER_STEP * steps:
        raise Refusal(Reason.OUT_OF_TIME, "the time budget is too short for the SDP")
