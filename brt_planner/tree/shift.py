"""Moving a tree to a new goal."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.errors import Refusal
from brt_planner.steering.certificate import certify
from brt_planner.steering.headroom import headroom_along
from brt_planner.tree.endpoint_checks import check_goal
from brt_planner.tree.graft import renumber
from brt_planner.tree.tree import Tree, root_of


def shift_tree(tree: Tree, goal_mean: ArrayLike) -> Tree:
    """Move every node by as much as the goal moves, and keep the edges that are still certified.

    The result is unfinished if it lost nodes, or if walls or obstacles stayed behind. It may
    serve as it is, and `build_tree(resume=...)` completes it.

    Raises:
        Refusal: The new goal is blocked, or too uncertain for its margin.
    """
    scenario = tree.scenario.with_goal(goal_mean)
    check_goal(scenario)
    offset = scenario.goal.mean - tree.scenario.goal.mean
    bounded = len(scenario.scene) > 0 or bool(np.any(scenario.limits.state.a @ offset))
    kept = {0: root_of(scenario)}
    for index, node in enumerate(tree.nodes):
        if node.parent is None or node.parent not in kept:
            continue
        edge, target = replace(node.edge, mean=node.edge.mean + offset), kept[node.parent].belief
        moved = replace(node, mean=edge.mean[0], edge=edge)
        try:
            certify(scenario, moved.belief, edge, target)
        except Refusal:
            continue
        kept[index] = moved
        if bounded:
            kept[index] = replace(moved, room=headroom_along(scenario, node.cov, edge, target))
    finished = tree.recipe.finished and len(kept) == len(tree) and not bounded
    return Tree(scenario, renumber(kept), replace(tree.recipe, finished=finished))
