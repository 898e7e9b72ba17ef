"""The person at the sticks, who also sees the simulator's truth."""

import math
import os
import struct
import threading
import time
from dataclasses import dataclass

import numpy as np

os.environ["MAVLINK20"] = "1"

from pymavlink import mavutil
from pymavlink.dialects.v20 import development as mavlink

#: PX4's numbers of its main modes.
POSITION = 3
OFFBOARD = 6
#: Metres in 1e-7 degrees of latitude, on PX4's sphere.
LATITUDE_STEP = math.radians(1e-7) * 6371000
#: What is asked of PX4 beside its usual streams, and at what rate in Hz.
STREAMS = {
    mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION: 50,
    mavlink.MAVLINK_MSG_ID_CURRENT_MODE: 50,
}
#: What only the pilot has asked for.
PILOTS_OWN = {"HIL_STATE_QUATERNION", "CURRENT_MODE"}


class Failure(Exception):
    """The test cannot go on."""


@dataclass(frozen=True)
class Truth:
    """The simulated vehicle, in the east, north and up of PX4's local frame."""

    time: float
    position: np.ndarray
    velocity: np.ndarray
    heading: float
    tilt: float
    #: The estimated position, less the true one.
    error: np.ndarray
    #: The pilot has chosen offboard mode, and PX4 flies another.
    in_failsafe: bool
    in_offboard: bool


class Pilot:
    """One MAVLink connection to PX4. It is also the autopilot's end of a `Wire`.

    Attributes:
        system: PX4's MAVLink system id.
        history: The truth so far.
        sticks: Forward, right, up and yaw, each from -1 to 1. None before the transmitter is on.
        withheld: The names of messages that are not passed on to the wire.
        capture_resets: Unless it is None, PX4 is sent its true position, as by motion capture.
            A new number makes its estimator reset.
    """

    def __init__(self, url, baud):
        self.history, self.sticks, self.withheld = [], None, set()
        self._link = mavutil.mavlink_connection(url, baud=baud, dialect="development")
        self._parser = mavlink.MAVLink(None)
        self._parser.robust_parsing = True
        self._sender = mavlink.MAVLink(self, srcSystem=255, srcComponent=190)
        self._lock = threading.RLock()
        self._latest, self._heard, self._parameters, self.system = {}, {}, {}, None
        self._ground = self.capture_resets = None
        self._sticks_sent = 0.0

    def fileno(self):
        return self._link.fd

    def write(self, packet):
        with self._lock:
            self._link.write(packet)

    def read(self):
        """Take in what PX4 has sent, and return the packets that are to be passed on."""
        messages = self._parser.parse_buffer(self._link.recv(4096) or b"") or []
        for message in messages:
            self._hear(message)
        if self.sticks is not None and time.monotonic() > self._sticks_sent + 0.05:
            self._sticks_sent = time.monotonic()
            forward, right, up, yaw = (round(1000 * each) for each in self.sticks)
            self._send("manual_control", self.system, forward, right, (up + 1000) // 2, yaw, 0)
        kept = PILOTS_OWN | self.withheld
        return [bytes(each.get_msgbuf()) for each in messages if each.get_type() not in kept]

    def require_simulation(self, seconds):
        """Raise `Failure` unless PX4 sends the ground truth, which only a simulator gives it."""
        if not wait(lambda: self.system, seconds):
            raise Failure("no heartbeat comes from a PX4: start it, or give --px4")
        for number, rate in STREAMS.items():
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / rate)
        if not wait(lambda: "HIL_STATE_QUATERNION" in self._latest, seconds):
            raise Failure(
                "this PX4 does not report itself simulated, so it is left alone. It must send the "
                "simulator's truth: use a SITL build, or SYS_HITL 2 on a board"
            )

    def await_position(self, seconds):
        """Wait until the truth can be placed in PX4's local frame."""

        def is_placed():
            self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
            return wait(lambda: self.history and "EXTENDED_SYS_STATE" in self._latest, 0.5)

        require(is_placed, seconds, "PX4 has no position, or is older than 1.15")

    @property
    def now(self):
        return self.history[-1]

    @property
    def is_armed(self):
        return bool(self._latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def has_landed(self):
        landed_state = self._latest["EXTENDED_SYS_STATE"].landed_state
        return landed_state == mavlink.MAV_LANDED_STATE_ON_GROUND

    def await_heartbeat(self):
        last = self._latest["HEARTBEAT"]
        require(lambda: self._latest["HEARTBEAT"] is not last, 3, "PX4's heartbeats have stopped")

    def since(self, start):
        return [truth for truth in self.history if truth.time >= start]

    def swap_parameter(self, name, value):
        """Set a parameter, and return the value that it had."""
        before = self._ask(name, "param_request_read", name.encode(), -1)
        is_integer = before.param_type == mavlink.MAV_PARAM_TYPE_INT32
        # PX4 puts an integer's bytes where the float would be.
        layout = "i" if is_integer else "f"
        (sent,) = struct.unpack("f", struct.pack(layout, value))
        self._ask(name, "param_set", name.encode(), sent, before.param_type)
        return struct.unpack(layout, struct.pack("f", before.param_value))[0]

    def choose(self, mode):
        """Move the mode switch, with the sticks centred."""
        self.sticks = (0, 0, 0, 0)
        self._command(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode)

    def arm(self):
        def is_armed():
            self.choose(POSITION)
            self.sticks = (0, 0, -1, 0)
            time.sleep(0.2)
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            return wait(lambda: self.is_armed, 1.2)

        require(is_armed, 60, "PX4 does not arm")

    def disarm(self):
        self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0)
        require(lambda: not self.is_armed, 15, "PX4 does not disarm")

    def fly_to(self, position, heading):
        """Fly there in Position mode, by the truth, and come to rest."""

        def is_there():
            now = self.now
            offset = np.subtract(position, now.position)
            turn = math.remainder(heading - now.heading, math.tau)
            push = complex(*(offset - 1.2 * now.velocity)[:2]) * np.exp(-1j * now.heading)
            wanted = np.array([0.25 * push.real, -0.25 * push.imag, 0.6 * offset[2], -turn])
            # The sticks have a dead zone, and little effect near it.
            self.sticks = (np.sign(wanted) * np.sqrt(np.abs(wanted))).clip(-1, 1)
            return np.abs(offset).max() < 0.4 and abs(turn) < 0.1 and speed(now) < 0.4

        self.choose(POSITION)
        require(is_there, 40, f"the pilot cannot reach {position}")
        self.sticks = (0, 0, 0, 0)

    def land(self):
        self.choose(POSITION)
        self.sticks = (0, 0, -1, 0)
        require(lambda: self.has_landed, 40, "PX4 does not land")

    def _hear(self, message):
        kind = message.get_type()
        if kind == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            self.system = self.system or message.get_srcSystem()
        if (message.get_srcSystem(), message.get_srcComponent()) != (self.system, 1):
            return
        self._latest[kind], self._heard[kind] = message, time.monotonic()
        if kind == "PARAM_VALUE":
            self._parameters[message.param_id] = message
        needed = "GPS_GLOBAL_ORIGIN", "CURRENT_MODE", "LOCAL_POSITION_NED"
        if kind == "HIL_STATE_QUATERNION" and all(name in self._latest for name in needed):
            self.history.append(self._truth(message, *(self._latest[name] for name in needed)))
            if self.capture_resets is not None:
                self._send_capture(self.now)

    def _truth(self, state, origin, modes, estimate):
        self._ground = state.alt if self._ground is None else self._ground
        shrink = math.cos(math.radians(origin.latitude * 1e-7))
        east = (state.lon - origin.longitude) * LATITUDE_STEP * shrink
        north = (state.lat - origin.latitude) * LATITUDE_STEP
        position = np.array([east, north, (state.alt - self._ground) / 1e3])
        estimated = np.array([[estimate.y, estimate.x, -estimate.z], [estimate.vy, estimate.vx, 0]])
        age = self._heard["HIL_STATE_QUATERNION"] - self._heard["LOCAL_POSITION_NED"]
        w, x, y, z = state.attitude_quaternion
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        mode, intended = (
            each >> 16 & 255 for each in (modes.custom_mode, modes.intended_custom_mode)
        )
        return Truth(
            time=time.monotonic(),
            position=position,
            velocity=np.array([state.vy, state.vx, -state.vz]) / 100,
            heading=math.pi / 2 - yaw,
            tilt=math.acos(np.clip(1 - 2 * (x * x + y * y), -1, 1)),
            error=estimated[0] + age * estimated[1] - position,
            in_failsafe=intended == OFFBOARD != mode,
            in_offboard=mode == OFFBOARD,
        )

    def _send_capture(self, truth):
        east, north, up = truth.position
        stamp, attitude, unknown = round(truth.time * 1e6), (0, 0, 0), [math.nan] * 21
        fields = stamp, north, east, -up, *attitude, unknown, self.capture_resets
        self._send("vision_position_estimate", *fields)

    def _ask(self, name, kind, *fields):
        self._parameters.pop(name, None)

        def is_answered():
            self._send(kind, self.system, 1, *fields)
            return wait(lambda: name in self._parameters, 0.5)

        require(is_answered, 5, f"PX4 has no parameter {name}: is it older than 1.15?")
        return self._parameters[name]

    def _command(self, number, *values):
        self._send("command_long", self.system, 1, number, 0, *(*values, *[0] * 7)[:7])

    def _send(self, kind, *fields):
        with self._lock:
            getattr(self._sender, f"{kind}_send")(*fields)


def speed(truth):
    return float(np.linalg.norm(truth.velocity))


def wait(condition, seconds):
    """Return whether a condition came true in this time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def require(condition, seconds, complaint):
    if not wait(condition, seconds):
        raise Failure(complaint)
