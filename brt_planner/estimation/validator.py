"""Checking state estimates as they arrive, and keeping the latest good one."""

from collections import deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from brt_planner.estimation.readings import (
    Acceleration,
    FullState,
    Odometry,
    Reading,
    Reset,
    Sample,
    in_world,
    positive_part,
    repaired,
)
from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_covariance
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Notice

#: An estimate is stale this many seconds after it came (or 1.5 steps, if that is longer).
STALE_SECONDS = 0.35
#: A sample older than this, in seconds, is stale. A scenario with a longer delay gets that delay
#: plus half of this.
_OLDEST_SECONDS = 0.5
#: No estimator is this many seconds late, so an older stamp is from another clock.
OTHER_CLOCK = 30.0
#: No quadrotor is this far from its goal (m), this fast (m/s) or accelerates so hard (m/s²).
ABSURD = (1e5, 340.0, 1e3)
#: The names that are taken for the world frame when the user gives none.
WORLD_FRAMES = ("map", "odom", "world")
#: The most poses that are kept for their slope. At any real rate they cover half a step.
_MOST_POSES = 1000


@dataclass(frozen=True)
class EstimateSettings:
    """How to read estimates.

    Attributes:
        frame: The world frame. If empty, the first of `WORLD_FRAMES` that odometry comes in.
        twist_in_world: Whether the driver puts velocity in the world frame, against the rule.
        continuous: Whether whole states are a real vehicle's even if they come just once a step.
        stepped: Whether estimates are the stepped model's, even if they are odometry.
        position_is_error: Whether a real vehicle's position covariance is an error that persists.
            If not, it is taken for the scatter of the samples, which feedback sees.
        default_cov: One variance, or one for each entry of the state, used where an estimate
            gives none. If empty, the stepped model takes the error of the scenario's estimator,
            or else the goal's covariance, and a real vehicle takes none.
    """

    frame: str = ""
    twist_in_world: bool = False
    continuous: bool = False
    stepped: bool = False
    position_is_error: bool = True
    default_cov: tuple[float, ...] = ()


class EstimateValidator:
    """Turns readings of any form into samples, and drops and reports the bad ones.

    If several forms arrive, a whole state is preferred to odometry, and odometry to a pose.

    Attributes:
        slope: If the latest estimate was a pose, the rough velocity of the poses, on three axes.
        timeout: The seconds without an estimate after which the last one is stale.
        oldest: The age in seconds beyond which a sample is stale when it arrives.
    """

    def __init__(self, scenario: Scenario, settings: EstimateSettings | None = None) -> None:
        settings = settings or EstimateSettings()
        system = scenario.system
        self.frame = settings.frame.lstrip("/")
        self.sample: Sample | None = None
        self.slope: Array | None = None
        self.first_heard = np.inf
        self.dropped = Notice()
        self.other_clock = Notice()
        self.timeout = max(STALE_SECONDS, 1.5 * system.dt)
        self.oldest = max(_OLDEST_SECONDS, scenario.estimate_delay + _OLDEST_SECONDS / 2)
        self._scenario = scenario
        self._system = system
        self._settings = settings
        self._is_always_stepped = settings.stepped or not system.axes
        self._ignores_twist = bool(scenario.estimator and scenario.estimator.is_of_position)
        # The variances that stand in for unknown ones.
        given = as_covariance(settings.default_cov or 0, system.n, "default_covariance")
        assumed = scenario.error_cov if scenario.estimator else scenario.goal.cov
        self._real_default = np.diag(given)
        self._stepped_default = np.diag(given if settings.default_cov else assumed)
        # When a good estimate, a new sample, a whole state and odometry with a twist last came.
        self._heard_at = self._sampled_at = self._state_at = self._twist_at = -np.inf
        self._age = 0.0
        self._resets = 0
        self._poses: deque[tuple[float, Array]] = deque(maxlen=_MOST_POSES)
        self._intervals: deque[float] = deque(maxlen=15)
        self._odometry: Odometry | None = None
        self._acceleration = -np.inf, np.empty(0), np.empty((0, 0))  # Time, value and covariance.

    def hear(self, now: float, reading: Reading) -> None:
        """Take in one reading."""
        try:
            if isinstance(reading, FullState):
                self._hear_state(now, reading)
            elif isinstance(reading, Reset):
                self._resets += 1
                self._poses.clear()
            elif not self._system.axes:
                raise InputError("this scenario's model has no axes, so give it state/mean")
            elif isinstance(reading, Acceleration):
                self._hear_acceleration(now, reading)
            else:
                self._hear_odometry(now, reading)
        except InputError as error:
            self.drop(now, error)

    def drop(self, now: float, error: InputError) -> None:
        """Report an estimate that cannot be used."""
        self.dropped.post(now, f"dropped an estimate: {error}")

    def is_fresh(self, now: float) -> bool:
        """Whether a good estimate came lately, and since time last ran backwards."""
        is_recent = -self._system.dt <= now - self._heard_at <= self.timeout
        return is_recent and not self.is_too_old

    def staleness(self) -> str:
        """Return the message for an estimate that is not fresh."""
        age = f": its stamp is {self._age:.2f} s old" if self.is_too_old else ""
        return f"the state estimate is stale{age}"

    @property
    def is_too_old(self) -> bool:
        """Whether the latest sample was already too old to use when it arrived."""
        return self._age > self.oldest

    @property
    def reports_error(self) -> bool:
        """Whether the samples' position covariance is an error that feedback cannot see."""
        return self._settings.position_is_error and not self.is_stepped

    @property
    def position_error_cov(self) -> Array:
        """The position's persistent error: the latest sample's, and at least the scenario's."""
        least = self._scenario.position_error_cov
        position = self._system.position
        if self.sample is None or not self.reports_error:
            return least
        return least + positive_part(self.sample.cov[position, position] - least)

    @property
    def is_settled(self) -> bool:
        """Whether enough estimates have come to know their rate."""
        return len(self._intervals) >= 2

    @property
    def is_stepped(self) -> bool:
        """Whether estimates are the stepped model's: whole states that come once a step."""
        return self._is_stepped(self.sample is not None and self.sample.from_odometry)

    @property
    def arrival(self) -> float:
        """When the latest stepped estimate would have come without jitter, from the last six."""
        ages = np.cumsum([0.0, *reversed(self._intervals)])[:6]
        dt = self._system.dt
        delay = ((ages + dt / 2) % dt - dt / 2).max()
        return float((self.sample.time if self.sample else 0.0) - min(delay, 0.4 * dt))

    @property
    def child_frame(self) -> str:
        """The vehicle's own frame, as the odometry names it."""
        return self._odometry.child_frame.lstrip("/") if self._odometry else ""

    @property
    def yaw(self) -> float:
        """Where the nose points, in radians from east. It is 0 if no orientation is known."""
        return self._odometry.yaw() if self._odometry else 0.0

    def check_frame(self, frame: str) -> str:
        """Return a frame's name if it is the world frame or empty, or else raise `InputError`."""
        name = frame.lstrip("/")
        if not name or name == self.frame:
            return name
        if self.frame:
            raise InputError(f"it is in the frame '{name}', not '{self.frame}'")
        if name.rpartition("/")[2] not in WORLD_FRAMES:
            raise InputError(
                f"it is in the frame '{name}'; if that is the ENU world frame, "
                "name it in the parameter 'frame'"
            )
        return name

    def _hear_state(self, now: float, state: FullState) -> None:
        n = self._system.n
        axes = self._system.axes
        if state.mean.shape != (n,):
            raise InputError(f"its mean has {state.mean.size} numbers, not {n}")
        bounds = np.repeat(ABSURD, axes) if axes else LARGEST_VALUE / 1e3
        _checked(state.mean, bounds, self._scenario.goal.mean)
        cov = np.zeros((n, n))
        if state.cov is not None and state.cov.size == n * n:
            cov = state.cov.reshape(n, n)
        elif state.cov is not None:
            self.dropped.post(now, f"dropped a covariance of {state.cov.size} numbers, not {n * n}")
        cov = repaired(cov, self._default(from_odometry=False))
        self._state_at = now
        self._keep(now, Sample(now, state.mean, cov, from_odometry=False, resets=self._resets))

    def _hear_odometry(self, now: float, odometry: Odometry) -> None:
        """Take odometry or a pose, unless a better form is arriving."""
        system = self._system
        last = self._odometry
        if odometry.is_pose and self._is_recent(now, max(self._twist_at, self._state_at)):
            return
        if last and np.isinf(self._twist_at) and not odometry.is_pose:
            # Poses that only happened to come first must not decide the odometry's frame.
            self.frame = self._settings.frame.lstrip("/")
            last = None
        frame = self.check_frame(odometry.frame)
        if odometry.stamp and last and odometry.stamp == last.stamp:
            return  # A repeated message must not keep a dead estimator fresh.
        goal = self._scenario.goal.mean[system.position]
        position = _checked(odometry.position[: system.axes], ABSURD[0], goal)
        time = self._measured_at(now, odometry.stamp)
        position_default, velocity_default, _ = system.split(self._default(from_odometry=True))
        if is_pose := odometry.is_pose or self._ignores_twist:
            velocity = self._slope(time, odometry.position)
            velocity_cov = np.diag(velocity_default)
        else:
            is_world = bool(frame) and odometry.child_frame.lstrip("/") == frame
            turn = np.eye(3) if is_world or self._settings.twist_in_world else odometry.rotation()
            velocity = turn @ _checked(odometry.velocity, ABSURD[1])
            velocity_cov = in_world(odometry.velocity_cov, turn, velocity_default)
        self.frame = self.frame or frame
        self._odometry = odometry
        self.slope = velocity if is_pose else None
        if not odometry.is_pose:
            self._twist_at = now
        if velocity is not None and not self._is_recent(now, self._state_at):
            position_cov = in_world(odometry.position_cov, np.eye(3), position_default)
            cov = _joined(position_cov, velocity_cov)
            values = np.append(position, velocity[: system.axes])
            sample = Sample(time, values, cov, True, is_pose, self._resets)
            self._keep(now, self._with_acceleration(now, sample))

    def _slope(self, time: float, position: Array) -> Array | None:
        """Return the velocity of the poses over the last half step, or None if there are none."""
        poses = self._poses
        span = self._system.dt / 2
        if poses and not -span <= time - poses[-1][0] <= self.timeout:
            poses.clear()
        poses.append((time, position))
        while len(poses) > 1 and time - poses[1][0] >= span:
            poses.popleft()
        then, before = poses[0]
        return (position - before) / (time - then) if time - then >= span else None

    def _hear_acceleration(self, now: float, reading: Acceleration) -> None:
        if self._odometry is None:
            return
        system = self._system
        if reading.frame and reading.frame == self._odometry.child_frame != self._odometry.frame:
            turn = self._odometry.rotation()
        else:
            self.check_frame(reading.frame)
            turn = np.eye(3)
        value = (turn @ _checked(reading.value, ABSURD[2]))[: system.axes]
        cov = in_world(reading.cov, turn, self._default(from_odometry=True)[system.acceleration])
        self._acceleration = now, value, cov
        # Odometry and acceleration of one instant are two messages, in either order.
        if self.sample and self.sample.from_odometry and 0 <= now - self._heard_at < system.dt / 2:
            self.sample = self._with_acceleration(now, self.sample)

    def _with_acceleration(self, now: float, sample: Sample) -> Sample:
        """Return odometry's sample with the latest acceleration, if one came within 1.5 steps."""
        motion = self._system.position_and_velocity
        heard, value, cov = self._acceleration
        if sample.is_pose or abs(now - heard) > 1.5 * self._system.dt:
            return sample
        values = np.append(sample.values[motion], value)
        return replace(sample, values=values, cov=_joined(sample.cov[motion, motion], cov))

    def _is_stepped(self, from_odometry: bool) -> bool:
        if self._is_always_stepped:
            return True
        if self._settings.continuous or from_odometry:
            return False
        dt = self._system.dt
        return not self.is_settled or abs(median(self._intervals) - dt) < 0.2 * dt

    def _default(self, *, from_odometry: bool) -> Array:
        return self._stepped_default if self._is_stepped(from_odometry) else self._real_default

    def _measured_at(self, now: float, stamp: float) -> float:
        # A stamp a little ahead of the clock has only overtaken the simulator's /clock.
        if stamp and -self._system.dt <= now - stamp < OTHER_CLOCK:
            return stamp
        if stamp:
            self.other_clock.post(now, "the stamps are from another clock, and are ignored")
        return now

    def _is_recent(self, now: float, heard: float) -> bool:
        """Whether a form is still arriving. If not, the next takes over before the timeout."""
        return 0 <= now - heard <= 0.6 * self.timeout

    def _keep(self, now: float, sample: Sample) -> None:
        self._heard_at = now
        self.first_heard = min(now, self.first_heard)
        self._age = now - sample.time
        interval = now - self._sampled_at
        # A stepped simulator may repeat its state between steps. That is not a quicker estimate.
        repeated = self.sample is not None and np.array_equal(sample.values, self.sample.values)
        may_step = self._is_always_stepped or not sample.from_odometry
        if repeated and may_step and 0 <= interval < 0.9 * self._system.dt:
            return
        if np.isfinite(interval) and interval >= 0:
            self._intervals.append(interval)
        self.sample = sample
        self._sampled_at = now


def _joined(first: Array, second: Array) -> Array:
    """Return the covariance of two independent parts. scipy's `block_diag` is ten times slower."""
    whole = np.zeros((len(first) + len(second),) * 2)
    size = len(first)
    whole[:size, :size] = first
    whole[size:, size:] = second
    return whole


def _checked(values: Array, bound: Array | float, usual: Array | float = 0.0) -> Array:
    """Return values that are within a bound of the usual ones, or else raise `InputError`."""
    if not np.isfinite(values).all():
        raise InputError("it holds NaN or infinity")
    if (np.abs(values - usual) > bound).any():
        raise InputError("its values are absurd")
    return values
