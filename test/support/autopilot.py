"""A stand-in for PX4 or ArduPilot, and the link to it. It shares no code with the package.

PX4's side follows its source (1.15) and what that firmware does in simulation:

- Offboard mode needs a stream first, and the last setpoint is flown for `COM_OF_LOSS_T`.
- The failsafe that follows shows another mode and CRITICAL. Offboard mode stays the intended one,
  so PX4 drops the failsafe if setpoints resume before the pilot has chosen a mode.
- On the ground, an upward setpoint is a request to take off. A landing is detected late.
- An acceleration holds no heading, and the nose drifts.
- 1.14 shows CRITICAL for a low battery, and obeys. Termination is a state of its own.

ArduPilot enters GUIDED with no stream, stays in it when the stream ends, and shows STANDBY while
it is landed. It follows a horizontal acceleration at a jerk limit.

Heartbeats come once a second, the landed state five times, and a time sync goes there and back
ten times. Odometry is stamped on arrival, as by MAVROS, so that its stamp hides the link's delay.
"""

from collections import deque

import numpy as np
from multirotor import STEP, G, Multirotor

COM_OF_LOSS_T = 1.0  # Also GUID_TIMEOUT, as the checklist has it.
PSC_JERK_XY = 5.0
LAND_DETECTION_SECONDS = 1.0
#: PX4's default vehicle, with a hover thrust that is a little off, and EKF2's kind of odometry.
VEHICLE = {
    "tilt_lag": 1 / 6.5,
    "rotor_lag": 0.05,
    "mass_ratio": 1.03,
    "smoothing": 0.04,
    "drift": 0.1,
    "wind": (0.5, 0.3, 0),
    "gust": 0.7,
    "floor": 0.0,
}


class Autopilot:
    """In position mode, where it flies to `stick`. Unless it starts on the floor, it is armed.

    Attributes:
        delay: The link's, in seconds each way.
        hears: Whether the link carries anything to the autopilot. `linked` is for both ways.
        resumed: How often a stream took the vehicle back without the pilot.
        keeps_early_setpoints: Whether one from before the switch is flown. PX4 1.15 drops it.
        lifted: How often a stream lifted it off the ground.
    """

    def __init__(self, position, firmware="PX4 1.15", **vehicle):
        self.body, self.firmware = Multirotor(position, **{**VEHICLE, **vehicle}), firmware
        self.offboard = "GUIDED" if firmware == "ArduPilot" else "OFFBOARD"
        self.intended, self.stick = "POSCTL", self.body.position.copy()
        self.landed = position[2] <= self.body.floor
        self.armed, self.linked = not self.landed, True
        self.failsafe = self.low_battery = self.terminated = self.keeps_early_setpoints = False
        self.setpoint, self.heading = np.zeros(3), None
        self.resumed = self.lifted = 0
        self.delay, self.hears, self.jerk = 0.0, True, PSC_JERK_XY
        self._heard, self._flown = -np.inf, np.zeros(3)
        self._flew = -np.inf if self.landed else 0.0
        self._up, self._down = deque(), deque()

    @property
    def mode(self):
        return "AUTO.LOITER" if self.failsafe and self.firmware != "ArduPilot" else self.intended

    @property
    def state(self):
        if self.terminated:
            return "FLIGHT_TERMINATION"
        if not self.armed or (self.firmware == "ArduPilot" and self.knows_it_landed):
            return "STANDBY"
        critical = self.mode != self.intended or (self.low_battery and self.firmware != "PX4 1.15")
        return "CRITICAL" if critical else "ACTIVE"

    @property
    def knows_it_landed(self):
        return self.landed and self.body.time - self._flew >= LAND_DETECTION_SECONDS

    def reports(self):
        """Yield what has come down the link: its kind and its value."""
        now = self.body.time
        for kind, value in self._arrivals(self._down):
            if kind == "odometry":
                value = {**value, "stamp": now}
            yield kind, now - value if kind == "round trip" else value

    def hear_setpoint(self, accel, heading=None):
        self._send(self._up, "setpoint", (accel, heading))
        self._listen()

    def choose(self, mode):
        """The pilot moves the mode switch. Return whether the autopilot agrees."""
        silent = self.body.time - self._heard >= COM_OF_LOSS_T
        if mode == "OFFBOARD" and silent:
            return False
        self.intended, self.failsafe, self.stick = mode, False, self.body.position.copy()
        if not self.keeps_early_setpoints:
            self.setpoint = np.zeros(3)
        if mode == "GUIDED":
            self._heard = -np.inf
        return True

    def request_offboard(self):
        return self.choose(self.offboard)

    def run_until(self, time):
        body = self.body
        while body.time + STEP / 2 < time:
            body.run(self._shaped(self._accel()), STEP)
            self.landed |= bool(body.position[2] <= body.floor and body.thrust < 0.9 * G)
            self._flew = self._flew if self.landed else body.time
            self._report(body.steps)
            self._listen()

    def _report(self, step):
        if step % 10 in (0, 4, 8):
            self._send(self._down, "odometry", self.body.measure())
        if step % 100 == 10:
            self._send(self._down, "heartbeat", (self.mode, self.state, self.armed))
        if step % 20 == 0:
            self._send(self._down, "landed", self.knows_it_landed)
        if step % 10 == 0:
            self._send(self._up, "round trip", self.body.time)

    def _send(self, queue, kind, value):
        if self.linked and (self.hears or queue is self._down):
            queue.append((self.body.time + self.delay, kind, value))

    def _arrivals(self, queue):
        while queue and queue[0][0] <= self.body.time + STEP / 2:
            yield queue.popleft()[1:]

    def _listen(self):
        for kind, value in self._arrivals(self._up):
            if kind == "round trip":
                self._send(self._down, kind, value)
                continue
            (self.setpoint, self.heading), self._heard = value, self.body.time
            self.resumed += self.failsafe
            self.failsafe = False

    def _shaped(self, accel):
        if self.intended == "GUIDED" and not self.failsafe:
            change = (accel - self._flown) * (1, 1, 0)
            excess = 1 - self.jerk * STEP / max(np.linalg.norm(change), self.jerk * STEP)
            accel = accel - excess * change
        self._flown = accel
        return accel

    def _accel(self):
        body = self.body
        streaming = body.time - self._heard < COM_OF_LOSS_T
        if self.intended == self.offboard and not streaming and not self.failsafe:
            self.failsafe, self.stick = self._heard > -np.inf, body.position.copy()
        obeys = self.intended == self.offboard and streaming
        if self.landed and self.armed and (self.setpoint[2] if obeys else self._climb()) > 0:
            self.landed, self.lifted = False, self.lifted + obeys
        if self.landed or self.terminated:
            return np.array([0, 0, -0.5 * G])
        if not obeys:
            return 3 * (np.clip(1.2 * (self.stick - body.position), -2, 2) - body.velocity)
        body.yaw += STEP * (0.05 if self.heading is None else 2.8 * (self.heading - body.yaw))
        return self.setpoint

    def _climb(self):
        return self.stick[2] - self.body.position[2] - 0.1
