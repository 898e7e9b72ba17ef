"""Turning certified controllers into nodes."""

from dataclasses import replace

import numpy as np

from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, covariance_ratio
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import certify
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.headroom import headroom
from brt_planner.tree.tree import Node, Tree

#: Where nothing limits it, a node is at most this many times the goal's covariance.
_WIDEST = 1e5


def exact_node(start: Gaussian, edge: Controller, parent: int) -> Node:
    """Return the node for an edge that is already certified for `start`, and for no more."""
    return Node(start.mean, start.cov, parent, edge, np.ones(len(edge)))


def widest_node(
    scenario: Scenario, shape: Array, edge: Controller, parent: int, target: Gaussian
) -> Node:
    """Return the node with the largest covariance t·shape that the edge allows, for t ≥ 1.

    Raises:
        Refusal: `UNCERTIFIED`, if the edge does not even carry `shape` into the target.
    """
    mean = edge.mean[0]
    most = max(1.0, _WIDEST / float(covariance_ratio(shape, scenario.goal.cov)))
    scale = min(headroom(scenario, shape, edge, target), most)
    certify(scenario, Gaussian(mean, scale * shape), edge, target)
    # That was exact for fixed planes. Planes that rotate with the ellipse may allow more, so
    # grow the scale in steps that lengthen on success, and stop once failures shrink them to 2%.
    factor = 1.03
    while len(scenario.scene) and factor > 1.02 and scale < most:
        try:
            certify(scenario, Gaussian(mean, 1.01 * factor * scale * shape), edge, target)
        except Refusal:
            factor **= 0.5
        else:
            scale = factor * scale
            factor = min(factor**2, 1.2)
    return exact_node(Gaussian(mean, scale * shape), edge, parent)


def cut(tree: Tree, gain: Array, cov: Array, controller: Controller, parent: int) -> list[Node]:
    """Cut a controller that leads from a hover to a node into nodes, the last edge first.

    The first edge is padded to a whole horizon with that hover, whose `gain` keeps it at `cov`.
    Each node has `parent` as a placeholder, until `graft` numbers them.

    Raises:
        Refusal: `UNCERTIFIED`.
    """
    scenario = tree.scenario
    nodes = list[Node]()
    wait = -len(controller) % scenario.horizon
    hover = Controller(
        np.tile(gain, (wait, 1, 1)),
        np.zeros((wait, scenario.system.m)),
        np.tile(controller.mean[0], (wait + 1, 1)),
    )
    controller = hover.then(controller)
    covs = roll_covs(scenario, cov, controller.K)
    target = tree.nodes[parent].belief
    for last in range(len(controller), 0, -scenario.horizon):
        first = last - scenario.horizon
        shape = (covs[first] + covs[first].T) / 2
        nodes.append(widest_node(scenario, shape, controller.part(first, last), parent, target))
        target = nodes[-1].belief
    return nodes


def graft(tree: Tree, chain: list[Node]) -> Tree:
    """Return the tree with a chain from `cut` added: each node the child of the one before."""
    rest = [replace(node, parent=len(tree) + at) for at, node in enumerate(chain[1:])]
    return replace(tree, nodes=(*tree.nodes, *chain[:1], *rest))
