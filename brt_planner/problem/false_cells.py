"""Filtering a live map: cells of the vehicle itself, of tracked things, and of sensor noise."""

from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scene.cell_keys import KEY_SPAN, cell_keys, is_among, neighbour_offsets
from brt_planner.problem.scene.voxels import VoxelMap, check_span
from brt_planner.problem.transform import Transform

#: A cell is the vehicle's if it overlaps the hull by this many metres: above an estimate's noise.
_BODY_DEPTH = 0.03
_NEIGHBOURS = neighbour_offsets(3)[1:]


@dataclass(frozen=True, eq=False)
class Balls:
    """Balls in the world frame. With two axes each is a column."""

    centres: Array = field(default_factory=lambda: np.empty((0, 3)))
    radii: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.radii)

    def meets(self, cells: VoxelMap) -> bool:
        """Whether any ball overlaps a cell."""
        if not (len(self) and len(cells)):
            return False
        reach = self.radii[:, None]
        ball, box = cells.overlapping(self.centres - reach, self.centres + reach)
        gaps = self.centres[ball] - self.centres[ball].clip(cells.low[box], cells.high[box])
        return bool((np.linalg.norm(gaps, axis=1) < self.radii[ball]).any())

    def reach(self, cells: Array, side: float, depth: float) -> Mask:
        """Return which axis-aligned cells, given by centres, overlap a ball by over `depth`."""
        found = np.zeros(len(cells), bool)
        if not len(self):
            return found
        cells = cells[:, : self.centres.shape[1]]
        around = self.radii.max() + side
        near = np.arange(len(cells))
        for axis, places in enumerate(self.centres.T):
            along = cells[near, axis]
            near = near[(along > places.min() - around) & (along < places.max() + around)]
        gaps = (np.abs(cells[near, None] - self.centres) - side / 2).clip(0)
        found[near] = (np.linalg.norm(gaps, axis=2) < self.radii - depth).any(axis=1)
        return found


class Sieve:
    """Decides which occupied cells of a mapper's map are obstacles, using its earlier maps too.

    Args:
        confirm_maps: An isolated cell counts once it has been in this many consecutive maps.

    Attributes:
        own: The latest map's cells that are the vehicle itself, as centres in the world frame.
        left_out: All of its cells that do not count as obstacles, in the same form.
    """

    def __init__(self, confirm_maps: int = 1) -> None:
        self.own = self.left_out = np.empty((0, 3))
        self._earlier: deque[_CellSet] = deque(maxlen=confirm_maps - 1)
        nothing = _CellSet(self.own, 1.0, Transform())
        self._last_own = self._last_left_out = self._last_counted = nothing

    def counted(
        self, centres: Array, side: float, pose: Transform, body: Balls, movers: Balls
    ) -> Mask:
        """Take the next map, and return which of its cells count.

        Args:
            centres: The occupied cells (N x 3), in the map's own frame.
            body: The vehicle's hull since the last map. If it is empty, this map is not remembered.
            movers: The tracked things, which the vehicle avoids by their forecasts instead.
        """
        cells = _CellSet(centres, side, pose)
        places = pose(centres)
        is_own = body.reach(places, side, _BODY_DEPTH)
        is_moving = movers.reach(places, side, side / 2)
        # A cell that counted before the vehicle or a mover reached it is a real obstacle.
        for mask in is_own, is_moving:
            mask[mask] = ~self._last_counted.contains(places[mask])
        # A mapper keeps a false cell until it has looked there again.
        is_own = cells.whole_groups(is_own | self._last_own.contains(places))
        is_counted = ~(is_own | is_moving | self._are_unconfirmed(cells, places))
        self.own = places[is_own]
        self.left_out = places[~is_counted]
        self._last_left_out = _CellSet(centres[~is_counted], side, Transform())
        if len(body):
            self._earlier.append(cells)
            self._last_own = _CellSet(centres[is_own], side, pose)
            self._last_counted = _CellSet(centres[is_counted], side, pose)
        return is_counted

    def as_before(self, centres: Array, _: float, pose: Transform) -> Mask:
        """Repeat the last decision, for the same map at another pose."""
        is_left_out = self._last_left_out.contains(centres)
        self.left_out = pose(centres[is_left_out])
        return ~is_left_out

    def _are_unconfirmed(self, cells: "_CellSet", places: Array) -> Mask:
        """Return the isolated cells that an earlier map lacked.

        All cells of the first map count, since it may be the only one.
        """
        found = np.zeros(len(places), bool)
        if self._earlier:
            isolated = cells.isolated()
            found[isolated] = ~np.all(
                [each.contains(places[isolated]) for each in self._earlier], axis=0
            )
        return found


class _CellSet:
    """A set of cells, on the lattice of their own frame. Each has a key to look it up by."""

    def __init__(self, centres: Array, side: float, pose: Transform) -> None:
        self._centres = centres
        self._side = side
        self._pose = pose

    def __len__(self) -> int:
        return len(self._centres)

    def contains(self, places: Array) -> Mask:
        """Return which places of the world frame lie in a cell."""
        if not (len(places) and len(self)):
            return np.zeros(len(places), bool)
        local = (places - self._pose.translation) @ self._pose.rotation
        return is_among(self._keys_of(local), self._sorted_keys)

    def isolated(self) -> Indices:
        """Return the cells that touch no other, not even at a corner."""
        found = np.arange(len(self))
        for step in _NEIGHBOURS if len(self) else ():
            found = found[~is_among(self._keys[found] + step, self._sorted_keys)]
        return found

    def whole_groups(self, chosen: Mask) -> Mask:
        """Return the chosen cells, except those that are connected to an unchosen cell."""
        if not chosen.any():
            return chosen
        frontier = self._keys[~chosen]
        chosen = chosen.copy()
        while len(frontier) and len(left := np.flatnonzero(chosen)):
            touches = is_among(self._keys[left, None] + _NEIGHBOURS, np.sort(frontier))
            joined = left[touches.any(axis=1)]
            chosen[joined] = False
            frontier = self._keys[joined]
        return chosen

    @cached_property
    def _keys(self) -> Indices:
        check_span(np.ptp(self._centres, axis=0) / self._side, self._side)
        return self._keys_of(self._centres)

    @cached_property
    def _sorted_keys(self) -> Indices:
        return np.sort(self._keys)

    def _keys_of(self, points: Array) -> Indices:
        steps = np.rint((points - self._centres[0]) / self._side)
        return cell_keys(steps.clip(1 - KEY_SPAN // 2, KEY_SPAN // 2 - 1).astype(np.intp))
