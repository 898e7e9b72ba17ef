"""Measuring what a tree covers, on starts that played no part in growing it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.guidance.distance_field import clearance_of
from brt_planner.guidance.kinematics import pace_of
from brt_planner.parallel import Task, Workers
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.connector import TreeConnector
from brt_planner.tree.growth.starts import free_starts
from brt_planner.tree.tree import Coverage, Tree

_STARTS = 600
#: A goal is walled off if it shares its part of the free space with fewer of the starts than this,
#: and a flight of `_POCKET_SECONDS` would cross that part.
_POCKET_SHARE, _POCKET_SECONDS = 0.1, 3.0


@dataclass(frozen=True, eq=False)
class _Served(Task):
    tree: Tree

    @cached_property
    def _connector(self) -> TreeConnector:
        return TreeConnector(self.tree)

    def __call__(self, start: Gaussian) -> bool:
        return self._connector.flight(start) is not None


def survey(tree: Tree, workers: Workers) -> Coverage | None:
    """Plan from fresh free starts. Return None if the scene has no free space to draw from."""
    scenario = tree.scenario
    starts = free_starts(scenario, np.random.default_rng([tree.recipe.seed, 0, 2]), _STARTS)
    if not starts:
        return None
    means = np.array([start.mean for start in starts])
    enclosed = clearance_of(scenario).enclosed(means[:, : scenario.system.axes])
    return Coverage(means, np.array(list(workers.map(_Served(tree), starts))), enclosed)


def check_not_walled_off(scenario: Scenario) -> None:
    """Raise a `Refusal` if the goal lies in a small pocket that the vehicle cannot enter."""
    starts = free_starts(scenario, np.random.default_rng(0), _STARTS)
    axes = scenario.system.axes
    positions = np.array([start.mean[:axes] for start in starts]).reshape(-1, axes)
    inside = positions[~clearance_of(scenario).enclosed(positions)]
    across = np.ptp(np.vstack([inside, scenario.goal.mean[:axes]]), axis=0)
    small = (across < _POCKET_SECONDS * pace_of(scenario).usual_speed)[:2].all()
    if small and len(inside) < _POCKET_SHARE * len(starts):
        raise Refusal(
            Reason.GOAL_WALLED_OFF,
            f"the goal is walled off: no gap is wide enough for the vehicle and its noise, so a "
            f"tree could cover only {len(inside) / len(starts):.1%} of the free space",
        )
