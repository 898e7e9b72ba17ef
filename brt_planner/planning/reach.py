"""Membership of backward reachable sets, as the paper defines them."""

import numpy as np

from brt_planner.planning.paper_query import paper_target
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.sdp.steering import opt_steer
from brt_planner.tree.tree import Tree


def in_brs(tree: Tree, belief: Gaussian, hops: int, node: int | None = None) -> bool:
    """Return whether a belief is in the h-BRS of one node, or by default of the whole tree.

    A node's h-BRS holds the beliefs that OPT-STEER takes to it in h horizons. The tree's is the
    union over its nodes of their (h − depth)-BRS. True always rests on a certified controller.

    Raises:
        Refusal: The solver could not decide.
        InputError: An argument is wrong.
    """
    tree.scenario.check_size(belief, "the belief")
    if hops < 0:
        raise InputError(f"hops must be 0 or more, not {hops}")
    if node is not None:
        if not 0 <= node < len(tree):
            raise InputError(f"node must be from 0 to {len(tree) - 1}, not {node}")
        return _reaches(tree, belief, node, hops)
    roots = tree.roots()
    depths = [(at, depth) for at, depth in enumerate(tree.depths()) if not roots[at]]
    return any(_reaches(tree, belief, at, hops - depth) for at, depth in depths if depth <= hops)


def _reaches(tree: Tree, belief: Gaussian, index: int, hops: int) -> bool:
    if not hops:
        node = tree.nodes[index]
        inside = np.linalg.eigvalsh(belief.cov - node.cov)[-1] <= 0
        return bool(inside and np.array_equal(belief.mean, node.mean))
    scenario = tree.scenario
    target = paper_target(tree, index)
    try:
        opt_steer(scenario, belief, target, steps=hops * scenario.horizon, terminal="loewner")
    except Refusal as refusal:
        if refusal.reason is Reason.INFEASIBLE:
            return False
        raise
    return True
