"""A mapper's latest cells, and whether they can be flown by."""

from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import Box, Cloud, FreeCubes, LiveCells, MapReading, placed
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.status import Level, Status
from brt_planner.problem.transform import Transform

#: What each kind of map is called in a report.
NAMES: dict[type, str] = {OccupancyMap: "map", Cloud: "obstacles", FreeCubes: "free cells"}
#: A map that has come this many times is one that repeats.
_REPEATS = 3
#: Such a map is stale after this many of its longest recent intervals.
_INTERVALS = 3.0
#: It is never stale sooner than this, in seconds, since a fast mapper may pause for a loop closure.
_LEAST_TIMEOUT = 1.5


@dataclass(frozen=True)
class MapSettings:
    """How to read maps.

    Attributes:
        threshold: The least value of a grid's cell that is occupied.
        heights: With two axes, the band in which a cloud's cells count.
        timeout: Seconds after which a map is stale. If 0, its own rate decides.
        known_free: Where the operator vouches that unknown cells are free.
    """

    threshold: float = 65
    heights: tuple[float, float] = (-np.inf, np.inf)
    timeout: float = 0.0
    known_free: Box = ()

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 100:
            raise InputError(f"'occupied_threshold' must be from 1 to 100, not {self.threshold:g}")
        if len(self.heights) != 2 or not self.heights[0] <= self.heights[1]:
            raise InputError("'heights' must be two numbers, the lower one first")
        if not self.timeout >= 0:
            raise InputError(f"'map_timeout' must be 0 or more seconds, not {self.timeout:g}")
        half = len(self.known_free) // 2
        if len(self.known_free) not in (0, 4, 6) or not (
            np.isfinite(self.known_free).all()
            and np.less(self.known_free[:half], self.known_free[half:]).all()
        ):
            raise InputError("'known_free' must be a box: its least corner, and then its greatest")


@dataclass(eq=False)
class _Layer:
    """One kind of map. Of the readings that come while one is converted, only the last is kept."""

    cells: LiveCells | None = None
    fault: str = ""
    heard: float | None = None
    intervals: deque[float] = field(default_factory=lambda: deque(maxlen=10))
    latest: tuple[MapReading, Transform] | None = None
    converted: tuple[MapReading, Transform] | None = None
    job: Future[LiveCells] | None = None

    @property
    def interval(self) -> float:
        """The longest recent time between two maps, or 0 for a map that does not repeat."""
        return max(self.intervals) if len(self.intervals) + 1 >= _REPEATS else 0.0


class LiveMap:
    """Converts maps on `executor`, so that no tick waits for one. Call `poll` often.

    Attributes:
        cells: Those of all kinds of map. It is a new object whenever they have changed.
        scenario: The scenario with these cells.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: MapSettings | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.cells, self.scenario, self.settings = LiveCells(), scenario, settings or MapSettings()
        self._own, self._executor = scenario, executor or ImmediateExecutor()
        if len(self.settings.known_free) not in (0, 2 * scenario.system.axes):
            raise InputError(
                f"'known_free' needs {2 * scenario.system.axes} numbers for this model"
            )
        self._layers: dict[type, _Layer] = {}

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
        self._layers.setdefault(kind, _Layer())

    def hear(self, now: float, reading: MapReading, pose: Transform | None = None) -> None:
        """Take a map of this time, and its frame's pose. It may come again with a corrected one."""
        self.expect(type(reading))
        layer = self._layers[type(reading)]
        if layer.heard is not None and now > layer.heard:  # An outage is no new rate, at first.
            layer.intervals.append(min(now - layer.heard, self._timeout(layer)))
        layer.heard, layer.latest = now, (reading, pose or Transform())
        self.poll()

    def refuse(self, kind: type, cause: str) -> None:
        """Report a map that cannot be used. It stands until a good one has come."""
        self.expect(kind)
        layer = self._layers[kind]
        layer.fault = f"refused the {NAMES[kind]}: {cause}"
        layer.latest = layer.converted = layer.job = None

    def poll(self) -> None:
        """Begin conversions, and take the cells of those that are done."""
        for kind, layer in self._layers.items():
            if not layer.job and layer.latest and not _same(layer.latest, layer.converted):
                layer.job = self._executor.submit(
                    _converted, *layer.latest, self._own, self.settings.known_free
                )
                layer.converted = layer.latest
            if layer.job and layer.job.done():
                try:
                    layer.cells, layer.fault, layer.job = layer.job.result(), "", None
                except InputError as error:
                    layer.fault, layer.job = f"refused the {NAMES[kind]}: {error}", None
                else:
                    parts = (each.cells for each in self._layers.values() if each.cells)
                    self.cells = sum(parts, LiveCells())
                    self.scenario = self._own.with_cells(*self.cells.blocked)

    def status(self, now: float, state: Array | None = None) -> Status:
        """Return why no plan may be flown, if the level is not OK. Otherwise, what is assumed."""
        if not self._layers:
            return Status(Level.OK, "")
        ages = [now - layer.heard for layer in self._layers.values() if layer.heard is not None]
        values = {"map_age": f"{max(ages):.1f}"} if ages else {}
        for kind, layer in self._layers.items():
            if layer.fault:
                return Status(Level.ERROR, layer.fault, values)
            if layer.cells is None or layer.heard is None:
                return Status(Level.WARN, f"waiting for the {NAMES[kind]}", values)
            if (age := now - layer.heard) > self._timeout(layer):
                return Status(Level.ERROR, f"the map is stale: none for {age:.1f} s", values)
        if state is not None and not self.cells.covers(state[self._own.system.position]):
            return Status(Level.ERROR, "the vehicle is outside the map", values)
        if self.cells.fences:
            return Status(Level.OK, "", {**values, "unknown_space": "blocked"})
        words = "the map has occupied cells alone, so the rest counts as free"
        return Status(Level.OK, words, {**values, "unknown_space": "free"})

    def _timeout(self, layer: _Layer) -> float:
        by_rate = max(_INTERVALS * layer.interval, _LEAST_TIMEOUT) if layer.interval else np.inf
        return self.settings.timeout or by_rate


def _converted(
    reading: MapReading, pose: Transform, scenario: Scenario, known_free: Box
) -> LiveCells:
    """Return a map's cells with their index made, which the first tick would otherwise do."""
    cells = placed(reading, scenario, pose, known_free)
    for each in filter(len, cells.blocked):
        each.overlapping(each.low[:1], each.high[:1])
    return cells


def _same(one: Any, other: Any) -> bool:
    """Whether two readings with their poses, or two parts of such, are alike."""
    if one is other or other is None:
        return one is other
    if isinstance(one, Transform):
        return one.is_like(other)
    if isinstance(one, MapReading):
        one, other = tuple(vars(one).values()), tuple(vars(other).values())
    if isinstance(one, tuple):
        return all(map(_same, one, other))
    return bool(np.array_equal(one, other))
