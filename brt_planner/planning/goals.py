"""Trees for new goals: a stored one, else the present one shifted, else a new build."""

from collections.abc import Callable

import numpy as np

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.growth.build import Progress
from brt_planner.tree.shift import shift_tree
from brt_planner.tree.storage.cache import load_or_build, stored_tree
from brt_planner.tree.tree import Tree

#: Goals are rounded to a centimetre, so that asking for the same place again finds its tree.
_DECIMALS = 2


def goal_at(scenario: Scenario, position: Array) -> Array:
    """Return the state at rest at a point (x, y, z).

    With three axes a height of exactly zero keeps the present goal's height, since that is what
    a click on a map sends.

    Raises:
        InputError: The point is not finite, or the model has no position.
    """
    system = scenario.system
    if not system.axes:
        raise InputError("this scenario's model has no position")
    point = as_array(position[: system.axes], "the goal").round(_DECIMALS)
    if system.axes == 3 and position[2] == 0:
        point[2] = scenario.goal.mean[system.position][2]
    return system.state(point)


def tree_at_hand(present: Tree, goal: Array, *others: Tree) -> Tree:
    """Return a certified tree for a goal, without building one.

    It is `present` or one of `others` if that has the goal, else a stored tree, else `present`
    shifted. A shifted tree that has lost nodes is not `recipe.finished`: it may serve as it is,
    and `completed` grows it again.

    Raises:
        Refusal: The goal is inside an obstacle, or has too small a margin.
    """
    for tree in (present, *others):
        if np.array_equal(tree.scenario.goal.mean, goal):
            return tree
    scenario = present.scenario.with_goal(goal)
    return stored_tree(scenario, method=present.recipe.method) or shift_tree(present, goal)


def completed(tree: Tree, progress: Callable[[Progress], None], jobs: int | None = None) -> Tree:
    """Return an unfinished tree built to its end, and store it for the next time.

    Raises:
        Refusal: The goal is walled off.
    """
    method = tree.recipe.method
    return load_or_build(tree.scenario, progress=progress, method=method, resume=tree, jobs=jobs)
