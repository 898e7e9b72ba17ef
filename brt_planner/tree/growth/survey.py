"""Measuring what a tree covers, on starts that played no part in growing it."""

import numpy as np

from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Workers
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.tree.connector import TreeConnector
from brt_planner.tree.growth.starts import free_starts
from brt_planner.tree.tree import Coverage, Tree

_STARTS = 600
#: A goal is walled off if it shares its part of the free space with fewer of the starts than this,
#: and a flight of `_POCKET_SECONDS` would cross that part.
_POCKET_SHARE, _POCKET_SECONDS = 0.1, 3.0


def survey(tree: Tree, setup: Setup, workers: Workers) -> Coverage | None:
    """Plan from fresh free starts. Return None if the scene has no free space to draw from."""
    starts = free_starts(setup, np.random.default_rng([tree.recipe.seed, 0, 2]), _STARTS)
    if not starts:
        return None
    means = np.array([start.mean for start in starts])
    position = tree.scenario.system.position
    enclosed = setup.field.enclosed(means[:, position], tree.scenario.goal.mean[position])
    covered = workers.map(TreeConnector(tree, setup).reaches, starts)
    return Coverage(means, np.array(list(covered)), enclosed)


def check_not_walled_off(setup: Setup) -> None:
    """Raise a `Refusal` if the goal lies in a small pocket that the vehicle cannot enter."""
    starts = free_starts(setup, np.random.default_rng(0), _STARTS)
    system = setup.scenario.system
    goal = setup.scenario.goal.mean[system.position]
    positions = np.array([start.mean[system.position] for start in starts]).reshape(-1, system.axes)
    inside = positions[~setup.field.enclosed(positions, goal)]
    across = np.ptp(np.vstack([inside, goal]), axis=0)
    small = (across < _POCKET_SECONDS * setup.kinematics.usual_speed)[:2].all()
    if small and len(inside) < _POCKET_SHARE * len(starts):
        raise Refusal(
            Reason.GOAL_WALLED_OFF,
            f"the goal is walled off: no gap is wide enough for the vehicle and its noise, so a "
            f"tree could cover only {len(inside) / len(starts):.1%} of the free space",
        )
