"""Rewiring: give a node a way to the goal that is at least one edge shorter."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Workers
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.steering.certificate import certify
from brt_planner.steering.controller import roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.tree.connector import CAUTIOUS, STRAY, TreeConnector
from brt_planner.tree.graft import cut, graft, hover_cov, renumber, widest_node
from brt_planner.tree.tree import Node, Tree

_JOINS_TRIED = 3


def _shortcut(connector: TreeConnector, index: int) -> list[Node] | None:
    """Find a shorter chain from a node's mean, wide enough for all that its children deliver."""
    tree, library, joins = connector.tree, connector.setup.library, connector.joins
    scenario, horizon, mean = tree.scenario, tree.scenario.horizon, tree.nodes[index].mean
    regulator = connector.setup.regulators.cruising
    cov = hover_cov(scenario, regulator)
    delivered = [roll_covs(scenario, n.cov, n.edge.K)[-1] for n in tree.nodes if n.parent == index]
    ratio = max((float(covariance_ratio(each, cov)) for each in delivered), default=0.0)
    cov = cov * max(1.0, 1.05 * ratio / regulator.headroom**2)
    allowed = horizon * (len(tree.route(index)) - 2)
    for candidate in connector.candidates(Gaussian(mean, cov))[:_JOINS_TRIED]:
        join, spare = joins[candidate], allowed - int(joins.to_go[candidate])
        least = max(connector.estimate(mean, join.mean), library.lengths[0])
        steps = spare - horizon * int((spare - least) // horizon)
        if spare < least or steps > library.lengths[-1]:
            continue
        hop = Hop(library, mean, cov, join.mean, join.cov, regulator.headroom)
        if found := hop.along(connector.guide(mean, join.mean, steps), CAUTIOUS, STRAY):
            with suppress(Refusal):
                return cut(tree, cov, found.then(join.onward), join.node)
    return None


def rewire(tree: Tree, setup: Setup, most: int, workers: Workers) -> Tree:
    """Return the tree with every shortcut found that keeps it within `most` nodes.

    A shortcut leads to a node that was nearer the goal, so no cycle can form.
    """
    indices = [index for index, depth in enumerate(tree.depths()) if depth > 1]
    chains = list(workers.map(partial(_shortcut, TreeConnector(tree, setup)), indices))
    for index, chain in zip(indices, chains, strict=True):
        if chain and len(tree) + len(chain) - 1 <= most:
            with suppress(Refusal):
                tree = _rewired(tree, index, chain)
    return replace(tree, nodes=renumber(dict(enumerate(tree.nodes))))


def _rewired(tree: Tree, index: int, chain: list[Node]) -> Tree:
    """Put the end of a chain in the place of a node, which keeps its mean and its children.

    Raises:
        Refusal: An edge into or out of the chain is not certified with the nodes as they are now.
    """
    scenario, first = tree.scenario, chain[0]
    assert first.parent is not None
    certify(scenario, first.belief, first.edge, tree.nodes[first.parent].belief)
    *nodes, moved = graft(tree, chain).nodes
    nodes[index], changed = moved, [index]
    for parent in changed:
        target = nodes[parent].belief
        for at, child in enumerate(nodes):
            if child.parent == parent:
                certify(scenario, child.belief, child.edge, target)
                nodes[at] = widest_node(scenario, child.cov, child.edge, parent, target)
                if covariance_ratio(nodes[at].cov, child.cov) > 1.02:
                    changed.append(at)
    return replace(tree, nodes=tuple(nodes))
