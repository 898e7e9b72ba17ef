"""`brt_px4_node`: the bridge to PX4 through MAVROS, on standard messages."""

import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool

from brt_planner.problem.errors import InputError
from brt_planner.problem.status import Notice
from brt_planner.ros.airframe_source import AirframeSource, read_body, stamp_of
from brt_planner.ros.messages import stamped_vector, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.vehicle.offboard import PERIOD, Offboard, Stage

#: PX4's system status when it is armed. Some versions give the second throughout a
#: hardware-in-the-loop session, because the real motors are locked down.
_ARMED = ("ACTIVE", "FLIGHT_TERMINATION")


class Px4Node(BrtNode):
    """Passes odometry in and setpoints out. It has no client that could arm or change the mode."""

    def __init__(self) -> None:
        super().__init__("brt_px4")
        self._source = AirframeSource(self, simulated=False)
        mavros = self.setting("mavros", "mavros", "The namespace of MAVROS.").rstrip("/")
        system_id = self.setting("system_id", 1, "The tgt_system of MAVROS.")
        self._hardware_id = f"uas:///uas{system_id}"
        self._link: Offboard | None = None
        self._dropped = Notice()
        self._due, self._is_engaged = 0.0, False
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self._engaged = self.create_publisher(Bool, "engaged", LATCHED)
        self._engaged.publish(Bool(data=False))
        self._setpoints = self.create_publisher(
            Vector3Stamped, f"{mavros}/setpoint_accel/accel", qos_profile_sensor_data
        )
        for kind, topic, callback, qos in (
            (Odometry, f"{mavros}/local_position/odom", self._on_odometry, ANY_SOURCE),
            (Vector3Stamped, "command/accel", self._on_accel, ANY_SOURCE),
            (DiagnosticArray, "/diagnostics", self._on_diagnostics, 50),
        ):
            self.create_subscription(kind, topic, callback, qos)

    def poll(self) -> float:
        """Send a setpoint if one is due."""
        if self._link is None and (tree := self._source.poll()):
            self._link = Offboard(self._source.airframe, tree.scenario)
        if (link := self._link) is None:
            return IDLE_SECONDS
        now = self.now()
        if abs(now - self._due) > 2 * PERIOD:
            self._due = now
        if now >= self._due - 1e-6:
            self._due += PERIOD
            if (setpoint := link.tick(now)) is not None:
                self._setpoints.publish(stamped_vector(setpoint, now, "map"))
            if self._is_engaged != (link.stage is Stage.ENGAGED):
                self._is_engaged = not self._is_engaged
                self._engaged.publish(Bool(data=self._is_engaged))
            self.report(
                link.status().with_warnings(self._dropped.text(now), *self._source.shortfalls)
            )
        return self._due - self.now()

    def close(self) -> None:
        """Stop the vehicle first, since PX4 flies the last setpoint until its timeout."""
        self._engaged.publish(Bool(data=False))
        for setpoint in self._link.shut_down() if self._link else ():
            self._setpoints.publish(stamped_vector(setpoint, self.now(), "map"))
            time.sleep(PERIOD)

    def _on_odometry(self, message: Odometry) -> None:
        try:
            body = read_body(message)
        except InputError as error:
            self._dropped.post(self.now(), f"dropped odometry: {error}")
            return
        self._odometry.publish(message)
        if self._link:
            self._link.hear_body(self.now(), body)

    def _on_accel(self, message: Vector3Stamped) -> None:
        if self._link:
            self._link.hear_command(self.now(), stamp_of(message), xyz(message.vector))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            ours = status.hardware_id == self._hardware_id and status.name.endswith("Heartbeat")
            if ours and self._link:
                values = {each.key: each.value.upper() for each in status.values}
                armed = values.get("System status") in _ARMED
                self._link.hear_mode(offboard=armed and values.get("Mode") == "OFFBOARD")
