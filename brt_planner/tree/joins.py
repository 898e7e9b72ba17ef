"""The places where a flight can join a tree: every step of every edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brt_planner.guidance.kinematics import pace_of
from brt_planner.problem.gaussian import Array, widest
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.steering.lqr.gains import cruising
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

    Join 0 is the goal. `means`, `to_go` (steps to the goal) and `spread` (the standard deviation
    of position that it takes) have an entry for each.
    """

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        scenario, others = tree.scenario, tree.nodes[1:]
        horizon, axes = scenario.horizon, scenario.system.axes
        means = np.concatenate([tree.nodes[0].mean[None], *(n.edge.mean[:-1] for n in others)])
        node = np.append(0, np.repeat(np.arange(1, len(tree)), horizon))
        step = np.append(0, np.tile(np.arange(horizon), len(others)))
        to_go = np.array(tree.depths())[node] * horizon - step
        spread, kept = _spreads(tree), np.argsort(to_go, kind="stable")
        if axes:
            speed = pace_of(scenario).usual_speed
            cells = means[:, : 2 * axes] / np.append(_APART * speed, speed / 1.5)
            narrow = spread < _usual_spread(scenario)
            cells = np.c_[np.round(cells), narrow].astype(np.int64)[kept]
            kept = kept[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        self.means, self.to_go, self.spread = means[kept], to_go[kept], spread[kept]
        self._node, self._step = node[kept], step[kept]

    @cached_property
    def narrowness(self) -> Array:
        """Steps that it is worth to avoid each join, for taking only a well settled belief."""
        scenario = self._tree.scenario
        wanted = _usual_spread(scenario) / (self.spread + 1e-12)
        return np.asarray(np.log(wanted.clip(1.0)) * 2.0 / scenario.system.dt)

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


def _usual_spread(scenario: Scenario) -> float:
    """Return a little less than the spread that a branch under the cruising gain takes."""
    regulator = cruising(scenario)
    return float(regulator.headroom**0.6 * widest(scenario.position_covs(regulator.cov)))


def _spreads(tree: Tree) -> Array:
    """Return the spread in position of the goal, and then of each step of each edge."""
    scenario, others = tree.scenario, tree.nodes[1:]
    system, axes = scenario.system, scenario.system.axes or scenario.system.n
    variance = np.empty((len(others), scenario.horizon))
    if others:
        covs, gains = np.array([n.cov for n in others]), np.array([n.edge.K for n in others])
        for k in range(scenario.horizon):
            variance[:, k] = covs.diagonal(axis1=1, axis2=2)[:, :axes].min(axis=1)
            closed = system.A + system.B @ gains[:, k]
            covs = closed @ covs @ closed.swapaxes(1, 2) + scenario.process_cov
        variance *= np.array([n.room for n in others])
    variance = np.append(tree.nodes[0].cov.diagonal()[:axes].min(), variance)
    return np.asarray(np.sqrt(variance + scenario.error_cov.diagonal()[:axes].max()))


def at_node(tree: Tree, index: int) -> Join:
    """Return the join at a node itself."""
    node = tree.nodes[index]
    return Join(node.mean, node.cov, node.edge.part(0, 0), index)


def to_goal(tree: Tree, hop: Controller, join: Join) -> Controller:
    """Return a hop followed by the stored controllers from its join to the goal."""
    return hop.then(join.onward, *(tree.nodes[index].edge for index in tree.route(join.node)))
