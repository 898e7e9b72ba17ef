"""A stand-in for the messages of PX4 1.15. Its status has a version, as from 1.16 on."""

from carried import Carried


class VehicleOdometry(Carried):
    timestamp = timestamp_sample = reset_counter = 0
    position = velocity = angular_velocity = position_variance = velocity_variance = [0.0] * 3
    q = [0.0] * 4


class VehicleStatus(Carried):
    MESSAGE_VERSION = 1
    ARMING_STATE_DISARMED, ARMING_STATE_ARMED = 1, 2
    NAVIGATION_STATE_POSCTL, NAVIGATION_STATE_AUTO_LOITER = 2, 4
    NAVIGATION_STATE_TERMINATION, NAVIGATION_STATE_OFFBOARD = 13, 14
    arming_state = nav_state = 0
    failsafe = False


class EstimatorStatusFlags(Carried):
    cs_in_air = False


class TimesyncStatus(Carried):
    SOURCE_PROTOCOL_DDS = 2
    source_protocol = round_trip_time = 0


class BatteryStatus(Carried):
    connected = False
    voltage_v = remaining = 0.0


class OffboardControlMode(Carried):
    timestamp = 0
    position = velocity = acceleration = False


class TrajectorySetpoint(Carried):
    timestamp = 0
    position = velocity = acceleration = jerk = [0.0] * 3
    yaw = yawspeed = 0.0
