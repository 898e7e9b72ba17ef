"""A mapper's latest cells, and whether they can be flown by."""

import math
from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from brt_planner.estimation.readings import Sample
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.live_tracks import LiveTracks
from brt_planner.flight.trail import Trail
from brt_planner.guidance.endpoint_checks import place
from brt_planner.problem.cell_states import Box, KnownFree
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.false_cells import Balls, Sieve
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import (
    Cloud,
    FreeCubes,
    LiveCells,
    MapReading,
    Sift,
    placed,
)
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.status import Level, Status
from brt_planner.problem.transform import Transform

#: What each kind of map is called in a report.
NAMES: dict[type, str] = {OccupancyMap: "map", Cloud: "obstacles", FreeCubes: "free cells"}
#: The topic on which `octomap_server` flattens its map, by default with the floor in it.
PROJECTED_MAP = "projected_map"
#: A map that has come this many times is one that repeats.
_REPEATS = 3
#: Such a map is stale after this many of its longest recent intervals.
_INTERVALS = 3.0
#: It is never stale sooner than this, in seconds, since a fast mapper may pause for a loop closure.
_LEAST_TIMEOUT = 1.5
#: The most seconds of scans that one map is taken to add to the last.
_LONGEST_SCAN = 1.0
#: The most that `confirm_maps` may be. The cells of so many maps are kept.
_MOST_CONFIRMATIONS = 20
#: Metres about the vehicle within which a sensor's beams meet the floor.
_FLOOR_REACH = 7.0
#: Walls fill less than this share of what is seen there.
FLOOR_SHARE = 0.12
_FLOOR_HINT = "is the floor in the map? Set the mapper's occupancy_min_z, or 'heights' for a cloud"


@dataclass(frozen=True)
class MapSettings:
    """How to read maps.

    Attributes:
        threshold: The least value of a grid's cell that is occupied.
        heights: With two axes, the band in which a cloud's cells count.
        timeout: Seconds after which a map is stale. If 0, its own rate decides.
        known_free: Where the operator vouches that unknown cells are free.
        confirm_maps: A lone cell counts once it has been occupied in so many maps running.
    """

    threshold: float = 65
    heights: tuple[float, float] = (-np.inf, np.inf)
    timeout: float = 0.0
    known_free: Box = ()
    confirm_maps: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 100:
            raise InputError(f"'occupied_threshold' must be from 1 to 100, not {self.threshold:g}")
        if len(self.heights) != 2 or not self.heights[0] <= self.heights[1]:
            raise InputError("'heights' must be two numbers, the lower one first")
        if not self.timeout >= 0:
            raise InputError(f"'map_timeout' must be 0 or more seconds, not {self.timeout:g}")
        if self.confirm_maps not in range(1, _MOST_CONFIRMATIONS + 1):
            raise InputError(
                f"'confirm_maps' must be a whole number from 1 to {_MOST_CONFIRMATIONS}, "
                f"not {self.confirm_maps!r}"
            )
        half = len(self.known_free) // 2
        if len(self.known_free) not in (0, 4, 6) or not (
            np.isfinite(self.known_free).all()
            and np.less(self.known_free[:half], self.known_free[half:]).all()
        ):
            raise InputError("'known_free' must be a box: its least corner, and then its greatest")


@dataclass(eq=False)
class _Layer:
    """One kind of map. Of the readings that come while one is converted, only the last is kept.

    Attributes:
        came: When the latest map came.
        made: When its mapper made it.
        sifted: When the last one was made that the sieve has seen.
        is_due: Whether the latest is yet to be converted.
        is_sifted: Whether the sieve has seen it, so that a new pose does not confirm its cells.
        own_cell: Where the sieve first found the vehicle itself, while it goes on finding it.
    """

    sieve: Sieve
    cells: LiveCells | None = None
    fault: str = ""
    came: float | None = None
    made: float = -math.inf
    sifted: float = -math.inf
    intervals: deque[float] = field(default_factory=lambda: deque(maxlen=10))
    latest: tuple[MapReading, Transform] | None = None
    is_due: bool = False
    is_sifted: bool = False
    job: Future[LiveCells] | None = None
    own_cell: str = ""

    @property
    def interval(self) -> float:
        """The longest recent time between two maps, or 0 for a map that does not repeat."""
        return max(self.intervals) if len(self.intervals) + 1 >= _REPEATS else 0.0


class LiveMap:
    """Converts maps on `executor`, so that no tick waits for one. Call `poll` often.

    Attributes:
        cells: Those of all kinds of map. It is a new object whenever they have changed.
        scenario: The scenario with these cells.
        tracks: The things that move, which a tracker tells of.
        is_projection: Whether the grid is known to be a map of all heights, seen from above.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: MapSettings | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.cells = LiveCells()
        self.scenario = scenario
        self.settings = settings or MapSettings()
        self._own = scenario
        self._executor = executor or ImmediateExecutor()
        if len(self.settings.known_free) not in (0, 2 * scenario.system.axes):
            raise InputError(
                f"'known_free' needs {2 * scenario.system.axes} numbers for this model"
            )
        self._layers: dict[type, _Layer] = {}
        self.tracks = LiveTracks(scenario)
        self.is_projection = False
        self._trail = Trail(scenario)

    @property
    def interval(self) -> float:
        """The seconds within which a new map can be expected."""
        return max((layer.interval for layer in self._layers.values()), default=0.0)

    def expect(self, kind: type) -> None:
        """Fly no plan until a map of this kind has come.

        Raises:
            InputError: The model has no position.
        """
        if not self._own.system.axes:
            raise needs_axes("a live map")
        if kind not in self._layers:
            self._layers[kind] = _Layer(Sieve(int(self.settings.confirm_maps)))

    def locate(self, sample: Sample | None) -> None:
        """Take the vehicle's latest estimate, by which its own cells are told."""
        if sample is None or not self._own.system.axes:
            return
        is_first = not self._trail
        self._trail.hear(sample)
        for layer in self._layers.values() if is_first else ():
            layer.is_due = True
            layer.is_sifted = False

    def hear(
        self,
        now: float,
        reading: MapReading,
        pose: Transform | None = None,
        made: float | None = None,
    ) -> None:
        """Take a map that came at `now`, and its frame's pose.

        It may be given again, with the same time and a corrected pose.

        Args:
            made: When its mapper made it, if that was earlier.
        """
        self.expect(type(reading))
        layer = self._layers[type(reading)]
        latest = (reading, pose or Transform())
        if layer.came is not None and now > layer.came:  # An outage is no new rate, at first.
            layer.intervals.append(min(now - layer.came, self._timeout(layer)))
        is_changed = not (layer.latest and _same(reading, layer.latest[0]))
        if is_changed or (now != layer.came and self._may_differ(layer)):
            layer.latest = latest
            layer.is_due = True
            layer.is_sifted = False
        elif layer.latest and not latest[1].is_like(layer.latest[1]):
            layer.latest = latest
            layer.is_due = True
        layer.came = now
        layer.made = now if made is None else made
        self.poll()

    def refuse(self, kind: type, cause: str) -> None:
        """Report a map that cannot be used. It stands until a good one has come."""
        self.expect(kind)
        layer = self._layers[kind]
        layer.fault = f"refused the {NAMES[kind]}: {cause}"
        layer.latest = layer.job = None

    def poll(self) -> None:
        """Begin conversions, and take the cells of those that are done."""
        for kind, layer in self._layers.items():
            if layer.is_due and layer.latest and not layer.job:
                layer.job = self._begin(layer, *layer.latest)
                layer.is_due = False
            if layer.job and layer.job.done():
                job = layer.job
                layer.job = None
                try:
                    self._take(layer, job.result())
                except InputError as error:
                    layer.fault = f"refused the {NAMES[kind]}: {error}"

    def status(self, now: float, state: Array | None = None) -> Status:
        """Return why no plan may be flown, if the level is not OK. Otherwise, what is assumed."""
        if fault := self.tracks.fault(now):
            return fault
        if not self._layers:
            return Status(Level.OK, "")
        ages = [now - layer.made for layer in self._layers.values() if layer.came is not None]
        values = {"map_age": f"{max(ages):.1f}"} if ages else {}
        for kind, layer in self._layers.items():
            if layer.fault:
                return Status(Level.ERROR, layer.fault, values)
            if layer.cells is None or layer.came is None:
                return Status(Level.WARN, f"waiting for the {NAMES[kind]}", values)
            if (silence := now - layer.came) > self._timeout(layer):
                return Status(Level.ERROR, f"the map is stale: none for {silence:.1f} s", values)
        if state is not None and not self.cells.covers(state[self._own.system.position]):
            return Status(Level.ERROR, "the vehicle is outside the map", values)
        if self.cells.fences:
            return Status(Level.OK, "", {**values, "unknown_space": "blocked"})
        words = "the map has occupied cells alone, so the rest counts as free"
        return Status(Level.OK, words, {**values, "unknown_space": "free"})

    def warnings(self, *, is_refused: bool = False) -> list[str]:
        """Return what is wrong with maps that can be flown by, and what may explain a refusal."""
        may_be_floor = is_refused and (self.is_projection or self._shows_floor())
        found = [_FLOOR_HINT] if may_be_floor else []
        for layer in self._layers.values():
            if layer.own_cell:
                found.append(
                    f"left out occupied cells inside the vehicle's body, first at "
                    f"{layer.own_cell}: does the sensor see a propeller?"
                )
            if layer.came is not None and layer.came - layer.made > _LEAST_TIMEOUT:
                found.append(f"maps come over {_LEAST_TIMEOUT:g} s late: is the mapper overloaded?")
        return found

    def _shows_floor(self) -> bool:
        """Whether a map that has lost its heights is too full about the vehicle for walls alone."""
        if not self._trail or (self._own.system.axes == 3 and OccupancyMap not in self._layers):
            return False
        position = self._trail.between(math.inf).centres[-1]
        return self.cells.occupied_share(position, _FLOOR_REACH) > FLOOR_SHARE

    def _may_differ(self, layer: _Layer) -> bool:
        """Whether a map that is like the last one may yet give other cells."""
        if len(layer.sieve.left_out):
            return True
        body = self._trail.between(math.inf)
        return bool(layer.cells and any(map(body.meets, layer.cells.unknown)))

    def _begin(self, layer: _Layer, reading: MapReading, pose: Transform) -> Future[LiveCells]:
        """Begin to convert a layer's latest map."""
        sift: Sift = layer.sieve.as_before
        if not layer.is_sifted:
            body = self._trail.between(max(layer.sifted, layer.made - _LONGEST_SCAN), layer.made)
            movers = Balls(*self.tracks.bodies(layer.made))
            sift = partial(layer.sieve.counted, body=body, movers=movers)
            layer.sifted = layer.made
            layer.is_sifted = True
        known_free = KnownFree(self.settings.known_free, self._trail.between())
        cloud = self._layers.get(Cloud)

        def convert() -> LiveCells:
            # A false cell of the cloud leaves a hole in the free cubes too.
            holes = cloud.sieve.left_out if cloud else known_free.cells
            cells = placed(reading, self._own, pose, replace(known_free, cells=holes), sift)
            for each in filter(len, cells.blocked):  # Or the first tick would make the index.
                each.overlapping(each.low[:1], each.high[:1])
            return cells

        return self._executor.submit(convert)

    def _take(self, layer: _Layer, cells: LiveCells) -> None:
        """Fly by a layer's new cells."""
        before = layer.cells
        layer.cells = cells
        layer.fault = ""
        own = layer.sieve.own[:, : self._own.system.axes]
        layer.own_cell = (layer.own_cell or place(own[0])) if len(own) else ""
        free = self._layers.get(FreeCubes)
        if free and len(layer.sieve.left_out) and free.made >= layer.made:
            free.is_due = True  # It has come before the cloud that explains its holes.
        if _same(cells, before):
            layer.cells = before
            return
        self.cells = sum((each.cells for each in self._layers.values() if each.cells), LiveCells())
        self.scenario = self._own.with_cells(*self.cells.blocked)

    def _timeout(self, layer: _Layer) -> float:
        by_rate = max(_INTERVALS * layer.interval, _LEAST_TIMEOUT) if layer.interval else np.inf
        return self.settings.timeout or by_rate


def _same(one: Any, other: Any) -> bool:
    """Whether two readings, two sets of cells, or two parts of such are alike."""
    if one is other or other is None:
        return one is other
    if is_dataclass(one):
        return all(_same(getattr(one, at.name), getattr(other, at.name)) for at in fields(one))
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(np.array_equal(one, other))
