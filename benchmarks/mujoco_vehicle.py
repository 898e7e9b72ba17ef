"""The MuJoCo quadrotor under an autopilot of its own, as `FlightStack`'s user would have it."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.quaternions import mat2quat

from brt_planner.problem.gaussian import Array
from brt_planner.sim.mujoco_body import MujocoBody
from brt_planner.vehicle import offboard
from brt_planner.vehicle.airframe import Airframe
from brt_planner.vehicle.inner_loop import PERIOD, InnerLoop

#: The correlation time of the odometry's drift, in seconds: a few flights.
_DRIFT_SECONDS = 60.0
#: With no setpoint the autopilot brakes with this gain, in 1/s, as its failsafe would.
_FAILSAFE_GAIN = 3.0


@dataclass(frozen=True)
class Imperfections:
    """What the airframe file does not say. Times are in seconds.

    Attributes:
        mass_ratio: The true mass over the file's, which the autopilot believes too.
        command_delay: From a setpoint to the autopilot.
        smoothing: The time constant of a low-pass filter on the odometry. Stamps do not show it.
        age: Of the odometry when it arrives. Its stamps show this.
        drift: The deviation of a slow error in position, in metres. The odometry reports it.
    """

    mass_ratio: float = 1.0
    command_delay: float = 0.0
    smoothing: float = 0.0
    age: float = 0.0
    drift: float = 0.0


class MujocoVehicle:
    """Gives odometry and takes a setpoint, 50 times a second. It starts with `motion` (3 x 3)."""

    def __init__(
        self, airframe: Airframe, motion: Array, seed: list[int], flaws: Imperfections | None = None
    ) -> None:
        self._flaws = flaws = flaws or Imperfections()
        self._random = np.random.default_rng(seed)
        true = {"mass": flaws.mass_ratio * airframe.mass}
        self.body = MujocoBody(airframe.model_copy(update=true), motion, self._random)
        self._inner, self._measured = InnerLoop(airframe), self.body.measure()
        noise = airframe.odometry_noise
        self._cov = np.repeat([noise.position**2 + flaws.drift**2, noise.velocity**2], 3)
        self._drift = flaws.drift * self._random.standard_normal(3)
        self._smoothed = np.array([self._measured.position, self._measured.velocity])
        self._setpoints: deque[Array | None] = deque(
            [np.zeros(3)] * round(flaws.command_delay / PERIOD)
        )
        self._samples: deque[dict[str, Any]] = deque(maxlen=round(flaws.age / offboard.PERIOD) + 1)
        self._sample()

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return round(self.body.time, 6)

    def odometry(self) -> dict[str, Any] | None:
        """Return the keywords of `FlightStack.odometry`, once the first sample has arrived."""
        return self._samples[0] if len(self._samples) == self._samples.maxlen else None

    def advance(self, setpoint: Array | None) -> None:
        """Fly for one period of the setpoints."""
        for _ in range(round(offboard.PERIOD / PERIOD)):
            self._setpoints.append(setpoint)
            accel = self._setpoints.popleft()
            if accel is None:
                accel = -_FAILSAFE_GAIN * self._measured.velocity
            self.body.step(self._inner.rotor_speeds(self._measured, accel))
            self._measured = self.body.measure()
        self._sample()

    def _sample(self) -> None:
        flaws, body, period = self._flaws, self._measured, offboard.PERIOD
        decay = np.exp(-period / _DRIFT_SECONDS)
        wander = flaws.drift * np.sqrt(1 - decay**2) * self._random.standard_normal(3)
        self._drift = decay * self._drift + wander
        change = np.array([body.position, body.velocity]) - self._smoothed
        self._smoothed = self._smoothed + period / (period + flaws.smoothing) * change
        self._samples.append(
            {
                "position": self._smoothed[0] + self._drift,
                "velocity": self._smoothed[1],
                "cov": self._cov,
                "stamp": self.time,
                "attitude": mat2quat(body.attitude),
            }
        )
