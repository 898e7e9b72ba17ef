"""PX4 over its own uXRCE-DDS link. Its world is NED, and its body is forward, right, down."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from px4_msgs.msg import (
    BatteryStatus,
    EstimatorStatusFlags,
    OffboardControlMode,
    TimesyncStatus,
    TrajectorySetpoint,
    VehicleOdometry,
    VehicleStatus,
)
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Empty
from transforms3d.quaternions import qmult, quat2mat

from brt_planner.estimation.readings import Odometry
from brt_planner.problem.gaussian import Array
from brt_planner.ros.messages import header, odometry_message, vector
from brt_planner.ros.node import ANY_SOURCE, BrtNode
from brt_planner.vehicle.autopilot import AutopilotMonitor, Heartbeat

#: Turns NED into ENU, and back.
_SWAP = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
#: The same as a quaternion (w, x, y, z).
_NED_TO_ENU = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
#: Turns ROS's body frame (forward, left, up) into PX4's.
_FLU_TO_FRD = (0.0, 1.0, 0.0, 0.0)
#: The minimum seconds between the samples that are passed on: half of PX4's 100 a second.
_RELAY_SECONDS = 0.015
_UNCONTROLLED = [math.nan] * 3
_MODE_PREFIX = "NAVIGATION_STATE_"
_MODES = {
    getattr(VehicleStatus, name): name.removeprefix(_MODE_PREFIX)
    for name in dir(VehicleStatus)
    if name.startswith(_MODE_PREFIX)
}


def _versioned(topic: str, kind: Any) -> str:
    """Return a topic's name with its message's version, which PX4 appends from 1.16 on."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


def enu_odometry(message: VehicleOdometry, stamp: float) -> OdometryMessage:
    """Return PX4's odometry as ROS has it: in ENU, with the twist in the body frame."""
    orientation = qmult(qmult(_NED_TO_ENU, np.array(message.q, float)), _FLU_TO_FRD)
    to_body = quat2mat(orientation).T @ _SWAP
    odometry = Odometry(
        position=_SWAP @ message.position,
        orientation=orientation,
        velocity=to_body @ message.velocity,
        position_cov=np.diag(np.abs(_SWAP) @ message.position_variance),
        velocity_cov=to_body @ np.diag(message.velocity_variance) @ to_body.T,
        frame="map",
    )
    converted = odometry_message(odometry, stamp)
    converted.twist.twist.angular = vector(np.nan_to_num(message.angular_velocity) * (1, -1, -1))
    return converted


class Link:
    """PX4's topics under `prefix`."""

    #: Seconds without a round trip after which the link is dead. PX4 makes one a second.
    TIMEOUT = 2.5

    def __init__(
        self,
        node: BrtNode,
        prefix: str,
        autopilot: AutopilotMonitor,
        on_odometry: Callable[[OdometryMessage], None],
    ) -> None:
        self._node = node
        self._autopilot = autopilot
        self._pass_on = on_odometry
        self._last: VehicleOdometry | None = None
        self._heard = 0.0
        self._resets = node.create_publisher(Empty, "odom/reset", 1)
        self._battery = node.create_publisher(BatteryState, "battery", 1)
        self._modes, self._setpoints = (
            node.create_publisher(
                kind, _versioned(f"{prefix}/in/{topic}", kind), qos_profile_sensor_data
            )
            for kind, topic in (
                (OffboardControlMode, "offboard_control_mode"),
                (TrajectorySetpoint, "trajectory_setpoint"),
            )
        )
        for kind, topic, callback in (
            (VehicleOdometry, "vehicle_odometry", self._on_odometry),
            (VehicleStatus, "vehicle_status", self._on_status),
            (EstimatorStatusFlags, "estimator_status_flags", self._on_flags),
            (TimesyncStatus, "timesync_status", self._on_timesync),
            (BatteryStatus, "battery_status", self._on_battery),
        ):
            name = _versioned(f"{prefix}/out/{topic}", kind)
            node.create_subscription(kind, name, callback, ANY_SOURCE)

    def send(self, now: float, accel: Array, heading: float | None) -> None:
        """Send an acceleration in ENU, and a heading in radians from east unless it is None."""
        assert self._last is not None
        # Stamped by PX4's own clock, so that it can tell a delayed setpoint from a fresh one.
        stamp = self._last.timestamp + max(round(1e6 * (now - self._heard)), 0)
        self._modes.publish(OffboardControlMode(timestamp=stamp, acceleration=True))
        # PX4's other modes fly whatever comes on this topic, beside their own setpoints.
        if self._autopilot.is_offboard:
            yaw = math.nan if heading is None else math.remainder(math.pi / 2 - heading, math.tau)
            setpoint = TrajectorySetpoint(
                timestamp=stamp,
                position=_UNCONTROLLED,
                velocity=_UNCONTROLLED,
                acceleration=(_SWAP @ accel).tolist(),
                jerk=_UNCONTROLLED,
                yaw=yaw,
                yawspeed=math.nan,
            )
            self._setpoints.publish(setpoint)

    def _on_odometry(self, message: VehicleOdometry) -> None:
        last = self._last
        now = self._node.now()
        if last and abs(message.timestamp_sample - last.timestamp_sample) < 1e6 * _RELAY_SECONDS:
            return
        if last and message.reset_counter != last.reset_counter:
            self._resets.publish(Empty())
        self._last = message
        self._heard = now
        # Stamped by arrival, less its age in PX4: a simulator's clock drifts against ours.
        age = (message.timestamp - message.timestamp_sample) / 1e6
        self._pass_on(enu_odometry(message, now - age))

    def _on_status(self, message: VehicleStatus) -> None:
        mode = _MODES.get(message.nav_state, str(message.nav_state))
        if mode == "TERMINATION":
            state = "FLIGHT_TERMINATION"
        elif message.arming_state != VehicleStatus.ARMING_STATE_ARMED:
            state = "STANDBY"
        else:
            state = "CRITICAL" if message.failsafe else "ACTIVE"
        self._autopilot.hear_heartbeat(self._node.now(), Heartbeat(mode, state))

    def _on_flags(self, message: EstimatorStatusFlags) -> None:
        # This repeats the land detector, whose own topic not every PX4 exports.
        self._autopilot.hear_landed(not message.cs_in_air)

    def _on_timesync(self, message: TimesyncStatus) -> None:
        if message.source_protocol == TimesyncStatus.SOURCE_PROTOCOL_DDS:
            self._autopilot.round_trip.hear(self._node.now(), message.round_trip_time / 1e6)

    def _on_battery(self, message: BatteryStatus) -> None:
        battery = BatteryState(
            header=header(self._node.now(), "base_link"),
            voltage=message.voltage_v,
            percentage=message.remaining if message.remaining >= 0 else math.nan,
            present=message.connected,
        )
        self._battery.publish(battery)
