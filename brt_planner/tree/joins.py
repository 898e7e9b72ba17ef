"""The places where a flight can join a tree: every step of every edge."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.pace import pace_of
from brt_planner.tree.tree import Tree

#: Joins with like velocities are kept about this many seconds of flight apart.
_APART = 0.2


@dataclass(frozen=True, eq=False)
class Join:
    """A belief on the tree, the rest of its edge (`onward`), and the node that this leads to."""

    mean: Array
    cov: Array
    onward: Controller
    node: int


class Joins:
    """The joins of a tree, thinned so that their density does not grow with the tree's.

    Join 0 is the goal. `means` and `to_go` (steps to the goal) have an entry for each.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        scenario, others = tree.scenario, tree.nodes[1:]
        horizon, axes = scenario.horizon, scenario.system.axes
        means = np.concatenate([tree.nodes[0].mean[None], *(n.edge.mean[:-1] for n in others)])
        node = np.append(0, np.repeat(np.arange(1, len(tree)), horizon))
        step = np.append(0, np.tile(np.arange(horizon), len(others)))
        to_go = np.array(tree.depths())[node] * horizon - step
        kept = np.argsort(to_go, kind="stable")
        if axes:
            speed = pace_of(scenario).usual_speed
            cells = np.round(means[kept, : 2 * axes] / np.append(_APART * speed, speed / 1.5))
            kept = kept[np.sort(np.unique(cells + 0.0, axis=0, return_index=True)[1])]
        self.means, self.to_go = means[kept], to_go[kept]
        self._node, self._step = node[kept], step[kept]

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, index: int) -> Join:
        number, step = int(self._node[index]), int(self._step[index])
        node = self._tree.nodes[number]
        if not step:
            return at_node(self._tree, number)
        assert node.parent is not None
        cov = node.room[step] * roll_covs(self._tree.scenario, node.cov, node.edge.K[:step])[-1]
        return Join(node.edge.mean[step], cov, node.edge.part(step, len(node.edge)), node.parent)


def at_node(tree: Tree, index: int) -> Join:
    """Return the join at a node itself."""
    node = tree.nodes[index]
    return Join(node.mean, node.cov, node.edge.part(0, 0), index)


def to_goal(tree: Tree, hop: Controller, join: Join) -> Controller:
    """Return a hop followed by the stored controllers from its join to the goal."""
    return hop.then(join.onward, *(tree.nodes[index].edge for index in tree.route(join.node)))
