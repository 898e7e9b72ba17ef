"""Resamples a recording into control steps, each with its latest sample and its command."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brt_planner.calibration.bag import Recording, Series
from brt_planner.estimation.twist_check import TwistCheck
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.vehicle.airframe import GRAVITY

#: The noises cannot be told apart in fewer steps than this.
_LEAST_STEPS = 100
#: Two sets of times whose median offset is over this many seconds come from different clocks.
_SAME_CLOCK = 2.5
#: So do samples that are stamped this many seconds after the commands that used them.
_FUTURE = 0.15
#: A sample that is this many seconds older than usual marks a dropout.
_GAP = 0.25
#: Zero jerks for this many seconds mean that the controller is in standby.
_IDLE_SECONDS = 2.0
#: Before those zeros, a controller that has handed back brakes blind for up to this many seconds.
_BLIND_SECONDS = 2.0
#: A jump of this many standard deviations is an estimator reset, if it also exceeds `_RESET_SIZES`.
_RESET_SIGMAS = 10.0
#: The smallest reset of the position, in m, and of the velocity, in m/s.
_RESET_SIZES = np.array([[0.25], [1.0]])
#: A Gaussian's standard deviation divided by the median of its absolute value.
_SIGMAS_PER_MEDIAN = 1.48
#: The first seconds of a segment only let the filter settle, since earlier commands are unknown.
_SETTLING_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class FlightLog:
    """N steps, in consecutive unbroken segments. The last index of an array is the axis.

    Attributes:
        before: Position, velocity and acceleration at each step's start (N x 3 x axes). Those
            that are not measured are finite differences of the others.
        after: The same, `dt` later.
        jerks: The command of each step. With no commands, the change in the tilt's acceleration.
        starts: The first step of each segment.
        groups: How many of position, velocity and acceleration are measured.
        age: The median age of a sample at its tick, in seconds. None if the bag does not show it.
        is_commanded: Whether `jerks` are commands.
        samples_per_step: How many samples came in a step, on average.
    """

    dt: float
    before: Array
    after: Array
    jerks: Array
    starts: Indices
    groups: int
    age: float | None
    is_commanded: bool
    samples_per_step: float

    @property
    def seconds(self) -> float:
        """The length of all segments together."""
        return len(self.jerks) * self.dt

    @property
    def noise_factor(self) -> float:
        """The factor from a white noise's standard deviation in 0.1 s to that in one step."""
        return float(np.sqrt(self.dt / 0.1))

    @cached_property
    def segment(self) -> Indices:
        """The index of each step's segment."""
        return np.searchsorted(self.starts, np.arange(len(self.jerks)), "right") - 1

    def origins(self, steps: int) -> Mask:
        """Return the steps from which a settled filter can predict so many steps ahead."""
        index = np.arange(len(self.jerks))
        ends = np.append(self.starts[1:], len(self.jerks))
        settled = (index - self.starts[self.segment]) * self.dt >= _SETTLING_SECONDS
        return np.asarray(settled & (index + steps <= ends[self.segment]))

    def unbiased(self) -> "FlightLog":
        """Return the log less the velocity bias that the controller would estimate in flight."""
        if self.groups == 1:
            return self
        before = self.before.copy()
        after = self.after.copy()
        for steps in np.split(np.arange(len(before)), self.starts[1:]):
            twist = TwistCheck(before.shape[2])
            twist.hear(0.0, *self.before[steps[0], :2])
            for count, step in enumerate(steps, 1):
                before[step, 1] -= twist.bias
                twist.hear(count * self.dt, *self.after[step, :2])
                after[step, 1] -= twist.bias
        return replace(self, before=before, after=after)


def flight_log(recording: Recording, dt: float) -> FlightLog:
    """Pair each command with the latest sample. Leave out standby, gaps and resets.

    `dt` is used only if there are no commands.

    Raises:
        InputError: There are too few steps.
    """
    samples = recording.samples
    ticks = recording.commands
    is_commanded = bool(np.nan_to_num(ticks.values).any()) and len(ticks.stamps) > 1
    if not is_commanded:
        ticks = _ticks_for(samples, dt)
    times = ticks.stamps if ticks.stamps.any() else ticks.received
    if is_commanded:
        dt = _period(times)
    latest, ages, is_stamped = _latest(samples, ticks.received, times)
    age = float(np.median(ages))
    axes = 3 if np.nan_to_num(ticks.values[:, 2]).any() else 2
    motion = samples.values[latest][..., :axes]
    usable = (latest >= 0) & (np.abs(ages - age) < max(_GAP, dt))
    if is_commanded:
        usable &= _obeyed(ticks.values, dt)
    intervals = np.diff(times)
    joined = usable[:-1] & usable[1:] & (np.abs(intervals - dt) < dt / 2)
    sampled = times - ages
    joined &= ~_resets(_completed(motion, sampled, joined), np.diff(sampled), joined)
    motion = _completed(motion, sampled, joined)
    # Each sample is extrapolated to the median age, and the next one to exactly a step later.
    before = _extrapolated(motion[:-1], (ages - age)[:-1])
    after = _extrapolated(motion[1:], (ages - age)[1:] + dt - intervals)
    jerks = ticks.values[:-1, :axes]
    if not is_commanded:
        up = recording.up[latest]
        jerks = np.diff(GRAVITY * up[:, :2] / up[:, 2:].clip(min=0.5), axis=0) / dt
    steps = np.flatnonzero(joined)
    log = FlightLog(
        dt=dt,
        before=before[steps],
        after=after[steps],
        jerks=jerks[steps],
        starts=np.flatnonzero(np.diff(steps, prepend=-2) > 1),
        groups=samples.values.shape[1],
        age=max(age, 0.0) if is_stamped or is_commanded else None,
        is_commanded=is_commanded,
        samples_per_step=float(np.diff(latest)[steps].sum() / max(len(steps), 1)),
    )
    if (count := log.origins(round(2 / dt)).sum()) < _LEAST_STEPS:
        raise InputError(
            f"it has only {count} usable control steps, and at least {_LEAST_STEPS} are needed: "
            "record a minute or more of flight. Unbroken stretches under 3 s do not count"
        )
    return log


def _period(times: Array) -> float:
    """Return the control period, rounded to two digits if that changes it by under 1%."""
    intervals = np.diff(times)
    typical = np.quantile(intervals, 0.5, method="lower")
    if typical <= 0:
        raise InputError("the commands' stamps do not advance")
    step = float(intervals[np.abs(intervals - typical) < typical / 2].mean())
    rounded = float(f"{step:.2g}")
    return rounded if abs(rounded - step) < 0.01 * step else float(f"{step:.3g}")


def _ticks_for(samples: Series, dt: float) -> Series:
    """Return the ticks at which a controller would have used these samples."""
    times = samples.received
    if samples.stamps.any() and abs(np.median(times - samples.stamps)) > _SAME_CLOCK:
        times = samples.stamps  # The recorder's clock is not the flight's, and may run slower.
    intervals = np.diff(times)
    breaks = np.flatnonzero((intervals < 0) | (intervals > 2 * _GAP)) + 1
    stamps = []
    received = []
    for run in np.split(np.arange(len(times)), breaks):
        stamps.append(np.arange(times[run[0]], times[run[-1]] + dt / 2, dt))
        received.append(np.interp(stamps[-1], times[run], samples.received[run]))
    whole = np.concatenate(stamps)
    return Series(np.concatenate(received), whole, np.zeros((len(whole), 3)))


def _latest(samples: Series, received: Array, times: Array) -> tuple[Indices, Array, bool]:
    """Return each tick's latest sample, its age, and whether stamps and recorder share a clock."""
    shared = abs(np.median(received - times)) < _SAME_CLOCK
    if np.abs(received - times).max() < _GAP:
        received = times  # A command that was slow to reach the recorder saw no newer sample.
    latest = np.searchsorted(samples.received, received + 1e-5, "right") - 1
    ages = times - samples.stamps[latest]
    if not samples.stamps.any() or not -_FUTURE < np.median(ages) < _SAME_CLOCK:
        rate = np.median(np.diff(times)) / max(np.median(np.diff(received)), 1e-9)
        return latest, rate * (received - samples.received[latest]), False
    # A tick saw no sample from its future. Step back over a gap's worth of them, at up to 100 Hz.
    for _ in range(round(_GAP * 100)):
        latest = latest - ((ages < -1e-3) & (latest > 0))
        ages = times - samples.stamps[latest]
    return latest, ages, bool(shared)


def _obeyed(jerks: Array, dt: float) -> Mask:
    """Return the commands that were flown: not the zeros around a flight, nor a hand-back."""
    zero = ~jerks.any(axis=1)
    run = np.cumsum(~zero)  # Zeros that follow each other share a number.
    is_long = np.bincount(run, zero)[run] * dt >= _IDLE_SECONDS
    idle = is_long | (run == 0) | (run == run[-1])
    index = np.arange(len(jerks))
    next_idle = np.minimum.accumulate(np.where(zero & idle, index, np.inf)[::-1])[::-1]
    return np.asarray(np.isfinite(jerks).all(axis=1) & ((next_idle - index) * dt > _BLIND_SECONDS))


def _resets(motion: Array, intervals: Array, joined: Mask) -> Mask:
    """Return the steps across which the position or the velocity jumps."""
    if not joined.any():
        return joined
    change = np.diff(motion[:, :2], axis=0)
    change[:, 0] -= intervals[:, None] * (motion[1:, 1] + motion[:-1, 1]) / 2
    sigma = _SIGMAS_PER_MEDIAN * np.median(np.abs(change[joined]), axis=0)
    is_jump = np.abs(change) > np.maximum(_RESET_SIGMAS * sigma, _RESET_SIZES)
    return np.asarray(is_jump.any(axis=(1, 2)))


def _completed(motion: Array, times: Array, joined: Mask) -> Array:
    """Add the derivatives that are not measured, by central differences within each segment."""
    index = np.arange(len(times))
    first = index - np.append(False, joined)
    last = index + np.append(joined, False)
    seconds = (times[last] - times[first])[:, None, None]
    while motion.shape[1] < 3:
        slope = (motion[last, -1:] - motion[first, -1:]) / np.where(seconds > 1e-3, seconds, np.inf)
        motion = np.concatenate([motion, slope], axis=1)
    return motion


def _extrapolated(motion: Array, seconds: Array) -> Array:
    """Return the motion so many seconds later, at constant acceleration."""
    p, v, a = motion.swapaxes(0, 1)
    t = seconds[:, None]
    return np.stack([p + v * t + a * t**2 / 2, v + a * t, a], axis=1)
