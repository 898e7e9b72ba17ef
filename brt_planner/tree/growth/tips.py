"""Where branches begin: places at rest, spread so that every free place has one nearby."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from brt_planner.guidance.distance_field import region_of
from brt_planner.guidance.router import Needs
from brt_planner.guidance.setup import Setup


class Tip(NamedTuple):
    """A state at rest, and the root that its branch leads to."""

    mean: tuple[float, ...]
    root: int


class Tips:
    """Chooses tips among the roadmap's vertices. Distances follow the roadmap, around walls."""

    def __init__(self, setup: Setup, needs: Needs) -> None:
        self._roadmap = setup.roadmap
        self._system = setup.scenario.system
        points = setup.roadmap.points
        roots = setup.scenario.root_means[:, self._system.position]
        self._to_go = np.array([setup.router.steps_to(root, needs) for root in roots])
        low, high = region_of(setup.scenario)
        clearance = setup.field.at(points)
        in_region = ((low <= points) & (points <= high)).all(axis=1)
        self._is_usable = in_region & (clearance > setup.field.needed + setup.field.cell)
        self._is_cramped = clearance < min(2 * needs.usual, setup.field.ample)
        self._spacing = setup.spacing

    def batches(self, seed: int, without_end: bool) -> Iterator[list[Tip]]:
        """Yield one batch of tips, or `without_end` more, each with half the spacing of the last.

        Every place gets a branch to the goal, and one to its nearest site if that is nearer.
        """
        rng = np.random.default_rng(seed)
        spacing = self._spacing
        chosen: list[list[int]] = [[] for _ in self._to_go]
        while spacing >= 1:
            batch = []
            for root, vertices in enumerate(chosen):
                new = self._cover(root, vertices, spacing, rng)
                means = self._system.state(self._roadmap.points[new])
                batch += [Tip(tuple(mean), root) for mean in means]
                vertices += new
            yield batch
            spacing = spacing / 2 if without_end else 0

    def _cover(
        self, root: int, chosen: list[int], spacing: float, rng: np.random.Generator
    ) -> list[int]:
        """Return new tips until every vertex has one near. The furthest come first, as trunks."""
        to_go = self._to_go[root]
        graph = self._roadmap.steps
        wanted = self._is_usable & np.isfinite(to_go)
        if root:
            wanted &= self._to_go.argmin(axis=0) == root
        if chosen:
            wanted &= np.isinf(dijkstra(graph, indices=chosen, limit=spacing, min_only=True))
        order = np.lexsort((rng.random(len(to_go)) - to_go, self._is_cramped))
        new = []
        while (left := wanted[order]).any():
            new.append(int(order[left.argmax()]))
            wanted &= np.isinf(dijkstra(graph, indices=new[-1], limit=spacing))
        return new
