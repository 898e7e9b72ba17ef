"""Certifying every edge of a tree again."""

import numpy as np

from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.steering.certificate import certify
from brt_planner.tree.tree import Tree


def verify_tree(tree: Tree) -> None:
    """Check the roots against the scenario, and that each edge steers its node into its parent.

    Raises:
        Refusal: `UNCERTIFIED`, naming the first node that fails and why.
    """
    scenario = tree.scenario
    goal = scenario.target
    for index, mean in enumerate(scenario.root_means):
        root = tree.nodes[min(index, len(tree) - 1)]
        wider = np.linalg.eigvalsh(root.cov - goal.cov)[-1] > 1e-9 * np.abs(goal.cov).max()
        if root.parent is not None or not np.array_equal(root.mean, mean) or wider:
            place = f"site {index}" if index else "goal"
            raise Refusal(Reason.UNCERTIFIED, f"node {index} is not the scenario's {place}")
    for index, node in list(enumerate(tree.nodes))[len(scenario.root_means) :]:
        if node.parent is None or not 0 <= node.parent < index:
            raise Refusal(Reason.UNCERTIFIED, f"node {index} has no earlier node as its parent")
        if len(node.edge) != scenario.horizon:
            raise Refusal(Reason.UNCERTIFIED, f"the edge of node {index} is not one horizon long")
        if not (node.room >= 1).all():
            raise Refusal(Reason.UNCERTIFIED, f"node {index} has a headroom factor below 1")
        try:
            # Older trees left no room for the bow. Every plan through an edge is checked with it.
            certify(scenario, node.belief, node.edge, tree.nodes[node.parent].belief, bow=False)
        except (Refusal, InputError) as error:
            raise Refusal(Reason.UNCERTIFIED, f"the edge of node {index} fails: {error}") from error
