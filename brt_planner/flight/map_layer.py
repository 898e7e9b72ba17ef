"""One kind of live map: its latest reading, its cells, and its timing."""

import math
from collections import deque
from concurrent.futures import Future
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np

from brt_planner.flight.live_tracks import LiveTracks
from brt_planner.flight.trail import Trail
from brt_planner.guidance.endpoint_checks import place
from brt_planner.problem.false_cells import Sieve
from brt_planner.problem.live_cells import Cloud, FreeCubes, LiveCells, MapReading, Sift
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.status import Level, Status
from brt_planner.problem.transform import Transform

#: What the status calls each kind of map.
_NAMES: dict[type, str] = {OccupancyMap: "map", Cloud: "obstacles", FreeCubes: "free cells"}
#: A map that has come this many times is taken to be periodic.
_REPEATS = 3
#: A periodic map is stale after this many of its longest recent intervals.
_STALE_INTERVALS = 3.0
#: It is never stale sooner than this, in seconds, since a fast mapper may pause for a loop closure.
_LEAST_TIMEOUT = 1.5
#: The most seconds of scans that one map is taken to add to the one before.
_LONGEST_SCAN = 1.0


class MapLayer:
    """Of the readings that come while one is being converted, it keeps only the last.

    Args:
        timeout: Seconds after which the map is stale. If 0, its own rate decides.

    Attributes:
        latest: The latest reading, and the pose of its frame.
        received_at: When that reading came.
        made_at: When the mapper made it.
        needs_conversion: Whether it has yet to be converted to cells.
        needs_sifting: Whether the sieve has yet to count it. A reading that is only given a new
            pose is not counted again, since that would confirm its lone cells.
        job: The conversion that is running.
    """

    def __init__(self, kind: type, timeout: float, confirm_maps: int, trail: Trail) -> None:
        self.sieve = Sieve(confirm_maps)
        self.cells: LiveCells | None = None
        self.latest: tuple[MapReading, Transform] | None = None
        self.received_at: float | None = None
        self.made_at = -math.inf
        self.needs_conversion = False
        self.needs_sifting = True
        self.job: Future[LiveCells] | None = None
        self._name = _NAMES[kind]
        self._given_timeout = timeout
        self._trail = trail
        self._refusal = ""
        self._intervals: deque[float] = deque(maxlen=10)
        self._sifted_made_at = -math.inf
        self._first_own_cell = ""  # Kept for as long as each map has cells inside the vehicle.

    @property
    def interval(self) -> float:
        """The longest recent time between two maps, or 0 if the map is not periodic."""
        return max(self._intervals) if len(self._intervals) + 1 >= _REPEATS else 0.0

    def hear(self, now: float, reading: MapReading, pose: Transform, made_at: float) -> None:
        """Take a reading, and mark it for conversion unless its cells cannot have changed."""
        if self.received_at is not None and now > self.received_at:
            # The cap keeps a single outage from being taken for a new rate.
            self._intervals.append(min(now - self.received_at, self._timeout))
        is_repeat = self.latest is not None and _same(reading, self.latest[0])
        is_new = not is_repeat or (now != self.received_at and self._repeat_may_differ())
        if is_new or (self.latest and not pose.is_like(self.latest[1])):
            self.latest = reading, pose
            self.needs_conversion = True
            self.needs_sifting |= is_new
        self.received_at = now
        self.made_at = made_at

    def refuse(self, cause: str) -> None:
        """Report that the map cannot be used, until another has been converted."""
        self._refusal = f"refused the {self._name}: {cause}"

    def next_sift(self, tracks: LiveTracks) -> Sift:
        """Return the filter that removes the latest reading's false cells."""
        if not self.needs_sifting:
            return self.sieve.as_before
        since = max(self._sifted_made_at, self.made_at - _LONGEST_SCAN)
        self._sifted_made_at = self.made_at
        self.needs_sifting = False
        body = self._trail.between(since, self.made_at)
        return partial(self.sieve.counted, body=body, movers=tracks.bodies(self.made_at))

    def take(self, cells: LiveCells, axes: int) -> bool:
        """Take the result of a conversion. Return whether the cells have changed."""
        self._refusal = ""
        own = self.sieve.own[:, :axes]
        self._first_own_cell = (self._first_own_cell or place(own[0])) if len(own) else ""
        if _same(cells, self.cells):
            return False
        self.cells = cells
        return True

    def fault(self, now: float) -> Status | None:
        """Return why no plan may be flown by this map, or None."""
        if self._refusal:
            return Status(Level.ERROR, self._refusal)
        if self.cells is None or self.received_at is None:
            return Status(Level.WARN, f"waiting for the {self._name}")
        silence = abs(now - self.received_at)  # The clock may have run backwards.
        if silence > self._timeout:
            return Status(Level.ERROR, f"the map is stale: none for {silence:.1f} s")
        return None

    def warnings(self) -> list[str]:
        """Return what is wrong with the map, though it can be flown by."""
        found = []
        if self._first_own_cell:
            found.append(
                f"left out occupied cells inside the vehicle's body, first at "
                f"{self._first_own_cell}: does the sensor see a propeller?"
            )
        if self.received_at is not None and self.received_at - self.made_at > _LEAST_TIMEOUT:
            found.append(f"maps come over {_LEAST_TIMEOUT:g} s late: is the mapper overloaded?")
        return found

    @property
    def _timeout(self) -> float:
        by_rate = max(_STALE_INTERVALS * self.interval, _LEAST_TIMEOUT)
        return self._given_timeout or (by_rate if self.interval else math.inf)

    def _repeat_may_differ(self) -> bool:
        """Whether the same reading may give other cells: some were left out, or are being freed."""
        if len(self.sieve.left_out):
            return True
        return bool(self.cells and any(map(self._trail.present().meets, self.cells.unknown)))


def _same(one: Any, other: Any) -> bool:
    """Whether two readings, two sets of cells, or two parts of those are equal."""
    if one is other or other is None:
        return one is other
    if is_dataclass(one):
        return all(_same(getattr(one, at.name), getattr(other, at.name)) for at in fields(one))
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(np.array_equal(one, other))
