"""The places where a flight can join a tree: every step of every edge."""

from dataclasses import dataclass

import numpy as np

from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.tree.tree import Tree

#: Joins with like velocities are kept about this many seconds of flight apart.
_APART = 0.2
#: Seconds of flight that it is worth to avoid a join that takes e times less deviation than usual.
_NARROW_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Join:
    """A belief on the tree, the rest of its edge (`onward`), and the node that this leads to."""

    mean: Array
    cov: Array
    onward: Controller
    node: int


class Joins:
    """The joins of a tree, thinned so that their density does not grow with the tree's.

    Join 0 is the goal. Each has an entry in `means`, in `to_go` (steps to the goal) and in
    `narrowness` (a penalty in steps, for taking only a well settled belief).
    """

    def __init__(self, tree: Tree, setup: Setup) -> None:
        self._tree = tree
        scenario, others = tree.scenario, tree.nodes[1:]
        horizon, system = scenario.horizon, scenario.system
        means = np.concatenate([tree.nodes[0].mean[None], *(n.edge.mean[:-1] for n in others)])
        node = np.append(0, np.repeat(np.arange(1, len(tree)), horizon))
        step = np.append(0, np.tile(np.arange(horizon), len(others)))
        to_go = np.array(tree.depths())[node] * horizon - step
        kept, narrowness = np.argsort(to_go, kind="stable"), np.zeros(len(means))
        if system.axes:
            speed, cruising = setup.kinematics.usual_speed, setup.regulators.cruising
            # A little less than the deviation that a branch under the cruising gain takes.
            usual = cruising.headroom**0.6 * max_sigma(scenario.position_covs(cruising.cov))
            sigma = _position_sigmas(tree)
            narrowness = np.log((usual / (sigma + 1e-12)).clip(1.0)) * _NARROW_SECONDS / system.dt
            cells = means[:, system.position_and_velocity] / np.append(_APART * speed, speed / 1.5)
            cells = np.c_[np.round(cells), sigma < usual].astype(np.int64)[kept]
            kept = kept[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        self.means, self.to_go, self.narrowness = means[kept], to_go[kept], narrowness[kept]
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


def _position_sigmas(tree: Tree) -> Array:
    """Return the deviation in position that the goal takes, and then each step of each edge."""
    scenario, others = tree.scenario, tree.nodes[1:]
    system, position = scenario.system, scenario.system.position
    variance = np.empty((len(others), scenario.horizon))
    if others:
        covs, gains = np.array([n.cov for n in others]), np.array([n.edge.K for n in others])
        for k in range(scenario.horizon):
            variance[:, k] = covs.diagonal(axis1=1, axis2=2)[:, position].min(axis=1)
            closed = system.A + system.B @ gains[:, k]
            covs = closed @ covs @ closed.swapaxes(1, 2) + scenario.process_cov
        variance *= np.array([n.room for n in others])
    variance = np.append(tree.nodes[0].cov.diagonal()[position].min(), variance)
    return np.asarray(np.sqrt(variance + scenario.total_error_cov.diagonal()[position].max()))


def at_node(tree: Tree, index: int) -> Join:
    """Return the join at a node itself."""
    node = tree.nodes[index]
    return Join(node.mean, node.cov, node.edge.part(0, 0), index)
