"""Quick estimates of how a quadrotor's mean can move, to choose hops before solving them."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.system import LinearSystem
from brt_planner.steering.controller import resample
from brt_planner.steering.lqr.gains import Regulator, control_scale

#: Metres over which speed and acceleration are judged where the scenario does not limit them.
_USUAL_DISTANCE = 8.0
#: A turn lasts this fraction of the time that a stop would take.
_TURN_FRACTION = 0.7
#: A guide uses this fraction of the acceleration limit.
_GUIDE_FRACTION = 0.65
#: A guide's curvature is measured over this fraction of the time to reach the top speed.
_BEND_FRACTION = 0.6

#: Below this fraction of the top speed, a vehicle can leave in any direction.
SLOW_FRACTION = 0.2
#: Above this fraction, a start needs most of its jerk to stop or turn.
FAST_FRACTION = 0.5
#: However wide the margins are, an estimate assumes that this fraction of each limit is left.
LEAST_LEFT = 0.1


@dataclass(frozen=True, eq=False)
class KinematicLimits:
    """The limits on speed, acceleration and jerk along each axis, less the margins for noise."""

    speed: Array
    acceleration: Array
    jerk: Array
    system: LinearSystem

    @cached_property
    def usual_acceleration(self) -> Array:
        """The acceleration of a move of the usual distance: finite even with no limit."""
        return np.minimum(self.acceleration, np.cbrt(_USUAL_DISTANCE * self.jerk**2) / 2).clip(1e-6)

    @cached_property
    def usual_speed(self) -> Array:
        """The speed of a move of the usual distance: finite even with no limit."""
        return np.minimum(self.speed, np.sqrt(self.usual_acceleration * _USUAL_DISTANCE))

    @cached_property
    def ramp_steps(self) -> float:
        """The steps that reaching the usual speed takes."""
        return float((self.usual_speed / self.usual_acceleration).max() / self.system.dt)

    def reachable(self, start: Array, ends: Array, steps: Indices) -> Mask:
        """Return whether each of many states (rows) can be reached in each number of steps.

        On each axis, the furthest move in either direction accelerates, cruises and brakes. The
        jerk limit delays each change of acceleration, which has a closed form. The answer is
        seldom more than one step too hopeful.
        """
        dt = self.system.dt
        a = self.usual_acceleration
        jerk = self.jerk
        # The continuous state under a jerk that is constant over each step, for both directions.
        states = np.vstack([start, ends])
        p, v, now = self.system.split(np.array([states, -states]))
        p = p + dt * v + dt**2 / 6 * now
        v = v + dt / 2 * now
        now[:, 1:] *= -1  # An end is a start in reversed time.
        lag = np.maximum(a - now, 0.0) / jerk
        lost = jerk / 2 * lag**2
        gained = lost * lag / 3 - a**3 / (24 * jerk**2)
        distance = p[:, 1:] - p[:, :1] - gained[:, 1:] - gained[:, :1]
        first = (v - lost)[:, :1]
        last = (v - lost)[:, 1:]
        mean = ((first + last) / 2)[..., None]
        seconds = dt * steps
        gain = np.minimum(a[:, None] / 2 * seconds, self.speed[:, None] - mean)
        furthest = (mean + gain) * seconds - gain**2 / a[:, None]
        needed = distance + (first - last) ** 2 / (4 * a)
        turning = (-(first + last[::-1]) / a).max(axis=(0, 2))
        is_far_enough = (furthest >= needed[..., None]).all(axis=(0, 2))
        return is_far_enough & (seconds >= turning[:, None])

    def curves(self, start: Array, ends: Array, steps: ArrayLike, samples: int) -> Array:
        """Return positions (ends x samples x axes) along the moves of least acceleration."""
        p0, v0, _ = self.system.split(start)
        p1, v1, _ = self.system.split(ends[:, None])
        t = np.arange(samples)[:, None] / (samples - 1)
        seconds = np.multiply(self.system.dt, steps)
        lead = seconds[:, None, None] * ((1 - t) * v0 - t * v1)
        return p0 + t * t * (3 - 2 * t) * (p1 - p0) + t * (1 - t) * lead

    def braking_point(self, state: Array) -> Array:
        """Return about where a vehicle in this state can first be at rest."""
        position, velocity, _ = self.system.split(state)
        a = self.usual_acceleration
        return position + velocity * (np.abs(velocity) / a + a / self.jerk) / 2

    def speed_share(self, state: Array) -> float:
        """Return the fraction of the usual speed that a state has on its fastest axis."""
        return float((np.abs(state[self.system.velocity]) / self.usual_speed).max())

    def stopping_steps(self, state: Array) -> float:
        """Estimate the steps in which a vehicle in this state can stop."""
        a = self.usual_acceleration
        seconds = np.abs(state[self.system.velocity]) / a + a / self.jerk / 2
        return float(seconds.max() / self.system.dt)

    def turns(self, start: Array) -> Array:
        """Return the states (turns x steps x n) of a fan of turns, each to one acceleration."""
        position, velocity, now = self.system.split(start)
        dt = self.system.dt
        a = self.usual_acceleration
        axes = self.system.axes
        steps = 2 + int(_TURN_FRACTION * self.stopping_steps(start))
        levels = np.linspace(-1, 1, 5 if axes == 2 else 3)
        targets = a * np.array(list(itertools.product(levels, repeat=axes)))[:, None]
        reach = dt * np.arange(steps + 1)[:, None] * self.jerk
        accelerations = now + np.clip(targets - now, -reach, reach)
        top = np.maximum(self.speed, np.abs(velocity))
        gained = dt * (accelerations.cumsum(axis=1) - accelerations)
        velocities = (velocity + gained).clip(-top, top)
        positions = position + dt * (velocities.cumsum(axis=1) - velocities)
        return self.system.state(positions, velocities, accelerations)

    def follow(self, path: Array, velocity: Array) -> Array:
        """Return the position at each step of a flight along a polyline, which ends at rest."""
        top = self.usual_speed
        a = self.usual_acceleration
        dt = self.system.dt
        # Distance is measured in steps at top speed, and speed as a fraction of the top speed.
        along = np.append(0, np.abs(np.diff(path, axis=0) / (top * dt)).max(axis=1).cumsum())
        s = np.linspace(0, along[-1] + 1e-9, 2 * int(along[-1]) + 8)
        ramp = self.ramp_steps
        points = resample(path, along, s)
        window = _BEND_FRACTION * ramp
        before = resample(path, along, s - window)
        after = resample(path, along, s + window)
        bend = np.abs((before - 2 * points + after) / (a * (window * dt) ** 2)).max(axis=1)
        heading = (after[0] - path[0]) / top
        onward = velocity / top @ heading * np.abs(heading).max() / (heading @ heading + 1e-12)
        # Bends limit the squared speed. A forward and a backward pass then limit its change.
        squared = 1 / bend.clip(1.0)
        gain = 2 * _GUIDE_FRACTION * s / ramp
        squared[0] = np.clip(onward, 0, 1) ** 2
        squared[-1] = 0.0
        squared = np.minimum.accumulate(squared - gain) + gain
        squared = np.minimum.accumulate((squared + gain)[::-1])[::-1] - gain
        speed = np.sqrt(squared.clip(1e-12))
        times = np.append(0, (2 * s[1] / (speed[1:] + speed[:-1])).cumsum())
        # The jerk limit delays the start and the stop.
        wait = float((a / self.jerk).max() / dt) / 3
        first = wait * (1 - speed[0])
        return resample(points, first + times, np.arange(int(first + times[-1] + wait) + 2.0))


def kinematic_limits(scenario: Scenario, regulator: Regulator) -> KinematicLimits:
    """Return the limits less a regulator's steady margins."""
    limits = np.append(scenario.limits.state.half_widths(), control_scale(scenario))
    state = scenario.z_state * regulator.state_sigmas
    control = scenario.z_control * regulator.control_sigmas
    left = np.maximum(limits - np.append(state, control), LEAST_LEFT * limits)
    system = scenario.system
    return KinematicLimits(*system.split(left[: system.n])[1:], left[system.n :], system)
