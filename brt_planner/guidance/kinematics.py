"""Quick estimates of how a quadrotor's mean can move, to choose hops before solving them."""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import resample
from brt_planner.steering.lqr.gains import Regulator, control_scale

#: Metres over which speed and acceleration are judged where the scenario does not limit them.
_USUAL_DISTANCE = 8.0


@dataclass(frozen=True, eq=False)
class KinematicLimits:
    """The speed, acceleration and jerk on each axis that are left once noise has its share."""

    speed: Array
    acceleration: Array
    jerk: Array
    system: LinearSystem

    @property
    def usual_acceleration(self) -> Array:
        """The acceleration of a move of the usual distance: finite even with no limit."""
        return self._acceleration_over(np.array(_USUAL_DISTANCE), np.array(0.0))

    @property
    def usual_speed(self) -> Array:
        """The speed of a move of the usual distance: finite even with no limit."""
        return np.minimum(self.speed, np.sqrt(self.usual_acceleration * _USUAL_DISTANCE))

    def steps(self, start: Array, ends: Array) -> Array:
        """Estimate the steps from one state to each of many: bang-bang on the slowest axis."""
        (p0, v0, _), (p1, v1, _) = self.system.split(start), self.system.split(ends)
        distance = p1 - p0
        a = self._acceleration_over(np.abs(distance), np.abs(v0) + np.abs(v1))
        sign = np.where(2 * a * distance >= (v0 + v1) * np.abs(v1 - v0), 1.0, -1.0)
        squared = (sign * a * distance + (v0**2 + v1**2) / 2).clip(1e-12)
        peak = np.minimum(np.sqrt(squared), self.speed)
        seconds = (2 * peak - sign * (v0 + v1) + (squared - peak**2) / peak) / a
        return np.asarray((seconds + 0.7 * a / self.jerk).max(axis=1) / self.system.dt + 1)

    def braking_point(self, state: Array) -> Array:
        """Return about where a vehicle in this state can first be at rest."""
        position, velocity, _ = self.system.split(state)
        a = self.usual_acceleration
        return np.asarray(position + velocity * (np.abs(velocity) / a + a / self.jerk) / 2)

    def timetable(self, path: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Return points along a polyline, and the steps at which a brisk flight passes them."""
        legs = np.diff(path, axis=0)
        lengths = np.linalg.norm(legs, axis=1) + 1e-9
        along = np.append(0, lengths.cumsum())
        s = np.linspace(0, along[-1], 32 * len(legs))
        middle = (s[1:] + s[:-1]) / 2
        heading = (legs / lengths[:, None])[along.searchsorted(middle) - 1]
        top = 1 / (np.abs(heading) / self.usual_speed).max(axis=1).clip(1e-9)
        v0, v1 = start[self.system.velocity], end[self.system.velocity]
        a = 0.7 * self.usual_acceleration.min()
        squared = np.minimum(v0 @ v0 + 2 * a * middle, v1 @ v1 + 2 * a * (along[-1] - middle))
        times = np.append(0, (s[1] / np.minimum(top, np.sqrt(squared))).cumsum()) / self.system.dt
        return resample(path, along, s), times

    def _acceleration_over(self, distance: Array, speed: Array) -> Array:
        """Return the mean acceleration that the jerk allows in a move of this size."""
        by_jerk = np.maximum(0.5 * np.cbrt(distance * self.jerk**2), np.sqrt(speed * self.jerk) / 2)
        return np.asarray(np.minimum(self.acceleration, by_jerk).clip(1e-6))


def kinematic_limits(
    scenario: Scenario, regulator: Regulator, headroom: float = 1.0
) -> KinematicLimits:
    """Return what a regulator leaves to the means, with its deviations times `headroom`."""
    limits = np.append(scenario.limits.state.half_widths(), control_scale(scenario))
    state = scenario.z_state * np.sqrt(np.diag(regulator.cov + scenario.error_cov))
    control = scenario.z_control * np.sqrt(np.diag(regulator.K @ regulator.cov @ regulator.K.T))
    left = np.maximum(limits - headroom * np.append(state, control), 0.1 * limits)
    system = scenario.system
    return KinematicLimits(*system.split(left[: system.n])[1:], left[system.n :], system)
