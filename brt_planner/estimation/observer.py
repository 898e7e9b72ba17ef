"""The state that the controller acts on at each tick, from the samples and the commands."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from brt_planner.estimation.filters import acceleration_filter, gain_schedule
from brt_planner.estimation.readings import positive_part
from brt_planner.estimation.response import Response, to_model
from brt_planner.estimation.twist_bias import TwistBias
from brt_planner.estimation.validator import EstimateValidator, Sample
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario

#: A sample has jumped if it is this many standard deviations from its prediction...
JUMP_SIGMAS = 8.0
#: ...and this much more, in the state's own units.
JUMP_FLOOR = 0.2
#: A change in the reported covariance explains a jump of this many of its standard deviations.
_EXPLAINED_SIGMAS = 4.0
#: A live variance is worse than the assumed one when it is this many times larger.
WORSE = 1.5
#: An exact repeat is a measurement only if the model, too, is this near it, in the state's units.
_STILL = 2e-3
#: Seconds of other repeats that make the estimate frozen. An unknown delay explains fewer.
_FROZEN_SECONDS = 0.5
#: Seconds that a real vehicle's filter needs to find the wind before a plan may start from it.
_WARM_UP_SECONDS = 0.6
#: The time constant, in seconds, of the running means of the innovations and of the samples' age.
_AVERAGING = 1.0


class Update(Enum):
    """What a tick made of the latest sample."""

    NONE = auto()  #: There was none that is new and usable, so the model carried the state on.
    FILTERED = auto()
    RESTARTED = auto()  #: The filter began again from it: at first, or as the motion jumped.
    CORRECTED = auto()  #: The position jumped, by no more than its covariance changed.
    RELOCATED = auto()  #: The position jumped, and the reported covariance does not say why.


@dataclass(frozen=True, eq=False)
class FlownLoop:
    """The filter that is running (None: samples are whole states), and its samples' usual age."""

    estimator: Estimator | None
    age: float


class Observer:
    """Gives one state for each tick, whatever the estimates lack.

    A whole state is taken as it is. Odometry goes through the scenario's Kalman filter where
    there is one, which makes the flown loop the certified one. Otherwise only a missing
    acceleration is filtered. A real vehicle's sample is compared with the state at its own stamp,
    and its velocity is freed of a bias. With no new sample the model carries the state on, as it
    does past one sample that has jumped: the jump is believed when the next sample confirms it.

    Attributes:
        update: What the latest tick did.
        correction: What it added to the model's prediction.
        is_deaf: Set it to leave the samples out, once they are known to be wrong.
    """

    def __init__(self, scenario: Scenario, validator: EstimateValidator) -> None:
        system = scenario.system
        self.state: Array | None = None
        self.update, self.correction = Update.NONE, np.zeros(system.n)
        self.loop, self.is_deaf = FlownLoop(scenario.estimator, scenario.estimate_delay), False
        self._scenario, self._validator = scenario, validator
        self._response, self._bias = Response(scenario), TwistBias(system.axes)
        self._inferring = acceleration_filter(system) if system.axes else None
        self._gains = {
            each: gain_schedule(each) for each in (scenario.estimator, self._inferring) if each
        }
        self._seen: Sample | None = None
        self._used: Sample | None = None
        self._innovation_variance, self._correction_variance = np.zeros((2, system.n))
        self._time = self._updated = self._began = 0.0
        self._samples, self._awaits_confirmation = 0, False

    @property
    def is_frozen(self) -> bool:
        """Whether samples come, but stay the same while the model says that they cannot."""
        return self._is_repeat(self._seen) and self._time - self._updated > _FROZEN_SECONDS

    @property
    def is_warm(self) -> bool:
        """Whether the filter has had enough samples for its state to be planned from."""
        return self._validator.is_stepped or self._time - self._began > _WARM_UP_SECONDS - 1e-6

    def tick(self, now: float, command: Array, steps: int = 1) -> Array | None:
        """Return the state at `now`, `steps` ticks after the last, with `command` in between."""
        prior, sample = self._predicted(now, command, steps), self._validator.sample
        self.state, self.update, self._time = prior, Update.NONE, now
        is_new = sample is not self._seen and not (self._validator.is_too_old or self.is_deaf)
        if sample and (is_new or prior is None):
            self._seen = sample
            if not (self._validator.is_stepped or self._is_repeat(sample)):
                system, values = self._scenario.system, sample.values
                self._bias.hear(sample.time, values[system.position], values[system.velocity])
            self._take(now, sample, prior, command)
        return self.state

    def begin_at(self, state: Array) -> None:
        """Start from a settled filter's estimate, and so without the high early gains."""
        self.state, self._samples = state, max(map(len, self._gains.values()), default=0)

    def forget(self) -> None:
        """Start again from the next sample."""
        self.state = None

    def state_cov(self) -> Array:
        """Return the covariance about `state` that the scenario does not already account for."""
        system, sample = self._scenario.system, self._validator.sample
        cov = np.zeros((system.n, system.n))
        if sample is None:
            return cov
        if not self._is_measurement(sample):
            size = len(sample.values)
            if self._inferring and self._validator.is_stepped:
                cov += self._inferring.error_cov
            cov[:size, :size] = sample.cov
            if self._validator.reports_error:
                cov[system.position] = cov[:, system.position] = 0.0
            cov = positive_part(cov - self._scenario.error_cov)
        return cov if self._validator.is_stepped else cov + np.diag(self._correction_variance)

    def warning(self) -> str:
        """Return words if the estimates are worse than the scenario assumed, or else ''."""
        sample, estimator = self._validator.sample, self._scenario.estimator
        if sample is None:
            return ""
        if estimator and sample.from_odometry and not self._is_measurement(sample):
            return "the tree assumed that acceleration is measured, but none arrives"
        if self._validator.reports_error:  # The certificate has the reported covariance in it.
            return ""
        size, live, what = len(sample.values), np.diag(sample.cov), "the tree assumed"
        if estimator is None:
            assumed, what = np.diag(self._scenario.goal.cov)[:size], "the goal allows"
        elif sample.from_odometry:
            C = estimator.C[:, :size]
            live, assumed = np.diag(C @ sample.cov @ C.T), np.diag(estimator.measurement_cov)
        else:
            assumed = np.diag(self._scenario.error_cov)
        is_worse = (live > WORSE * assumed + 1e-9).any()
        return f"the estimate's covariance is worse than {what}" if is_worse else ""

    def _is_measurement(self, sample: Sample) -> bool:
        """Whether the sample holds all that the scenario's estimator measures."""
        estimator = self._scenario.estimator
        return bool(
            estimator and sample.from_odometry and not estimator.C[:, len(sample.values) :].any()
        )

    def _is_repeat(self, sample: Sample | None) -> bool:
        return bool(sample and self._used and np.array_equal(sample.values, self._used.values))

    def _predicted(self, now: float, command: Array, steps: int) -> Array | None:
        system, state = self._scenario.system, self.state
        seconds = now - self._time
        if not 0 < seconds <= self._validator.timeout:
            # A leap of the clock, or a gap too long for the model to bridge.
            self._updated, self._began = (
                each + seconds - system.dt for each in (self._updated, self._began)
            )
            steps, seconds = 1, system.dt
        if state is None:
            return None
        if not self._validator.is_stepped:
            self._response.record(now - seconds, command)
            return self._response.advanced(state, command, seconds)
        for _ in range(steps):
            state = system.A @ state + system.B @ command
        return state

    def _take(self, now: float, sample: Sample, prior: Array | None, command: Array) -> None:
        system = self._scenario.system
        base = np.zeros(system.n) if prior is None else prior
        innovation = self._innovation(now, sample, base, command if prior is not None else None)
        if prior is not None and self._is_repeat(sample) and np.abs(innovation).max() > _STILL:
            return
        age = 0.0 if self._validator.is_stepped else now - sample.time
        if prior is None or now - self._updated > self._validator.timeout + system.dt:
            self.update, change, self._began = Update.RESTARTED, innovation, now
        elif not (jumped := self._jumped(sample, innovation, prior, command)).any():
            self.update, change = Update.FILTERED, self._filtered(sample, innovation, age)
        elif self._awaits_confirmation:
            self.update, change = Update.RESTARTED, innovation
            if jumped[system.position].any():
                explained = self._is_explained(sample, innovation)
                self.update = Update.CORRECTED if explained else Update.RELOCATED
        else:
            self._awaits_confirmation = True
            return
        self.correction = (
            change if self._validator.is_stepped else self._response.effect(change, age)
        )
        self.state, self._used, self._updated = base + self.correction, sample, now
        self._awaits_confirmation = False
        if self.update is not Update.FILTERED:
            self._samples = 0
        elif self._samples > 2:  # The first innovations only reveal the acceleration.
            weight = max(system.dt / _AVERAGING, 1 / (self._samples - 2))
            self._innovation_variance += weight * (innovation**2 - self._innovation_variance)
            self._correction_variance += weight * (self.correction**2 - self._correction_variance)

    def _innovation(self, now: float, sample: Sample, prior: Array, command: Array | None) -> Array:
        """Return the sample less its prediction, in the model's coordinates. The rest is zero."""
        system, size = self._scenario.system, len(sample.values)
        innovation = np.zeros(system.n)
        if not self._validator.is_stepped:
            expected = self._response.vehicle_state(prior, now, sample.time)
            innovation[:size] = sample.values - expected[:size]
            innovation[system.velocity] -= self._bias.significant
            return to_model(innovation, system)
        innovation[:size] = sample.values - prior[:size]
        if command is None or now - sample.time < 0.6 * system.dt:
            return innovation
        # So old a sample is the last tick's, come late, unless the plant steps on each command.
        later = system.A @ (prior + innovation) + system.B @ command - prior
        later[size:] = 0.0
        scale = np.sqrt(np.diag(self._scenario.process_cov)) + 1e-3
        return min(innovation, later, key=lambda each: float(np.linalg.norm(each / scale)))

    def _jumped(self, sample: Sample, innovation: Array, prior: Array, command: Array) -> Array:
        """Return whether each entry is too far from its prediction to be noise."""
        system, estimator = self._scenario.system, self._scenario.estimator
        variance = np.diag(self._scenario.process_cov + self._scenario.error_cov).copy()
        if estimator and self._is_measurement(sample):
            variance += np.diag(estimator.C.T @ estimator.measurement_cov @ estimator.C)
        elif not self._validator.reports_error:
            variance[: len(sample.values)] += np.diag(sample.cov) / 4
        one_step = np.abs(system.A @ prior + system.B @ command - prior)
        sigma = np.sqrt(np.maximum(variance, self._innovation_variance))
        jumped = np.abs(innovation) > JUMP_SIGMAS * sigma + JUMP_FLOOR + one_step
        if not self._samples and len(sample.values) < system.n:
            jumped[system.velocity] = False  # One sample has told nothing of the acceleration.
        return np.asarray(jumped)

    def _is_explained(self, sample: Sample, innovation: Array) -> bool:
        """Whether the covariance changed by as much as the position, as at a loop closure."""
        assert self._used is not None
        position = self._scenario.system.position
        change = sample.cov[position, position] - self._used.cov[position, position]
        return bool(np.linalg.norm(innovation[position]) < _EXPLAINED_SIGMAS * max_sigma(change))

    def _filtered(self, sample: Sample, innovation: Array, age: float) -> Array:
        system, estimator = self._scenario.system, self._scenario.estimator
        if not self._is_measurement(sample):
            estimator = None if len(sample.values) == system.n else self._inferring
        self._samples += 1
        weight = max(system.dt / _AVERAGING, 1 / self._samples)
        self.loop = replace(
            self.loop, estimator=estimator, age=self.loop.age + weight * (age - self.loop.age)
        )
        if estimator is None:
            return innovation
        gains = self._gains[estimator]
        return np.asarray(gains[min(self._samples, len(gains)) - 1] @ innovation)
