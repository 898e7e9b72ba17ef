"""The topics and parameters through which the planner and the controller hear a mapper."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, cast

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from brt_planner.estimation.ros_readings import read_grid
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_map import PROJECTED_MAP, LiveMap, MapSettings
from brt_planner.problem.errors import InputError
from brt_planner.problem.live_cells import Cloud, FreeCubes, MapReading
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.occupancy import OccupancyMap
from brt_planner.ros.frames import Frames, TransformQueue
from brt_planner.ros.inputs.map_messages import read_cubes, read_points
from brt_planner.ros.messages import measurement_time, read_stamp
from brt_planner.ros.node import ANY_SOURCE, BrtNode, reliable_qos
from brt_planner.ros.throttle import Throttle

#: Seconds between two checks of a topic's publishers, and of the pose of a map's frame.
_PERIOD = 0.1
#: Seconds for which a transform may lag behind the map that needs it.
_TF_DELAY = 0.5

_Stamped = tuple[MapReading, Header]


class MapInput:
    """Subscribes to the maps that its parameters turn on, and places them in the world frame."""

    def __init__(self, node: BrtNode, frames: Frames) -> None:
        heights = node.numbers("heights", "With two axes, the band that obstacles count in.")
        self._settings = MapSettings(
            node.setting("occupied_threshold", 65.0, "The least value of an occupied cell."),
            cast(tuple[float, float], heights) or MapSettings.heights,
            node.setting("map_timeout", 0.0, "Seconds until a map is stale. If 0, by its rate."),
            node.numbers("known_free", "A box in which unknown cells are free: min, max."),
            node.setting("confirm_maps", 1, "A lone cell counts after this many maps in a row."),
        )
        self._side = node.setting("resolution", 0.1, "The side of an obstacle cell, in metres.")
        self._topics = [
            _Topic(node, frames, name, types, kind, read)
            for name, types, kind, read in (
                ("map", [OccupancyGrid], OccupancyMap, self._read_grid),
                ("obstacles", [PointCloud2, MarkerArray], Cloud, self._read_obstacles),
                ("free_cells", [MarkerArray], FreeCubes, self._read_free_cells),
            )
            if node.setting(f"use_{name}", False, f"Use what a mapper publishes on {name}.")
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
        """Pass on what is new, once an estimate has named the world frame."""
        live_map.locate(world.sample)
        for topic in self._topics if world.sample else ():
            topic.poll(live_map, world)
        live_map.poll()

    def close(self) -> None:
        """Stop the thread."""
        self._thread.shutdown(cancel_futures=True)

    def _read_grid(self, message: OccupancyGrid) -> _Stamped:
        return read_grid(message, self._settings.threshold), message.header

    def _read_obstacles(self, message: PointCloud2 | bytes) -> _Stamped:
        if isinstance(message, bytes):
            points, header = read_cubes(message)
        else:
            points, header = read_points(message), message.header
        return Cloud(points, self._side, self._settings.heights), header

    def _read_free_cells(self, data: bytes) -> _Stamped:
        cubes, header = read_cubes(data)
        return FreeCubes(cubes, self._side), header


@dataclass(frozen=True, eq=False)
class _Received:
    """A map, with the times of its arrival and of its measurement on the node's clock."""

    reading: MapReading
    header: Header
    arrival: float
    measured: float


class _Topic:
    """One topic, subscribed to with the type and the QoS that its publishers offer."""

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
        self._waiting = TransformQueue[_Received](node, frames, _TF_DELAY)
        self._latest: _Received | None = None
        # A map in a sensor's frame is placed once. Any other is placed again as its frame moves.
        self._fixed: _Received | None = None
        self._fault = ""
        self._throttle = Throttle(_PERIOD)

    @property
    def name(self) -> str:
        """The full name, after remapping."""
        return str(self._subscription.topic_name)

    def poll(self, live_map: LiveMap, world: EstimateValidator) -> None:
        if self._throttle.allows(time.monotonic()):
            latest = self._latest
            self._match_publishers()
            if latest and latest is not self._fixed and not self._waiting:
                self._waiting.add(latest, latest.header)
        if self._fault:
            live_map.refuse(self.kind, self._fault)
            return
        try:
            found = self._waiting.pop_newest(world)
        except InputError as error:
            live_map.refuse(self.kind, str(error))
            return
        if found:
            heard, pose, is_on_vehicle = found
            live_map.hear(heard.arrival, heard.reading, pose, heard.measured)
            self._fixed = heard if is_on_vehicle else None

    def _on_message(self, message: Any) -> None:
        try:
            reading, header = self._read(message)
        except InputError as error:
            self._fault = str(error)
            return
        arrival = self._node.now()
        measured = measurement_time(header, arrival)
        last = self._latest
        if last and read_stamp(header) and header.stamp == last.header.stamp:
            # A repeated map must not make a dead mapper look alive.
            arrival, measured = last.arrival, last.measured
        self._latest = _Received(reading, header, arrival, measured)
        self._fault = ""
        self._waiting.add(self._latest, header)

    def _match_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        names = {each.topic_type.rpartition("/")[2] for each in publishers}
        message = next((each for each in self._types if each.__name__ in names), self._types[0])
        form = message, reliable_qos(publishers) or ANY_SOURCE
        if publishers and form != self._form:
            self._node.destroy_subscription(self._subscription)
            self._form = form
            self._subscription = self._subscribe(*form)

    def _subscribe(self, message: type, qos: QoSProfile) -> Any:
        is_raw = message is MarkerArray
        return self._node.create_subscription(
            message, self._name, self._on_message, qos, raw=is_raw
        )
