"""RANDCOVAR, the paper's rival: a MAXCOVAR tree's means, with random covariances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.steering.sdp.steering import opt_steer
from brt_planner.tree.graft import exact_node
from brt_planner.tree.tree import Node, Tree

#: A draw that cannot be steered is repeated, with its excess over the lower bound scaled by these.
_SHRINKS = (1.0, 0.5, 0.25, 0.1, 0.0)
#: After this many raises of its lower bound, a node takes its twin's covariance and edge.
_MOST_RAISES = 6


def randcovar_twin(twin: Tree) -> Iterator[tuple[Tree, float]]:
    """Yield a tree with the means and parents of `twin` as it grows, with the fraction done.

    Each covariance has random orthonormal eigenvectors and random eigenvalues, the least of them
    at most the twin's, and each edge is OPT-STEER. Eigenvalues are in units of the goal's
    covariance. A parent that was drawn too small for a child to reach is drawn again, larger.
    """
    scenario = twin.scenario
    nodes = [twin.nodes[0]]
    unit = scenario.target.cov
    n = scenario.system.n
    root = np.linalg.cholesky(unit)
    rng = np.random.default_rng([twin.recipe.seed, 1, 1])
    ceilings = [1 / float(covariance_ratio(unit, node.cov)) for node in twin.nodes]
    floors = [0.05 * ceiling for ceiling in ceilings]
    raises = [0] * len(twin)

    def draw(index: int, parent: int) -> Node | None:
        floor = floors[index]
        ceiling = ceilings[index]
        target = Gaussian(nodes[parent].mean, unit / covariance_ratio(unit, nodes[parent].cov))
        for shrink in _SHRINKS:
            values = np.append(rng.uniform(floor, ceiling), rng.uniform(floor, 2 * ceiling, n - 1))
            values = floor + shrink * (values - floor)
            axes = root @ np.linalg.qr(rng.normal(size=(n, n)))[0]
            start = Gaussian(twin.nodes[index].mean, (axes * values) @ axes.T)
            try:
                edge = opt_steer(scenario, start, target, terminal="loewner")
            except Refusal:
                continue
            return exact_node(start, edge, parent)
        return None

    def settle(index: int, exactly: bool = False) -> Node:
        """Return a random node, widening its ancestors as needed, or `exactly` its twin."""
        original = twin.nodes[index]
        parent = original.parent
        if parent is None:
            return original
        while not exactly:
            if node := draw(index, parent):
                return node
            if nodes[parent] is twin.nodes[parent]:
                break
            least = 1 / float(covariance_ratio(unit, nodes[parent].cov))
            floors[parent] = (least + ceilings[parent]) / 2
            raises[parent] += 1
            nodes[parent] = settle(parent, raises[parent] > _MOST_RAISES)
        nodes[parent] = settle(parent, exactly=True)
        return original

    for index in range(1, len(twin)):
        nodes.append(settle(index))
        yield replace(twin, nodes=tuple(nodes)), index / len(twin)
