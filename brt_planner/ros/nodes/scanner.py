"""`brt_scanner_node`: a simulated scanner and mapper, in a world unknown to the other nodes."""

import array
import math
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, Header
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.estimation.ros_readings import read_transform
from brt_planner.files.scenario_reader import load_scenario
from brt_planner.planning.exploration.sight import bearing
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Level, Status
from brt_planner.ros.heading_topics import subscribe_to_heading
from brt_planner.ros.inputs.simulation import frame_setting
from brt_planner.ros.messages import header, point, read_floats, vector
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.sim.scanner import RATE, REACH, Scanner


class ScannerNode(BrtNode):
    """Publishes all that it has seen: a grid with two axes, and cells and cubes with three."""

    def __init__(self) -> None:
        super().__init__("brt_scanner")
        world = load_scenario(self.setting("world", "rooms", "The scenario that is the truth."))
        self._scanner = Scanner(
            world,
            self.setting("resolution", 0.1, "The side of a cell, in metres."),
            self.setting("reach", REACH, "How far it sees, in metres."),
            self.setting("field_of_view", 360.0, "Its angle about the nose, in degrees."),
        )
        self._frame = frame_setting(self)
        self._system = world.system
        self._due = -math.inf
        self._position: Array | None = None
        self._measured_heading: float | None = None
        self._commanded_heading = 0.0
        if world.system.axes == 2:
            self._map = self.create_publisher(OccupancyGrid, "map", LATCHED)
        else:
            self._obstacles = self.create_publisher(PointCloud2, "obstacles", LATCHED)
            self._free = self.create_publisher(MarkerArray, "free_cells", LATCHED)
        self.create_subscription(Odometry, "odom", self._on_odometry, ANY_SOURCE)
        self.create_subscription(Float64MultiArray, "state/mean", self._on_mean, ANY_SOURCE)
        subscribe_to_heading(self, self._on_heading)

    def poll(self) -> float:
        """Scan if a scan is due."""
        if self._position is None:
            self.report(Status(Level.OK, "waiting for the vehicle's position"))
            return IDLE_SECONDS
        if not 0 < self._due - (now := self.now()) < 2 / RATE:
            self._due = now + 1 / RATE
            # A whole state has no heading, and the model that sends one turns exactly as commanded.
            heading = self._measured_heading
            self._scanner.scan(
                self._position, self._commanded_heading if heading is None else heading
            )
            stamped = header(now, self._frame)
            if self._system.axes == 2:
                self._map.publish(_grid(self._scanner, stamped))
            else:
                self._obstacles.publish(_cloud(self._scanner.occupied(), stamped))
                self._free.publish(_cube_lists(self._scanner.free_cubes(), stamped))
            self.report(Status(Level.OK, "scanning"))
        return self._due - self.now()

    def _on_odometry(self, message: Odometry) -> None:
        with suppress(InputError):
            pose = read_transform(message.pose.pose.position, message.pose.pose.orientation)
            self._position = pose.translation
            self._measured_heading = bearing(pose.rotation[:, 0])
        self._frame = self._frame or message.header.frame_id

    def _on_heading(self, heading: float) -> None:
        self._commanded_heading = heading

    def _on_mean(self, message: Float64MultiArray) -> None:
        if (mean := read_floats(message)).shape == (self._system.n,):
            self._position = mean[self._system.position]


def _grid(scanner: Scanner, stamped: Header) -> OccupancyGrid:
    cells = scanner.cells
    grid = OccupancyGrid(header=stamped, data=array.array("b", cells.T.tobytes()))
    grid.info.width, grid.info.height = cells.shape
    grid.info.resolution = scanner.resolution
    grid.info.origin.position = point(scanner.origin)
    return grid


def _cloud(centres: Array, stamped: Header) -> PointCloud2:
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate("xyz")
    ]
    return PointCloud2(
        header=stamped,
        height=1,
        width=len(centres),
        fields=fields,
        point_step=12,
        row_step=12 * len(centres),
        data=array.array("B", centres.astype("<f4").tobytes()),
        is_dense=True,
    )


def _cube_lists(cubes: Array, stamped: Header) -> MarkerArray:
    """Return one list of cubes for each side, as `octomap_server` does for each depth."""
    markers = []
    for index, side in enumerate(np.unique(cubes[:, -1])):
        marker = Marker(header=stamped, ns="map", id=index, type=Marker.CUBE_LIST)
        marker.scale = vector(np.full(3, side))
        marker.color.g = 1.0
        marker.color.a = 0.1
        marker.points = [
            Point(x=x, y=y, z=z) for x, y, z, _ in cubes[cubes[:, -1] == side].tolist()
        ]
        markers.append(marker)
    return MarkerArray(markers=markers)
