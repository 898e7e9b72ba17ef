"""`brt_inner_loop_node`: rotor speeds for a simulator, one set for each odometry message."""

from contextlib import suppress

from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray

from brt_planner.problem.status import Level, Status
from brt_planner.ros.heading_topics import subscribe_to_heading
from brt_planner.ros.inputs.airframe import AirframeSource
from brt_planner.ros.messages import floats_message, read_stamp, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, BrtNode
from brt_planner.ros.throttle import Throttle
from brt_planner.vehicle.onboard import Onboard

#: The minimum seconds between the odometry messages that are passed on: 50 Hz, less rounding.
_RELAY_SECONDS = 0.019


class InnerLoopNode(BrtNode):
    """Takes off, and only then passes `vehicle/odom` on to `odom`. Its clock is the odometry's."""

    def __init__(self) -> None:
        super().__init__("brt_inner_loop")
        self._source = AirframeSource(self)
        self._onboard: Onboard | None = None
        self._time: float | None = None
        self._relay = Throttle(_RELAY_SECONDS)
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self._speeds = self.create_publisher(Float64MultiArray, "command/rotor_speeds", 1)
        self._actuators = None
        with suppress(ImportError):  # This comes with ros_gz_bridge.
            from actuator_msgs.msg import Actuators

            self._actuators = self.create_publisher(Actuators, "command/actuators", 1)
        self.create_subscription(Odometry, "vehicle/odom", self._on_odometry, ANY_SOURCE)
        self.create_subscription(Vector3Stamped, "command/accel", self._on_accel, ANY_SOURCE)
        subscribe_to_heading(self, self._on_heading)

    def poll(self) -> float:
        """Wait for the tree, and report."""
        if self._onboard is None and (tree := self._source.poll()):
            start = self._source.start_position(tree)
            self._onboard = Onboard(self._source.airframe, tree.scenario, start)
        if self._onboard:
            status = Status(Level.WARN, "waiting for vehicle/odom")
            if self._time is not None:
                status = Status(Level.OK, "flying" if self._onboard.is_ready else "taking off")
            self.report(status.with_warnings(*self._source.warnings()))
        return IDLE_SECONDS

    def _on_odometry(self, message: Odometry) -> None:
        if self._onboard is None or (body := self._source.read_body(message)) is None:
            return
        self._time = body.time
        speeds = floats_message(self._onboard.rotor_speeds(body))
        self._speeds.publish(speeds)
        if self._actuators:
            self._actuators.publish(self._actuators.msg_type(velocity=speeds.data))
        if self._onboard.is_ready and self._relay.allows(body.time):
            self._odometry.publish(message)

    def _on_accel(self, message: Vector3Stamped) -> None:
        if self._onboard and self._time is not None:
            self._onboard.setpoints.hear(
                self._time, read_stamp(message.header), xyz(message.vector)
            )

    def _on_heading(self, heading: float) -> None:
        if self._onboard:
            self._onboard.heading = heading
