"""The state that the controller acts on at each tick, from the samples and the commands."""

import numpy as np

from brt_planner.estimation.readings import positive_part
from brt_planner.estimation.validator import EstimateValidator, Sample
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Notice
from brt_planner.problem.system import LinearSystem

#: A sample has jumped if it is this many standard deviations from its prediction...
JUMP_SIGMAS = 8.0
#: ...and this much more, in the state's own units.
JUMP_FLOOR = 0.2
#: A live variance is worse than the assumed one when it is this many times larger.
WORSE = 1.5


def to_model(state: Array, system: LinearSystem) -> Array:
    """Return a real vehicle's states (..., n) in the coordinates of the stepped model.

    Under jerk that is constant over each step, (p − v dt + a dt²/3, v − a dt/2, a) follows the
    model's A and B exactly. The vehicle itself flies the cubic B-spline of those positions.
    """
    (p, v, a), dt = system.split(state), system.dt
    return system.state(p - v * dt + a * dt**2 / 3, v - a * dt / 2, a)


def carried_on(state: Array, jerk: Array, seconds: Array | float) -> Array:
    """Return a real vehicle's states (..., n) after some time under constant jerk."""
    p, v, a = np.split(state, 3, axis=-1)
    t = seconds
    moved = p + v * t + a * t**2 / 2 + jerk * t**3 / 6, v + a * t + jerk * t**2 / 2, a + jerk * t
    return np.concatenate(moved, axis=-1)


class Observer:
    """Gives one state for each tick, whatever the estimates lack.

    A whole state is taken as it is. Odometry goes through the scenario's Kalman filter where
    there is one, which makes the flown loop the certified one. Otherwise only a missing
    acceleration is filtered. With no new sample the model carries the state on, as it does past
    one sample that has jumped: the jump is believed when the next sample confirms it.
    """

    def __init__(self, scenario: Scenario, validator: EstimateValidator) -> None:
        self.state: Array | None = None
        self.jumps = Notice()
        self._scenario = scenario
        self._validator = validator
        self._used: Sample | None = None
        self._last_reading: Array | None = None
        self._awaits_confirmation = False
        self._coasted = 0
        self._fallback_gain, self._fallback_error = _acceleration_filter(scenario.system)

    def tick(self, now: float, command: Array, steps: int = 1) -> Array | None:
        """Return the state at `now`, `steps` ticks after the last, with `command` in between."""
        system, sample = self._scenario.system, self._validator.sample
        prior = self.state
        if prior is not None:
            # A longer gap is a leap of the clock, or too long for the model to bridge.
            for _ in range(steps if steps * system.dt <= self._validator.timeout else 1):
                prior = system.A @ prior + system.B @ command
        if sample is None or (sample is self._used and prior is not None):
            self._coasted += steps
            self.state = prior
            return prior
        self._used = sample
        before, reading = self._last_reading, self._reading(now, sample, prior, command)
        self._last_reading = reading
        if prior is None or (self._coasted + steps - 1) * system.dt > self._validator.timeout:
            self.state, self._awaits_confirmation = (
                reading,
                True,
            )  # One sample alone has no acceleration.
        elif not self._has_jumped(sample, reading, prior, command):
            self.state, self._awaits_confirmation = self._filtered(sample, reading, prior), False
        elif self._awaits_confirmation:
            self.jumps.post(now, "the estimate jumped")
            if len(sample.values) < system.n and before is not None:
                # The filter would smear the jump, so two velocities give the acceleration afresh.
                gained = (reading - before)[system.velocity]
                reading[system.acceleration] = gained / (self._coasted + steps) / system.dt
                reading += system.B @ command
            self.state, self._awaits_confirmation = reading, False
        else:
            self.state, self._awaits_confirmation = prior, True
        self._coasted = 0
        return self.state

    def forget(self) -> None:
        """Start again from the next sample."""
        self.state = None

    def state_cov(self) -> Array:
        """Return the covariance about `state` that the scenario does not already account for."""
        sample, estimator = self._validator.sample, self._scenario.estimator
        cov = self._fallback_error.copy()
        if sample is None:
            return cov
        size = len(sample.values)
        if estimator and self._is_measurement(sample):
            return np.zeros_like(cov)
        cov[:size, :size] = sample.cov
        return positive_part(cov - self._scenario.error_cov)

    def warning(self) -> str:
        """Return words if the live covariance is worse than the tree assumed, or else ''."""
        sample, estimator = self._validator.sample, self._scenario.estimator
        if sample is None:
            return ""
        size = len(sample.values)
        live = np.diag(sample.cov)
        if estimator is None:
            assumed, what = np.diag(self._scenario.goal.cov)[:size], "the goal allows"
        elif self._is_measurement(sample):
            C = estimator.C[:, :size]
            live, what = np.diag(C @ sample.cov @ C.T), "the tree assumed"
            assumed = np.diag(estimator.measurement_cov)
        elif sample.from_odometry:
            return "the tree assumed that acceleration is measured, but none arrives"
        else:
            assumed, what = np.diag(estimator.error_cov), "the tree assumed"
        if (live > WORSE * assumed + 1e-9).any():
            return f"the estimate's covariance is worse than {what}"
        return ""

    def _is_measurement(self, sample: Sample) -> bool:
        """Whether the sample holds all that the scenario's estimator measures."""
        estimator = self._scenario.estimator
        return bool(
            estimator and sample.from_odometry and not estimator.C[:, len(sample.values) :].any()
        )

    def _reading(self, now: float, sample: Sample, prior: Array | None, command: Array) -> Array:
        """Return the sample as a whole state at `now`, with the prior for what it lacks."""
        system = self._scenario.system
        state = np.zeros(system.n) if prior is None else prior.copy()
        state[: len(sample.values)] = sample.values
        age = min(now - sample.time, self._validator.timeout)
        if system.axes and not self._validator.is_stepped:
            if len(sample.values) < system.n:  # The prior's acceleration is already the tick's.
                state[system.acceleration] -= command * age
            return to_model(carried_on(state, command, age), system)
        if prior is None or age < 0.6 * system.dt:
            return state
        # So old a sample is the last tick's, come late, unless the plant steps on each command.
        later = system.A @ state + system.B @ command
        later[len(sample.values) :] = prior[len(sample.values) :]
        scale = np.sqrt(np.diag(self._scenario.process_cov)) + 1e-3
        return min(state, later, key=lambda each: float(np.linalg.norm((each - prior) / scale)))

    def _has_jumped(self, sample: Sample, reading: Array, prior: Array, command: Array) -> bool:
        system, estimator = self._scenario.system, self._scenario.estimator
        variance = np.diag(self._scenario.process_cov + self._scenario.error_cov).copy()
        if estimator and self._is_measurement(sample):
            variance += np.diag(estimator.C.T @ estimator.measurement_cov @ estimator.C)
        else:
            variance[: len(sample.values)] += np.diag(sample.cov) / 4
        one_step = np.abs(system.A @ prior + system.B @ command - prior)
        allowed = JUMP_SIGMAS * np.sqrt(variance) + JUMP_FLOOR + one_step
        return bool((np.abs(reading - prior) > allowed).any())

    def _filtered(self, sample: Sample, reading: Array, prior: Array) -> Array:
        estimator, size = self._scenario.estimator, len(sample.values)
        if estimator and self._is_measurement(sample):
            return prior + estimator.gain @ estimator.C @ (reading - prior)
        if size == len(prior):
            return reading
        learnt = self._fallback_gain @ (reading - prior)[:size]
        return np.concatenate([reading[:size], prior[size:] + learnt])


def _acceleration_filter(system: LinearSystem) -> tuple[Array, Array]:
    """Return the gain and error covariance of acceleration inferred from position and velocity."""
    size = system.position_and_velocity.stop
    error = np.zeros_like(system.A)
    if not size:
        return np.zeros((system.n, 0)), error
    # Floors keep the filter's gain above zero, and moderate, in a scenario with little or no noise.
    floors = np.repeat([0.002, 0.01, 0.05], system.axes)
    noise = np.diag(np.maximum(np.linalg.norm(system.D, axis=1), floors))
    noisy = LinearSystem(system.A, system.B, noise, system.dt, system.axes)
    kalman = Estimator(noisy, np.eye(size, system.n), 1e-8 * np.eye(size))
    error[size:, size:] = kalman.error_cov[size:, size:]
    return kalman.gain[size:], error
