"""PX4 or ArduPilot through MAVROS."""

from collections.abc import Callable

from mavros_msgs.msg import ExtendedState, PositionTarget, State, TimesyncStatus
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState

from brt_planner.problem.gaussian import Array
from brt_planner.ros.messages import header, vector
from brt_planner.ros.node import ANY_SOURCE, BrtNode
from brt_planner.vehicle.autopilot import AutopilotMonitor, Heartbeat

#: MAVLink's MAV_STATE, by number.
_STATES = {
    0: "UNINIT",
    1: "BOOT",
    2: "CALIBRATING",
    3: "STANDBY",
    4: "ACTIVE",
    5: "CRITICAL",
    6: "EMERGENCY",
    7: "POWEROFF",
    8: "FLIGHT_TERMINATION",
}
#: A position or a velocity would add the autopilot's own feedback to the certified gains.
_ACCELERATION_AND_YAW = (
    PositionTarget.IGNORE_PX
    | PositionTarget.IGNORE_PY
    | PositionTarget.IGNORE_PZ
    | PositionTarget.IGNORE_VX
    | PositionTarget.IGNORE_VY
    | PositionTarget.IGNORE_VZ
    | PositionTarget.IGNORE_YAW_RATE
)


class Link:
    """MAVROS's topics under `prefix`. It turns ENU into NED itself."""

    #: Seconds without a round trip after which the link is dead. MAVROS makes ten a second. The
    #: level setpoints that follow are over before PX4's timeout of 1 s.
    TIMEOUT = 0.7

    def __init__(
        self,
        node: BrtNode,
        prefix: str,
        autopilot: AutopilotMonitor,
        on_odometry: Callable[[Odometry], None],
    ) -> None:
        self._node = node
        self._autopilot = autopilot
        self._setpoints = node.create_publisher(
            PositionTarget, f"{prefix}/setpoint_raw/local", qos_profile_sensor_data
        )
        battery = node.create_publisher(BatteryState, "battery", 1)
        # The states are latched, but these subscriptions take only what is new.
        for kind, topic, callback in (
            (Odometry, "local_position/odom", on_odometry),
            (State, "state", self._on_state),
            (ExtendedState, "extended_state", self._on_extended_state),
            (TimesyncStatus, "timesync_status", self._on_timesync),
            (BatteryState, "battery", battery.publish),
        ):
            node.create_subscription(kind, f"{prefix}/{topic}", callback, ANY_SOURCE)

    def send(self, now: float, accel: Array, heading: float | None) -> None:
        """Send an acceleration in ENU, and a heading in radians from east unless it is None."""
        target = PositionTarget(
            header=header(now, "map"),
            coordinate_frame=PositionTarget.FRAME_LOCAL_NED,
            type_mask=_ACCELERATION_AND_YAW | (PositionTarget.IGNORE_YAW if heading is None else 0),
            acceleration_or_force=vector(accel),
            yaw=heading or 0.0,
        )
        self._setpoints.publish(target)

    def _on_state(self, message: State) -> None:
        # MAVROS makes up a state when it starts and when it loses the autopilot.
        if message.connected:
            state = _STATES.get(message.system_status, "") if message.armed else "STANDBY"
            self._autopilot.hear_heartbeat(self._node.now(), Heartbeat(message.mode, state))

    def _on_extended_state(self, message: ExtendedState) -> None:
        if message.landed_state != ExtendedState.LANDED_STATE_UNDEFINED:
            is_landed = message.landed_state == ExtendedState.LANDED_STATE_ON_GROUND
            self._autopilot.hear_landed(is_landed)

    def _on_timesync(self, message: TimesyncStatus) -> None:
        self._autopilot.round_trip.hear(self._node.now(), message.round_trip_time_ms / 1e3)
