"""The topics and parameters through which the planner and the controller hear a mapper."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, cast

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from brt_planner.estimation.validator import OTHER_CLOCK, EstimateValidator
from brt_planner.flight.live_map import PROJECTED_MAP, LiveMap, MapSettings
from brt_planner.problem.errors import InputError
from brt_planner.problem.live_cells import Cloud, FreeCubes, MapReading
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.ros.frames import Frames, Waiting
from brt_planner.ros.inputs.map_messages import read_cubes, read_grid, read_points
from brt_planner.ros.messages import read_stamp
from brt_planner.ros.node import ANY_SOURCE, LATCHED, BrtNode

#: Seconds between two looks at a topic's publishers, and at the pose of a map's frame.
_PERIOD = 0.1
#: Seconds for which a transform may lag behind the map that needs it.
_TF_DELAY = 0.5

_Stamped = tuple[MapReading, Header]


class MapInput:
    """Subscribes to the maps that its parameters turn on, and places them in the world frame."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        none: tuple[float, ...] = ()
        heights = node.setting("heights", none, "With two axes, the band that obstacles count in.")
        self._settings = settings = MapSettings(
            node.setting("occupied_threshold", 65.0, "The least value of an occupied cell."),
            cast(tuple[float, float], heights) or MapSettings.heights,
            node.setting("map_timeout", 0.0, "Seconds until a map is stale. If 0, by its rate."),
            node.setting("known_free", none, "A box in which unknown cells are free: min, max."),
            node.setting("confirm_maps", 1, "A lone cell counts after so many maps running."),
        )
        side = node.setting("resolution", 0.1, "The side of the cells of obstacles, in metres.")

        def grid(message: OccupancyGrid) -> _Stamped:
            return read_grid(message, settings.threshold), message.header

        def cloud(message: PointCloud2 | bytes) -> _Stamped:
            if isinstance(message, bytes):
                cubes, header = read_cubes(message)
                return Cloud(cubes, side, settings.heights), header
            return Cloud(read_points(message), side, settings.heights), message.header

        def free(data: bytes) -> _Stamped:
            cubes, header = read_cubes(data)
            return FreeCubes(cubes, side), header

        self._topics = [
            _Topic(node, frames, name, types, kind, read)
            for name, types, kind, read in (
                ("map", [OccupancyGrid], OccupancyMap, grid),
                ("obstacles", [PointCloud2, MarkerArray], Cloud, cloud),
                ("free_cells", [MarkerArray], FreeCubes, free),
            )
            if node.setting(f"use_{name}", False, f"Keep from what a mapper sends on {name}.")
        ]
        self._thread = ThreadPoolExecutor(1)

    def live_map(self, scenario: Scenario) -> LiveMap:
        """Return a map that waits for these topics."""
        live_map = LiveMap(scenario, self._settings, self._thread)
        for topic in self._topics:
            live_map.expect(topic.kind)
            live_map.is_projection |= topic.name.endswith(PROJECTED_MAP)
        return live_map

    def poll(self, live_map: LiveMap, world: EstimateValidator) -> None:
        """Pass on what is new, once an estimate has told the world frame."""
        live_map.locate(world.sample)
        for topic in self._topics if world.sample else ():
            topic.poll(live_map, world)
        live_map.poll()

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)


@dataclass(frozen=True, eq=False)
class _Heard:
    """A map, when it came and when it was made, on the node's clock."""

    reading: MapReading
    header: Header
    came: float
    made: float


class _Topic:
    """One topic, with the type that its publishers use and the strongest QoS that all offer.

    A latched map is only sent to a subscriber that asks for it, and such a subscriber hears nothing
    from a publisher that does not latch.
    """

    def __init__(
        self,
        node: BrtNode,
        frames: Frames,
        name: str,
        types: list[type],
        kind: type,
        read: Callable[[Any], _Stamped],
    ) -> None:
        self.kind = kind
        self._node = node
        self._name = name
        self._types = types
        self._read = read
        self._form = types[0], ANY_SOURCE
        self._subscription = self._subscribe(*self._form)
        self._waiting = Waiting[_Heard](node, frames, _TF_DELAY)
        self._latest: _Heard | None = None
        # A map in a sensor's frame is placed once. Any other is placed again as its frame moves.
        self._placed_for_good: _Heard | None = None
        self._fault = ""
        self._looked = -math.inf

    @property
    def name(self) -> str:
        """Its whole name, as remapped."""
        return str(self._subscription.topic_name)

    def poll(self, live_map: LiveMap, world: EstimateValidator) -> None:
        if time.monotonic() >= self._looked + _PERIOD:
            self._looked = time.monotonic()
            latest = self._latest
            self._match_publishers()
            if latest and latest is not self._placed_for_good and not self._waiting:
                self._waiting.add(latest, latest.header)
        if self._fault:
            live_map.refuse(self.kind, self._fault)
            return
        try:
            found = self._waiting.newest_placed(world)
        except InputError as error:
            live_map.refuse(self.kind, str(error))
            return
        if found:
            heard, pose, rides = found
            live_map.hear(heard.came, heard.reading, pose, heard.made)
            self._placed_for_good = heard if rides else None

    def _on_message(self, message: Any) -> None:
        try:
            reading, header = self._read(message)
        except InputError as error:
            self._fault = str(error)
            return
        came = self._node.now()
        stamp = read_stamp(header)
        last = self._latest
        made = stamp if stamp and 0 <= came - stamp < OTHER_CLOCK else came
        if last and stamp and header.stamp == last.header.stamp:
            came, made = last.came, last.made  # A repeat must not keep a dead mapper fresh.
        self._latest = _Heard(reading, header, came, made)
        self._fault = ""
        self._waiting.add(self._latest, header)

    def _match_publishers(self) -> None:
        found = self._node.get_publishers_info_by_topic(self.name)
        offers = [each.qos_profile for each in found]
        wanted = ANY_SOURCE
        if all(each.reliability == ReliabilityPolicy.RELIABLE for each in offers):
            latches = all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offers)
            wanted = LATCHED if latches else QoSProfile(depth=1)
        names = {each.topic_type.rpartition("/")[2] for each in found}
        message = next((each for each in self._types if each.__name__ in names), self._types[0])
        if offers and (message, wanted) != self._form:
            self._node.destroy_subscription(self._subscription)
            self._form = message, wanted
            self._subscription = self._subscribe(*self._form)

    def _subscribe(self, message: type, qos: QoSProfile) -> Any:
        is_raw = message is MarkerArray
        return self._node.create_subscription(
            message, self._name, self._on_message, qos, raw=is_raw
        )
