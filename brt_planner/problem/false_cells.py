"""The occupied cells that are no fixed obstacle: the vehicle, tracked things, and specks."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scene.voxels import VoxelMap, check_span
from brt_planner.problem.transform import Transform

#: A cell is inside the vehicle if it reaches this many metres in: more than an estimate scatters.
_DEPTH = 0.03
#: Cells on each axis that get numbers of their own. Three such axes fill an integer of 64 bits.
_SPAN = 2**21
_STRIDES = _SPAN ** np.arange(3)
#: What to add to a cell's number for each of its neighbours.
_STEPS = (
    np.array([each for each in itertools.product((0, -1, 1), repeat=3) if any(each)]) @ _STRIDES
)


@dataclass(frozen=True, eq=False)
class Balls:
    """Balls in the world frame. With two axes each is a column."""

    centres: Array = field(default_factory=lambda: np.empty((0, 3)))
    radii: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.radii)

    def meets(self, cells: VoxelMap) -> bool:
        """Whether any touches a cell."""
        if not (len(self) and len(cells)):
            return False
        reach = self.radii[:, None]
        ball, box = cells.overlapping(self.centres - reach, self.centres + reach)
        gaps = self.centres[ball] - self.centres[ball].clip(cells.low[box], cells.high[box])
        return bool((np.linalg.norm(gaps, axis=1) < self.radii[ball]).any())

    def reach(self, cells: Array, side: float, depth: float) -> Mask:
        """Return which upright cells, given by their centres, reach more than `depth` into one."""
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
    """Sorts the occupied cells of one mapper's maps, each in the light of those before it.

    Args:
        confirm_maps: A cell with no neighbour counts once it has been in so many maps running.

    Attributes:
        own: The latest map's cells that are the vehicle itself, as centres in the world frame.
        left_out: All of its cells that do not count, likewise.
    """

    def __init__(self, confirm_maps: int = 1) -> None:
        self.own = self.left_out = np.empty((0, 3))
        self._earlier: deque[_Cells] = deque(maxlen=confirm_maps - 1)
        nothing = _Cells(self.own, 1.0, Transform())
        self._last_own = self._last_left_out = self._last_counted = nothing

    def counted(
        self, centres: Array, side: float, pose: Transform, body: Balls, movers: Balls
    ) -> Mask:
        """Take the next map, and return which of its cells count.

        Args:
            centres: The occupied cells (N x 3), in the map's own frame.
            body: Where the vehicle has been since the last map. If nowhere, nothing is remembered.
            movers: The things that are kept from by their tracks.
        """
        cells = _Cells(centres, side, pose)
        places = pose(centres)
        is_own = body.reach(places, side, _DEPTH)
        is_moving = movers.reach(places, side, side / 2)
        # What stood there before the vehicle or a mover came is an obstacle that it has met.
        for mask in is_own, is_moving:
            mask[mask] = ~self._last_counted.holds(places[mask])
        # A mapper keeps a false cell until it has looked there again.
        is_own = cells.whole_groups(is_own | self._last_own.holds(places))
        is_counted = ~(is_own | is_moving | self._are_unconfirmed(cells, places))
        self.own = places[is_own]
        self.left_out = places[~is_counted]
        self._last_left_out = _Cells(centres[~is_counted], side, Transform())
        if len(body):
            self._earlier.append(cells)
            self._last_own = _Cells(centres[is_own], side, pose)
            self._last_counted = _Cells(centres[is_counted], side, pose)
        return is_counted

    def as_before(self, centres: Array, _: float, pose: Transform) -> Mask:
        """Return which cells of the latest map count, now that it is placed again."""
        is_left_out = self._last_left_out.holds(centres)
        self.left_out = pose(centres[is_left_out])
        return ~is_left_out

    def _are_unconfirmed(self, cells: "_Cells", places: Array) -> Mask:
        """Return the lone cells that an earlier map lacked. A first map may be the only one."""
        found = np.zeros(len(places), bool)
        if self._earlier:
            lone = cells.lone()
            found[lone] = ~np.all([each.holds(places[lone]) for each in self._earlier], axis=0)
        return found


class _Cells:
    """A set of cells, on the lattice of their own frame. Each has a number to look it up by."""

    def __init__(self, centres: Array, side: float, pose: Transform) -> None:
        self._centres = centres
        self._side = side
        self._pose = pose

    def __len__(self) -> int:
        return len(self._centres)

    def holds(self, places: Array) -> Mask:
        """Return which places of the world frame lie in a cell."""
        if not (len(places) and len(self)):
            return np.zeros(len(places), bool)
        local = (places - self._pose.translation) @ self._pose.rotation
        return _is_among(self._numbers_of(local), self._sorted)

    def lone(self) -> Indices:
        """Return the cells that touch no other, not even at a corner."""
        found = np.arange(len(self))
        for step in _STEPS if len(self) else ():
            found = found[~_is_among(self._numbers[found] + step, self._sorted)]
        return found

    def whole_groups(self, chosen: Mask) -> Mask:
        """Return the chosen cells, without those that are joined to a cell which is not chosen."""
        if not chosen.any():
            return chosen
        chosen, edge = chosen.copy(), self._numbers[~chosen]
        while len(edge) and len(left := np.flatnonzero(chosen)):
            joined = left[_is_among(self._numbers[left, None] + _STEPS, np.sort(edge)).any(axis=1)]
            chosen[joined] = False
            edge = self._numbers[joined]
        return chosen

    @cached_property
    def _numbers(self) -> Indices:
        check_span(np.ptp(self._centres, axis=0) / self._side, self._side)
        return self._numbers_of(self._centres)

    @cached_property
    def _sorted(self) -> Indices:
        return np.sort(self._numbers)

    def _numbers_of(self, points: Array) -> Indices:
        steps = np.rint((points - self._centres[0]) / self._side)
        return np.asarray(steps.clip(1 - _SPAN // 2, _SPAN // 2 - 1).astype(np.intp) @ _STRIDES)


def _is_among(numbers: Indices, known: Indices) -> Mask:
    """Return which numbers are among some that are sorted."""
    return np.asarray(known.take(known.searchsorted(numbers), mode="clip") == numbers)
