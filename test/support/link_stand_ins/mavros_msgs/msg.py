"""A stand-in for the messages of MAVROS 2.12."""

from carried import Carried
from geometry_msgs.msg import Vector3
from std_msgs.msg import Header


class State(Carried):
    connected = armed = False
    mode = ""
    system_status = 0


class ExtendedState(Carried):
    LANDED_STATE_UNDEFINED, LANDED_STATE_ON_GROUND, LANDED_STATE_IN_AIR = range(3)
    landed_state = 0


class TimesyncStatus(Carried):
    round_trip_time_ms = 0.0


class PositionTarget(Carried):
    FRAME_LOCAL_NED = 1
    IGNORE_PX, IGNORE_PY, IGNORE_PZ = 1, 2, 4
    IGNORE_VX, IGNORE_VY, IGNORE_VZ = 8, 16, 32
    IGNORE_YAW, IGNORE_YAW_RATE = 1024, 2048
    header = Header()
    coordinate_frame = type_mask = 0
    acceleration_or_force = Vector3()
    yaw = 0.0
