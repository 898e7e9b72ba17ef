"""`brt_px4_node`: the bridge to PX4 or ArduPilot through MAVROS, on standard messages."""

import math
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Transform, Twist, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Notice
from brt_planner.ros.airframe_source import AirframeSource, read_body
from brt_planner.ros.messages import header, read_stamp, stamped_vector, vector, xyz
from brt_planner.ros.node import ANY_SOURCE, IDLE_SECONDS, LATCHED, BrtNode
from brt_planner.vehicle.autopilot import MIN_HEIGHT, AutopilotMonitor, Heartbeat
from brt_planner.vehicle.offboard import PERIOD, Offboard, Stage


class Px4Node(BrtNode):
    """Passes odometry in and setpoints out. It has no client that could arm or change the mode."""

    def __init__(self) -> None:
        super().__init__("brt_px4")
        self._source = AirframeSource(self, simulated=False)
        mavros = self.setting("mavros", "mavros", "The namespace of MAVROS.").rstrip("/")
        system_id = self.setting("system_id", 1, "The tgt_system of MAVROS.")
        self._hardware_id = f"uas:///uas{system_id}"
        self._autopilot = AutopilotMonitor(
            self.setting("min_height", MIN_HEIGHT, "Metres above the ground before it streams."),
            hitl=self.setting(
                "hitl", False, "Whether FLIGHT_TERMINATION only means locked motors."
            ),
        )
        self._hold_heading = self.setting("hold_heading", True, "Whether PX4 keeps its heading.")
        self._heading = 0.0
        self._link: Offboard | None = None
        self._dropped = Notice()
        self._due, self._is_engaged = 0.0, False
        self._odometry = self.create_publisher(Odometry, "odom", 1)
        self._engaged = self.create_publisher(Bool, "engaged", LATCHED)
        self._engaged.publish(Bool(data=False))
        self._setpoints = self.create_publisher(
            Vector3Stamped, f"{mavros}/setpoint_accel/accel", qos_profile_sensor_data
        )
        self._trajectories = self.create_publisher(
            MultiDOFJointTrajectory, f"{mavros}/setpoint_trajectory/local", qos_profile_sensor_data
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
            self._link = Offboard(self._source.airframe, tree.scenario, self._autopilot)
        if (link := self._link) is None:
            return IDLE_SECONDS
        now = self.now()
        if abs(now - self._due) > 2 * PERIOD:
            self._due = now
        if now >= self._due - 1e-6:
            self._due += PERIOD
            if (setpoint := link.tick(now)) is not None:
                self._send(now, setpoint)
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
            self._send(self.now(), setpoint)
            time.sleep(PERIOD)

    def _send(self, now: float, setpoint: Array) -> None:
        """Send an acceleration, with the heading if the autopilot can take the two alone."""
        is_px4 = self._autopilot.heartbeat.autopilot.startswith("PX4")
        if not (self._hold_heading and is_px4 and self._trajectories.get_subscription_count()):
            self._setpoints.publish(stamped_vector(setpoint, now, "map"))
            return
        # MAVROS sends a heading only with a position, and PX4 does not control one that is NaN.
        pose = Transform(translation=vector(np.full(3, np.nan)))
        pose.rotation.w, pose.rotation.z = math.cos(self._heading / 2), math.sin(self._heading / 2)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[pose], accelerations=[Twist(linear=vector(setpoint))]
        )
        self._trajectories.publish(
            MultiDOFJointTrajectory(header=header(now, "map"), points=[point])
        )

    def _on_odometry(self, message: Odometry) -> None:
        try:
            body = read_body(message)
        except InputError as error:
            self._dropped.post(self.now(), f"dropped odometry: {error}")
            return
        self._odometry.publish(message)
        if not self._autopilot.is_offboard:
            self._heading = math.atan2(body.attitude[1, 0], body.attitude[0, 0])
        if self._link:
            self._link.hear_body(self.now(), body)

    def _on_accel(self, message: Vector3Stamped) -> None:
        if self._link:
            self._link.hear_command(self.now(), read_stamp(message.header), xyz(message.vector))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            ours = status.hardware_id == self._hardware_id and status.name.endswith("Heartbeat")
            if ours:
                values = {each.key: each.value for each in status.values}
                self._autopilot.hear_heartbeat(self.now(), Heartbeat.from_report(values))
