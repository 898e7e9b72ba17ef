"""Independent parts of a steering problem, such as the quadrotor's axes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from brt_planner.problem.gaussian import Array, Indices
from brt_planner.problem.scenario import Scenario


@dataclass(frozen=True)
class Block:
    """Entries of the state and of the control that are decoupled from all the others."""

    states: tuple[int, ...]
    controls: tuple[int, ...]

    @property
    def x(self) -> Indices:
        """The state's entries, as an index."""
        return np.array(self.states)

    @property
    def u(self) -> Indices:
        """The control's entries, as an index."""
        return np.array(self.controls)

    def of(self, cov: Array) -> Array:
        """Return this block's part of an n x n matrix."""
        return cov[np.ix_(self.x, self.x)]


def split(scenario: Scenario, ties: Iterable[Array]) -> list[Block]:
    """Return the finest blocks that the model, limits, costs and further n x n matrices allow.

    Solving the blocks apart is exact: dropping the cross terms of any solution gives another.
    """
    system = scenario.system
    n = system.n
    state = np.abs(scenario.limits.state.a)
    control = np.abs(scenario.limits.control.a)
    on_state = [system.A, scenario.process_cov, scenario.Q, state.T @ state, *ties]
    linked = np.zeros((n + system.m, n + system.m), bool)
    for matrix in on_state:
        linked[:n, :n] |= np.abs(matrix) > 1e-12 * np.abs(matrix).max()
    linked[:n, n:] = system.B != 0
    linked[n:, n:] = (scenario.R != 0) | (control.T @ control != 0)
    count, labels = connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    blocks = [Block(tuple(g[g < n].tolist()), tuple((g[g >= n] - n).tolist())) for g in groups]
    if all(block.states and block.controls for block in blocks):
        return blocks
    return [whole(scenario)]


def whole(scenario: Scenario) -> Block:
    """Return the block that holds everything."""
    return Block(tuple(range(scenario.system.n)), tuple(range(scenario.system.m)))
