"""A stand-in for PX4 or ArduPilot, as seen through MAVROS. It shares no code with the package.

PX4's side follows its source (1.15) and what that firmware does in simulation:

- Offboard mode needs a stream first, and the last setpoint is flown for `COM_OF_LOSS_T`.
- The failsafe that follows shows another mode and CRITICAL. Offboard mode stays the intended one,
  so PX4 drops the failsafe if setpoints resume before the pilot has chosen a mode.
- On the ground, an upward setpoint is a request to take off.
- An acceleration holds no heading, and the nose drifts.
- 1.14 shows CRITICAL for a low battery, and obeys. Termination is a state of its own.

ArduPilot enters GUIDED with no stream, stays in it when the stream ends, and shows STANDBY while
it is landed. Heartbeats come once a second, and MAVROS reports the latest half a second later.
"""

import numpy as np
from multirotor import STEP, G, Multirotor

COM_OF_LOSS_T = 1.0  # Also GUID_TIMEOUT, as the checklist has it.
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
        self._heard, self._beats, self._heartbeat = -np.inf, 0, None

    @property
    def mode(self):
        return "AUTO.LOITER" if self.failsafe and self.firmware != "ArduPilot" else self.intended

    @property
    def state(self):
        if self.terminated:
            return "FLIGHT_TERMINATION"
        if not self.armed or (self.firmware == "ArduPilot" and self.landed):
            return "STANDBY"
        critical = self.mode != self.intended or (self.low_battery and self.firmware != "PX4 1.15")
        return "CRITICAL" if critical else "ACTIVE"

    def report(self):
        """Return the values of MAVROS's heartbeat report, at the times at which it is sent."""
        return self._heartbeat if self.body.steps % 100 == 50 else None

    def hear_setpoint(self, accel, heading=None):
        if self.linked:
            self.setpoint, self.heading, self._heard = accel, heading, self.body.time
            self.resumed += self.failsafe
            self.failsafe = False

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
            if body.steps % 100 == 0 and self.linked:
                self._beats += 1
                self._heartbeat = {
                    "Heartbeats since startup": str(self._beats),
                    "Autopilot type": "ArduPilot" if self.offboard == "GUIDED" else "PX4 Autopilot",
                    "Mode": self.mode,
                    "System status": self.state,
                }
            body.run(self._accel(), STEP)
            self.landed |= bool(body.position[2] <= body.floor and body.thrust < 0.9 * G)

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
