"""A mapper's latest cells, and whether they can be flown by."""

from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.estimation.readings import Sample
from brt_planner.flight.immediate import ImmediateExecutor
from brt_planner.flight.live_tracks import LiveTracks
from brt_planner.flight.map_layer import MapLayer
from brt_planner.flight.trail import Trail
from brt_planner.problem.cell_states import Box, KnownFree
from brt_planner.problem.errors import InputError, needs_axes
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import Cloud, FreeCubes, LiveCells, MapReading, placed
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.problem.status import Level, Status
from brt_planner.problem.transform import Transform

#: The topic on which `octomap_server` flattens its map, by default with the floor in it.
PROJECTED_MAP = "projected_map"
#: The largest `confirm_maps`. The cells of that many maps are kept.
_MOST_CONFIRMATIONS = 20
#: Metres from the vehicle within which a sensor's beams meet the floor.
_FLOOR_REACH = 7.0
#: Walls alone fill less than this fraction of the area that is seen within that reach.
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


class LiveMap:
    """Converts maps on `executor`, so that no tick waits for one. Call `poll` often.

    Attributes:
        cells: The cells of all kinds of map. It is a new object whenever they have changed.
        scenario: The scenario with these cells.
        tracks: The things that move, as a tracker reports them.
        is_projection: Whether the grid is known to be a 3D map that was flattened.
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
        self.tracks = LiveTracks(scenario)
        self.is_projection = False
        self._unmapped = scenario
        self._axes = scenario.system.axes
        self._executor = executor or ImmediateExecutor()
        self._layers: dict[type, MapLayer] = {}
        self._trail = Trail(scenario)
        if len(self.settings.known_free) not in (0, 2 * self._axes):
            raise InputError(f"'known_free' needs {2 * self._axes} numbers for this model")

    @property
    def interval(self) -> float:
        """The seconds within which a new map can be expected."""
        return max((layer.interval for layer in self._layers.values()), default=0.0)

    def expect(self, kind: type) -> None:
        """Fly no plan until a map of this kind has come.

        Raises:
            InputError: The model has no position.
        """
        if not self._axes:
            raise needs_axes("a live map")
        if kind not in self._layers:
            confirm_maps = int(self.settings.confirm_maps)
            self._layers[kind] = MapLayer(kind, self.settings.timeout, confirm_maps, self._trail)

    def locate(self, sample: Sample | None) -> None:
        """Take the vehicle's latest estimate, which tells which cells are its own body."""
        if sample is None or not self._axes:
            return
        if not self._trail:  # The maps so far were sifted with no position.
            for layer in self._layers.values():
                layer.needs_conversion = layer.needs_sifting = True
        self._trail.hear(sample)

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
        made = now if made is None else made
        self._layers[type(reading)].hear(now, reading, pose or Transform(), made)
        self.poll()

    def refuse(self, kind: type, cause: str) -> None:
        """Report a map that cannot be used. The fault lasts until a good one has come."""
        self.expect(kind)
        layer = self._layers[kind]
        layer.refuse(cause)
        layer.latest = layer.job = None

    def poll(self) -> None:
        """Begin conversions, and take the cells of those that are done."""
        for layer in self._layers.values():
            if layer.needs_conversion and layer.latest and not layer.job:
                layer.job = self._convert(layer, *layer.latest)
                layer.needs_conversion = False
            if (job := layer.job) and job.done():
                layer.job = None
                try:
                    self._take(layer, job.result())
                except InputError as error:
                    layer.refuse(str(error))

    def status(self, now: float, state: Array | None = None) -> Status:
        """Return why no plan may be flown, if the level is not OK. Otherwise, what is assumed."""
        if fault := self.tracks.fault(now):
            return fault
        if not self._layers:
            return Status(Level.OK, "")
        layers = self._layers.values()
        ages = [now - layer.made_at for layer in layers if layer.received_at is not None]
        values = {"map_age": f"{max(ages):.1f}"} if ages else {}
        for layer in layers:
            if fault := layer.fault(now):
                return replace(fault, values=values)
        if state is not None and not self.cells.covers(state[self.scenario.system.position]):
            return Status(Level.ERROR, "the vehicle is outside the map", values)
        if self.cells.fences:
            return Status(Level.OK, "", {**values, "unknown_space": "blocked"})
        words = "the map has occupied cells alone, so the rest counts as free"
        return Status(Level.OK, words, {**values, "unknown_space": "free"})

    def warnings(self, *, is_refused: bool = False) -> list[str]:
        """Return what is wrong with maps that can be flown by, and what may explain a refusal."""
        may_be_floor = is_refused and (self.is_projection or self._shows_floor())
        hints = [_FLOOR_HINT] if may_be_floor else []
        return hints + [each for layer in self._layers.values() for each in layer.warnings()]

    def _shows_floor(self) -> bool:
        """Whether a flat map has more occupied cells near the vehicle than walls can explain."""
        if not self._trail or (self._axes == 3 and OccupancyMap not in self._layers):
            return False
        position = self._trail.present().centres[-1]
        return self.cells.occupied_share(position, _FLOOR_REACH) > FLOOR_SHARE

    def _convert(self, layer: MapLayer, reading: MapReading, pose: Transform) -> Future[LiveCells]:
        """Begin to convert a layer's latest reading to cells."""
        sift = layer.next_sift(self.tracks)
        known_free = KnownFree(self.settings.known_free, self._trail.between())
        cloud = self._layers.get(Cloud)

        def convert() -> LiveCells:
            # A false cell of the cloud leaves a hole in the free cubes too.
            holes = cloud.sieve.left_out if cloud else known_free.cells
            cells = placed(reading, self._unmapped, pose, replace(known_free, cells=holes), sift)
            for each in filter(len, cells.blocked):  # Build the spatial index here, not in a tick.
                each.overlapping(each.low[:1], each.high[:1])
            return cells

        return self._executor.submit(convert)

    def _take(self, layer: MapLayer, cells: LiveCells) -> None:
        """Fly by a layer's new cells."""
        free = self._layers.get(FreeCubes)
        if free and len(layer.sieve.left_out) and free.made_at >= layer.made_at:
            free.needs_conversion = True  # It came before the cloud that explains its holes.
        if layer.take(cells, self._axes):
            parts = (each.cells for each in self._layers.values() if each.cells)
            self.cells = sum(parts, LiveCells())
            self.scenario = self._unmapped.with_cells(*self.cells.blocked)
