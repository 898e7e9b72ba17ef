"""A stand-in for PX4 with MuJoCo behind it.

It copies what the bridge relies on: offboard mode needs a stream first, the last setpoint is flown
until a timeout of one second, and an acceleration is turned into thrust with no feedback. Its
attitude gain and hover thrust are a little off those of the airframe file, as a real one's are.
"""

import numpy as np

from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.vehicle.inner_loop import PERIOD, InnerLoop

COM_OF_LOSS_T = 1.0


class Autopilot:
    """Armed and hovering in position mode, where it flies to `stick`."""

    def __init__(self, airframe, position, seed=0):
        self.stick = np.array(position, float)
        motion = np.array([position, [0, 0, 0], [0, 0, 0]], float)
        self.body = MujocoBody(airframe, motion, np.random.default_rng(seed))
        self.mode, self.setpoint = "POSCTL", np.zeros(3)
        self._heard = -np.inf
        believed = {"mass": 0.97 * airframe.mass, "attitude_lag": 1 / 6.5}
        self._inner = InnerLoop(airframe.model_copy(update=believed))

    def hear_setpoint(self, accel):
        self.setpoint, self._heard = accel, self.body.time

    def request_offboard(self):
        if self.body.time - self._heard < COM_OF_LOSS_T:
            self.mode = "OFFBOARD"
        return self.mode == "OFFBOARD"

    def run_until(self, time):
        while self.body.time + PERIOD / 2 < time:
            state = self.body.measure()
            if self.mode == "OFFBOARD" and self.body.time - self._heard >= COM_OF_LOSS_T:
                self.mode, self.stick = "AUTO.LOITER", state.position
            accel = self.setpoint
            if self.mode != "OFFBOARD":
                accel = 3 * (np.clip(1.2 * (self.stick - state.position), -2, 2) - state.velocity)
            self.body.step(self._inner.rotor_speeds(state, accel))
