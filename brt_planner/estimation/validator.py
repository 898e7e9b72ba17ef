"""Checking state estimates as they arrive, and keeping the latest good one."""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.linalg import block_diag

from brt_planner.estimation.readings import Acceleration, FullState, Odometry, in_world, repaired
from brt_planner.problem.bounds import LARGEST_VALUE
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, as_covariance
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Notice

#: An estimate is stale this many seconds after it came (or 1.5 steps, if that is longer).
STALE_SECONDS = 0.35
#: No quadrotor is this far from its goal (m), this fast (m/s) or accelerates so hard (m/s²).
ABSURD = (1e5, 340.0, 1e3)
#: The names that are taken for the world frame when the user gives none.
WORLD_FRAMES = ("map", "odom", "world")

Reading = FullState | Odometry | Acceleration


@dataclass(frozen=True)
class EstimateSettings:
    """How to read estimates.

    Attributes:
        frame: The world frame. If empty, the first of `WORLD_FRAMES` that odometry comes in.
        twist_in_world: Whether the driver puts velocity in the world frame, against the rule.
        continuous: Whether estimates are a real vehicle's even if they come just once a step.
        default_cov: One variance, or one for each entry of the state, used where an estimate
            gives none. If empty: the error of the scenario's estimator, or else the goal's.
    """

    frame: str = ""
    twist_in_world: bool = False
    continuous: bool = False
    default_cov: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Sample:
    """The first entries of the state (all, or all but the accelerations) at `time`."""

    time: float
    values: Array
    cov: Array
    from_odometry: bool


class EstimateValidator:
    """Turns readings of either form into samples, and drops and reports the bad ones."""

    def __init__(self, scenario: Scenario, settings: EstimateSettings | None = None) -> None:
        settings = settings or EstimateSettings()
        system = scenario.system
        self.frame = settings.frame.lstrip("/")
        self.sample: Sample | None = None
        self.first_heard, self.dropped = np.inf, Notice()
        self.timeout = max(STALE_SECONDS, 1.5 * system.dt)
        self._scenario = scenario
        self._settings = settings
        self._default = np.diag(_assumed_cov(scenario, settings.default_cov))
        self._heard = self._counted = -np.inf
        self._intervals: deque[float] = deque(maxlen=15)
        self._odometry: Odometry | None = None
        self._acceleration: tuple[float, Array, Array] | None = None

    def hear(self, now: float, reading: Reading) -> None:
        """Take in one reading."""
        try:
            if isinstance(reading, FullState):
                self._keep(now, self._from_state(now, reading))
            elif not self._scenario.system.axes:
                raise InputError("this scenario's model has no axes, so give it state/mean")
            elif isinstance(reading, Acceleration):
                self._hear_acceleration(now, reading)
            else:
                self._hear_odometry(now, reading)
        except InputError as error:
            self.dropped.post(now, f"dropped an estimate: {error}")

    def is_fresh(self, now: float) -> bool:
        """Whether a good estimate came lately, and since time last ran backwards."""
        return -self._scenario.system.dt <= now - self._heard <= self.timeout

    @property
    def is_settled(self) -> bool:
        """Whether enough estimates have come to know their rate."""
        return len(self._intervals) >= 2

    @property
    def is_stepped(self) -> bool:
        """Whether estimates come once a step, as the stepped model's do, and not a vehicle's."""
        dt = self._scenario.system.dt
        if self._settings.continuous:
            return False
        return not self.is_settled or abs(median(self._intervals) - dt) < 0.2 * dt

    @property
    def arrival(self) -> float:
        """When the latest stepped estimate would have come, had it not been held up on its way."""
        ages = np.cumsum([0.0, *reversed(self._intervals)])[:6]
        dt = self._scenario.system.dt
        delay = ((ages + dt / 2) % dt - dt / 2).max()
        return float((self.sample.time if self.sample else 0.0) - min(delay, 0.4 * dt))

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

    def _from_state(self, now: float, state: FullState) -> Sample:
        n = self._scenario.system.n
        if state.mean.shape != (n,):
            raise InputError(f"its mean has {state.mean.size} numbers, not {n}")
        self._check_values(state.mean)
        cov = np.zeros((n, n))
        if state.cov is not None and state.cov.size == n * n:
            cov = state.cov.reshape(n, n)
        elif state.cov is not None:
            self.dropped.post(now, f"dropped a covariance of {state.cov.size} numbers, not {n * n}")
        return Sample(now, state.mean, repaired(cov, self._default), from_odometry=False)

    def _hear_odometry(self, now: float, odometry: Odometry) -> None:
        axes = self._scenario.system.axes
        frame = self.check_frame(odometry.frame)
        if odometry.stamp and self._odometry and odometry.stamp == self._odometry.stamp:
            return  # A repeated message must not keep a dead estimator fresh.
        in_child = not self._settings.twist_in_world and (
            not frame or odometry.child_frame.lstrip("/") != frame
        )
        turn = odometry.rotation() if in_child else np.eye(3)
        default = self._scenario.system.split(self._default)
        parts = [odometry.position[:axes], _turned(odometry.velocity, turn)[:axes]]
        covs = [
            in_world(odometry.position_cov, np.eye(3), default[0]),
            in_world(odometry.velocity_cov, turn, default[1]),
        ]
        if (
            self._acceleration
            and abs(now - self._acceleration[0]) <= 1.5 * self._scenario.system.dt
        ):
            parts.append(self._acceleration[1])
            covs.append(self._acceleration[2])
        values = np.concatenate(parts)
        self._check_values(values)
        self.frame, self._odometry = self.frame or frame, odometry
        if self.sample and not self.sample.from_odometry and self._is_recent(now):
            return  # When both forms arrive, the whole state is the better one.
        # A stamp far from our clock is from another clock, and tells nothing of the age.
        # One a little ahead of it has only overtaken the simulator's /clock.
        is_ours = odometry.stamp and -self._scenario.system.dt <= now - odometry.stamp < 0.5
        measured = odometry.stamp if is_ours else now
        self._keep(now, Sample(measured, values, block_diag(*covs), from_odometry=True))

    def _hear_acceleration(self, now: float, reading: Acceleration) -> None:
        if self._odometry is None:
            return
        system = self._scenario.system
        if reading.frame and reading.frame == self._odometry.child_frame != self._odometry.frame:
            turn = self._odometry.rotation()
        else:
            self.check_frame(reading.frame)
            turn = np.eye(3)
        value = _turned(reading.value, turn)[: system.axes]
        if not (np.abs(value) <= ABSURD[2]).all():
            raise InputError("its acceleration is absurd")
        cov = in_world(reading.cov, turn, self._default[system.acceleration])
        self._acceleration = now, value, cov
        sample = self.sample
        # Odometry and acceleration of one instant are two messages, in either order.
        if sample and sample.from_odometry and 0 <= now - self._heard < system.dt / 2:
            measured = system.position_and_velocity
            values = np.concatenate([sample.values[measured], value])
            whole = block_diag(sample.cov[measured, measured], cov)
            self.sample = Sample(sample.time, values, whole, from_odometry=True)

    def _is_recent(self, now: float) -> bool:
        return 0 <= now - self._heard <= 0.6 * self.timeout

    def _check_values(self, values: Array) -> None:
        if not np.isfinite(values).all():
            raise InputError("it holds NaN or infinity")
        axes, goal = self._scenario.system.axes, self._scenario.goal.mean
        bounds = np.repeat(ABSURD, axes) if axes else np.full(len(goal), LARGEST_VALUE / 1e3)
        if (np.abs(values - goal[: len(values)]) > bounds[: len(values)]).any():
            raise InputError("its values are absurd")

    def _keep(self, now: float, sample: Sample) -> None:
        self._heard, self.first_heard = now, min(now, self.first_heard)
        interval = now - self._counted
        # A stepped simulator may repeat its state between steps. That is not a quicker estimate.
        repeated = self.sample is not None and np.array_equal(sample.values, self.sample.values)
        if repeated and 0 <= interval < 0.9 * self._scenario.system.dt:
            return
        if np.isfinite(interval) and interval >= 0:
            self._intervals.append(interval)
        self.sample, self._counted = sample, now


def _turned(vector: Array, turn: Array) -> Array:
    if not (np.abs(vector) <= LARGEST_VALUE).all():
        raise InputError("it holds NaN, infinity or an absurd value")
    return turn @ vector


def _assumed_cov(scenario: Scenario, given: tuple[float, ...]) -> Array:
    if given:
        return as_covariance(given, scenario.system.n, "default_covariance")
    return scenario.error_cov if scenario.estimator else scenario.goal.cov
