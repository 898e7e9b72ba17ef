"""The paper's query: OPT-STEER to the nearest nodes in turn."""

from collections import Counter
from dataclasses import replace

import numpy as np

from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.steering.sdp.steering import Steering
from brt_planner.tree.connector import Connection, certified_connection
from brt_planner.tree.joins import at_node
from brt_planner.tree.tree import Tree

#: M. The paper gives no value.
NEAREST_NODES = 10


def paper_target(tree: Tree, index: int) -> Gaussian:
    """Return the belief that the paper's method steers into at a node.

    In the paper's trees it is the node's largest covariance of the goal's shape, which for a round
    goal gives λ_max(Σ_N) ≤ λ_min(Σ_node). In a fast tree it is the node itself.
    """
    node, shape = tree.nodes[index], tree.scenario.target.cov
    if tree.recipe.method == "fast" or not index:
        return node.belief
    return Gaussian(node.mean, shape / covariance_ratio(shape, node.cov) * (1 - 1e-9))


def through_nearest(tree: Tree, start: Gaussian, deadline: float = np.inf) -> Connection:
    """Return the flight through the first of the nearest nodes that OPT-STEER reaches.

    Raises:
        Refusal: `OUT_OF_REACH` if every SDP is infeasible, or else what else stopped one.
    """
    offsets = np.array([node.mean for node in tree.nodes]) - start.mean
    nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")[:NEAREST_NODES].tolist()
    failures = Counter[Reason]()
    for index in nearest:
        job = Steering.of(tree.scenario, start, paper_target(tree, index), None, "loewner")
        try:
            hop = replace(job, deadline=deadline).solve()[1]
            return certified_connection(tree, start, hop, at_node(tree, index))
        except Refusal as refusal:
            failures[refusal.reason] += 1
            if refusal.reason is Reason.OUT_OF_TIME:
                raise
    tally = ", ".join(f"{count} {reason.value}" for reason, count in failures.items())
    undecided = [reason for reason in failures if reason is not Reason.INFEASIBLE]
    advice = ": build a tree with --method paper" if len(tree) == 1 else ""
    raise Refusal(
        undecided[0] if undecided else Reason.OUT_OF_REACH,
        f"the start is out of the tree's reach: no hop of {tree.scenario.horizon} steps leads to "
        f"its {len(nearest)} nearest nodes ({tally}){advice}",
    )
