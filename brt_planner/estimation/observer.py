"""The state that the controller acts on at each tick, from the samples and the commands."""

from enum import Enum, auto

import numpy as np

from brt_planner.estimation.filters import WARM_UP_SAMPLES, gain_schedule, stand_in_filter
from brt_planner.estimation.readings import Sample, positive_part
from brt_planner.estimation.response import Response, to_model
from brt_planner.estimation.twist_check import TwistCheck
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.scenario import Scenario

#: A sample has jumped if it is this many standard deviations from its prediction, plus the floor.
_JUMP_SIGMAS = 8.0
#: That floor, in the state's own units.
_JUMP_FLOOR = 0.2
#: A change in the reported covariance explains a jump of this many of its standard deviations.
_EXPLAINED_SIGMAS = 4.0
#: The operator is warned if a reported variance is this many times the assumed one.
_WORSE_FACTOR = 1.5
#: An exact repeat of a sample is used only if the prediction is this near it, in the state's units.
_REPEAT_TOLERANCE = 2e-3
#: A pose that repeats is stuck if the model moves this many metres in the step.
_MOVING_METRES = 0.02
#: The estimate is frozen after this many seconds of stuck samples. A delay could explain fewer.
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
    RELOCATED = auto()  #: The position jumped by more, or the estimator said that it was reset.


class Observer:
    """Gives one state for each tick, whatever the estimates lack.

    A whole state is taken as it is. Odometry and poses go through the scenario's Kalman filter if
    they hold all that it measures, which makes the flown loop the certified one. Otherwise a
    stand-in filter infers what is missing. A real vehicle's sample is compared with the state at
    its own stamp. With no new sample the model predicts the state. It also does so past one sample
    that has jumped: a jump is believed only when the next sample confirms it.

    Attributes:
        update: What the latest tick did.
        correction: What it added to the model's prediction.
        filter: The filter that is running. None if the samples are whole states.
        age: How old the samples usually are at a tick, in seconds.
        twist: The check of a real vehicle's velocity. The bias that it finds is subtracted.
        ignores_samples: Set it to leave the samples out, once they are known to be wrong.
    """

    def __init__(self, scenario: Scenario, validator: EstimateValidator) -> None:
        system = scenario.system
        drift = np.diag(system.noise_cov)[system.position].max(initial=0.0) / system.dt
        self.twist = TwistCheck(system.axes, float(drift))
        self.filter = scenario.estimator
        self.age = scenario.estimate_delay
        self._scenario = scenario
        self._validator = validator
        self._response = Response(scenario)
        forms = (False, True) if system.axes else ()
        self._stand_ins = {form: stand_in_filter(scenario, is_pose=form) for form in forms}
        filters = scenario.estimator, *self._stand_ins.values()
        self._gains = {each: gain_schedule(each) for each in filters if each}
        self._seen: Sample | None = None  # The latest sample that a tick has looked at.
        self._used: Sample | None = None  # The latest that was believed, or found to be stuck.
        self._time = self._updated_at = self._started_at = 0.0
        self.reset()

    def reset(self) -> None:
        """Forget the motion and its noise, and start again from the latest sample."""
        self.state: Array | None = None
        self.update = Update.NONE
        self.ignores_samples = False
        n = self._scenario.system.n
        self.correction, self._innovation_variance, self._correction_variance = np.zeros((3, n))
        self._samples = 0  # Those filtered since the last start or jump.
        self._awaits_confirmation = False

    def begin_at(self, state: Array) -> None:
        """Start from a settled filter's estimate, and so without the high early gains."""
        self.state = state
        self._samples = WARM_UP_SAMPLES

    @property
    def is_frozen(self) -> bool:
        """Whether samples come, but stay the same while the model says that they cannot."""
        is_overdue = self._time - self._updated_at > _FROZEN_SECONDS
        return is_overdue and _are_same(self._seen, self._used)

    @property
    def is_warm(self) -> bool:
        """Whether the filter has had enough samples for its state to be planned from."""
        seconds = self._time - self._started_at
        return self._validator.is_stepped or seconds > _WARM_UP_SECONDS - 1e-6

    def tick(self, now: float, command: Array, steps: int = 1) -> Array | None:
        """Return the state at `now`, `steps` ticks after the last, with `command` in between."""
        validator = self._validator
        system = self._scenario.system
        prior = self._predicted(now, command, steps)
        sample = validator.sample
        self.state = prior
        self.update = Update.NONE
        self._time = now
        is_new = sample is not self._seen and not (validator.is_too_old or self.ignores_samples)
        if sample and (is_new or prior is None):
            if not (validator.is_stepped or sample.is_pose or _are_same(sample, self._seen)):
                self.twist.hear(sample.time, *system.split(sample.values)[:2])
            self._take(now, sample, prior, command)
            self._seen = sample
        return self.state

    def state_cov(self) -> Array:
        """Return the covariance about `state` that the scenario does not already account for."""
        system = self._scenario.system
        sample = self._validator.sample
        cov = np.zeros((system.n, system.n))
        if sample is None:
            return cov
        if not self._is_measurement(sample):
            if self._validator.is_stepped and (stand_in := self.filter_for(sample)):
                cov += stand_in.error_cov
            measured = slice(sample.measured)
            cov[measured, measured] = sample.cov[measured, measured]
            if self._validator.reports_error:
                cov[system.position] = cov[:, system.position] = 0.0
            cov = positive_part(cov - self._scenario.error_cov)
        return cov if self._validator.is_stepped else cov + np.diag(self._correction_variance)

    def warning(self) -> str:
        """Return a warning if the estimates are worse than the scenario assumed, or else ""."""
        sample = self._validator.sample
        scenario = self._scenario
        if sample is None or sample.is_pose:
            return ""
        if scenario.estimator and sample.from_odometry and not self._is_measurement(sample):
            return "the scenario's estimator measures acceleration, but none arrives"
        if self._validator.reports_error:  # The certificate has the reported covariance in it.
            return ""
        what = "the scenario's estimator assumes" if scenario.estimator else "the goal allows"
        assumed = np.diag(scenario.error_cov if scenario.estimator else scenario.goal.cov)
        if scenario.estimator and sample.from_odometry:
            assumed = np.where(scenario.estimator.scatter > 0, scenario.estimator.scatter, np.inf)
        is_worse = (np.diag(sample.cov) > _WORSE_FACTOR * assumed[: sample.measured] + 1e-9).any()
        return f"the estimate's covariance is worse than {what}" if is_worse else ""

    def filter_for(self, sample: Sample) -> Estimator | None:
        """Return the filter that such samples go through, or None if they are whole states."""
        if self._is_measurement(sample):
            return self._scenario.estimator
        is_whole = sample.measured == self._scenario.system.n
        return None if is_whole else self._stand_ins[sample.is_pose]

    def _is_measurement(self, sample: Sample) -> bool:
        """Whether the sample holds all that the scenario's estimator measures."""
        estimator = self._scenario.estimator
        return bool(estimator and sample.from_odometry and estimator.entries <= sample.measured)

    def _predicted(self, now: float, command: Array, steps: int) -> Array | None:
        """Return the model's prediction from the last tick's state, or None if there is none."""
        system = self._scenario.system
        state = self.state
        seconds = now - self._time
        if not 0 < seconds <= self._validator.timeout:
            # A leap of the clock, or a gap too long for the model to bridge, counts as one step.
            self._updated_at += seconds - system.dt
            self._started_at += seconds - system.dt
            steps = 1
            seconds = system.dt
        if state is None:
            return None
        if not self._validator.is_stepped:
            self._response.record(now - seconds, command)
            return self._response.advanced(state, command, seconds)
        for _ in range(steps):
            state = system.A @ state + system.B @ command
        return state

    def _take(self, now: float, sample: Sample, prior: Array | None, command: Array) -> None:
        """Correct the prediction with a sample, unless that is stuck or an unconfirmed jump."""
        system = self._scenario.system
        is_stepped = self._validator.is_stepped
        base = np.zeros(system.n) if prior is None else prior
        miss = self._miss(now, sample, base, None if prior is None else command)
        innovation = miss if is_stepped else to_model(miss, system)
        if prior is None:
            self.update = Update.RESTARTED
            self._started_at = now
        else:
            one_step = np.abs(system.A @ prior + system.B @ command - prior)
            self.update = self._classify(now, sample, innovation, one_step)
        if self.update is Update.NONE:
            return
        age = 0.0 if is_stepped else now - sample.time
        is_filtered = self.update is Update.FILTERED
        change = self._filtered(sample, miss, innovation, age) if is_filtered else innovation
        self.correction = change if is_stepped else self._response.effect(change, age)
        self.state = base + self.correction
        self._used = sample
        self._updated_at = now
        self._awaits_confirmation = False
        if not is_filtered:
            self._samples = 0
        elif self._samples > 2:  # The first innovations only reveal the acceleration.
            weight = max(system.dt / _AVERAGING, 1 / (self._samples - 2))
            self._innovation_variance += weight * (innovation**2 - self._innovation_variance)
            self._correction_variance += weight * (self.correction**2 - self._correction_variance)

    def _classify(self, now: float, sample: Sample, innovation: Array, one_step: Array) -> Update:
        """Decide what to do with a sample. `one_step` is how far each entry moves in a step."""
        system = self._scenario.system
        if self._used and sample.resets != self._used.resets:
            return Update.RELOCATED
        if self._is_stuck(sample, innovation, one_step):
            self._used = sample  # It stays stuck once the model has come to rest.
            return Update.NONE
        if now - self._updated_at > self._validator.timeout + system.dt:
            self._started_at = now
            return Update.RESTARTED
        if not (jumped := self._jumped(sample, innovation, one_step)).any():
            return Update.FILTERED
        if not self._awaits_confirmation:
            self._awaits_confirmation = True
            return Update.NONE
        if not jumped[system.position].any():
            return Update.RESTARTED
        return Update.CORRECTED if self._is_explained(sample, innovation) else Update.RELOCATED

    def _miss(self, now: float, sample: Sample, prior: Array, command: Array | None) -> Array:
        """Return the sample less its prediction, and zero for what the sample lacks."""
        system = self._scenario.system
        size = len(sample.values)
        miss = np.zeros(system.n)
        if not self._validator.is_stepped:
            expected = self._response.vehicle_state(prior, now, sample.time)
            miss[:size] = sample.values - expected[:size]
            miss[system.velocity] -= 0.0 if sample.is_pose else self.twist.bias
            return miss
        miss[:size] = sample.values - prior[:size]
        if command is None or now - sample.time < 0.6 * system.dt:
            return miss
        # A sample this old is the last tick's, which came late, unless the plant steps on each
        # command. Take whichever reading of it is nearer the prediction.
        later = system.A @ (prior + miss) + system.B @ command - prior
        later[size:] = 0.0
        scale = np.sqrt(np.diag(self._scenario.process_cov)) + 1e-3
        return min(miss, later, key=lambda each: float(np.linalg.norm(each / scale)))

    def _is_stuck(self, sample: Sample, innovation: Array, one_step: Array) -> bool:
        """Whether the sample repeats an earlier one, though the model has left it or is moving."""
        if _are_same(sample, self._used):
            return bool(np.abs(innovation).max() > _REPEAT_TOLERANCE)
        if not (sample.is_pose and _are_same(sample, self._seen)):
            return False
        return bool(one_step[self._scenario.system.position].max() > _MOVING_METRES)

    def _jumped(self, sample: Sample, innovation: Array, one_step: Array) -> Array:
        """Return whether each entry is too far from its prediction to be noise."""
        system = self._scenario.system
        estimator = self._scenario.estimator
        variance = np.diag(self._scenario.process_cov + self._scenario.error_cov).copy()
        if estimator and self._is_measurement(sample):
            variance += estimator.scatter
        elif not self._validator.reports_error:
            variance[: len(sample.values)] += np.diag(sample.cov) / 4
        sigma = np.sqrt(np.maximum(variance, self._innovation_variance))
        jumped = np.abs(innovation) > _JUMP_SIGMAS * sigma + _JUMP_FLOOR + one_step
        if not self._samples and len(sample.values) < system.n:
            jumped[system.velocity] = False  # One sample has told nothing of the acceleration.
        return np.asarray(jumped)

    def _is_explained(self, sample: Sample, innovation: Array) -> bool:
        """Whether the covariance changed by as much as the position, as at a loop closure."""
        assert self._used is not None
        position = self._scenario.system.position
        change = sample.cov[position, position] - self._used.cov[position, position]
        return bool(np.linalg.norm(innovation[position]) < _EXPLAINED_SIGMAS * max_sigma(change))

    def _filtered(self, sample: Sample, miss: Array, innovation: Array, age: float) -> Array:
        """Return the filter's change to the state at the sample's time."""
        system = self._scenario.system
        self.filter = self.filter_for(sample)
        self._samples += 1
        self.age += max(system.dt / _AVERAGING, 1 / self._samples) * (age - self.age)
        if self.filter is None:
            return innovation
        gain = self._gains[self.filter][min(self._samples - 1, WARM_UP_SAMPLES)]
        if sample.is_pose and not self._validator.is_stepped:
            # A real vehicle flies one step ahead of the model, so that is the state a pose shows.
            return np.asarray(system.transition(-system.dt) @ gain @ miss)
        return np.asarray(gain @ innovation)


def _are_same(sample: Sample | None, other: Sample | None) -> bool:
    """Whether two samples measured exactly the same."""
    if sample is None or other is None:
        return False
    return np.array_equal(sample.values[: sample.measured], other.values[: other.measured])
