"""The places where a flight can join a tree: every step of every edge."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.steering.controller import Controller
from brt_planner.tree.tree import Tree

#: A look-up takes this many tips: those nearest to where the vehicle could stop.
_NEAREST_TIPS = 6
#: It also takes this many moving states that are most like the vehicle's.
_NEAREST_STATES = 8


class Joins:
    """The stored states that lead to some of a tree's roots. A join is an index into them.

    Attributes:
        roots: The numbers of those nodes.
        means: The state of each join.
        to_go: Its steps to its root.
        top_speeds: The greatest speed along each axis on the way there.
    """

    def __init__(self, tree: Tree, roots: Collection[int]) -> None:
        self.tree = tree
        self.roots = sorted(roots)
        numbers = np.flatnonzero(np.isin(tree.roots(), list(roots)))
        nodes = [tree.nodes[number] for number in numbers]
        counts = np.array([len(node.edge) or 1 for node in nodes])
        firsts = counts.cumsum() - counts
        self.means: Array = np.concatenate([n.edge.mean[: len(n.edge) or 1] for n in nodes])
        self._node = np.repeat(numbers, counts)
        self._step = np.arange(len(self.means)) - np.repeat(firsts, counts)
        self.to_go: Indices = np.array(tree.depths())[self._node] * tree.scenario.horizon
        self.to_go -= self._step
        # An edge's last step leads to its parent's first. A root leads to itself.
        pairs = zip(numbers, nodes, strict=True)
        parents = [number if node.parent is None else node.parent for number, node in pairs]
        self._next = np.arange(1, len(self.means) + 1)
        self._next[firsts + counts - 1] = firsts[numbers.searchsorted(np.array(parents))]
        self.top_speeds: Array = np.abs(self.means[:, tree.scenario.system.velocity])
        later = self._next
        for _ in range(int(self.to_go.max()).bit_length()):  # Each pass looks twice as far.
            self.top_speeds = np.maximum(self.top_speeds, self.top_speeds[later])
            later = later[later]

        is_moving = np.count_nonzero(self.means[:, tree.scenario.system.axes :], axis=1) > 0
        self._tips = np.flatnonzero(~is_moving & is_moving[self._next] | (self.to_go == 0))
        self._tip_positions = self.means[self._tips, tree.scenario.system.position]
        self._moving = np.flatnonzero(is_moving)
        self._moving_means = np.ascontiguousarray(self.means[is_moving].T, np.float32)

    def near(self, state: Array, limits: KinematicLimits) -> Indices:
        """Return the joins nearest to a quadrotor's state: some at rest, and some moving."""
        system = limits.system
        offsets = self._tip_positions - limits.braking_point(state)
        tips = self._tips[_least(np.einsum("ij,ij->i", offsets, offsets), _NEAREST_TIPS)]
        # A difference in velocity counts as the distance that it covers while it is corrected.
        seconds = limits.ramp_steps * system.dt / 2
        weights = np.array([1.0, seconds, seconds**2 / 3], np.float32).repeat(system.axes) ** 2
        distances = weights @ (self._moving_means - state.astype(np.float32)[:, None]) ** 2
        return np.append(tips, self._moving[_least(distances, _NEAREST_STATES)])

    def ahead(self, joins: Indices, steps: int) -> Indices:
        """Return the distinct joins that lie this many steps further on, or at the root."""
        for _ in range(steps):
            joins = self._next[joins]
        return np.unique(joins)

    def onward(self, join: int) -> tuple[Controller, tuple[int, ...]]:
        """Return the stored controllers from a join to its root, and the nodes that they pass."""
        node = int(self._node[join])
        step = int(self._step[join])
        whole = self.tree.controller(node)
        return whole.part(step, len(whole)), tuple(self.tree.route(node)[step > 0 :])


def _least(values: NDArray[np.floating], count: int) -> Indices:
    return np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
