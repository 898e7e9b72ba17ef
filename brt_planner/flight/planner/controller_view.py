"""What the planner knows of the controller, and so where the vehicle will be when a plan starts."""

import math
from dataclasses import dataclass

import numpy as np

from brt_planner.estimation.observer import Observer
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.message import recertify
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import TICK_OFFSET, Mode, Tick
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.planning.exploration.sight import wrapped
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.scenario import Scenario

#: Ticks outside the tube that call for a new plan. One alone may be a bad sample.
_TICKS_OUTSIDE = 2


@dataclass(frozen=True, eq=False)
class Forecast:
    """The belief at a tick to come, and the mean's positions from the latest tick until then."""

    time: float
    belief: Gaussian
    path: Array


class ControllerView:
    """Follows the controller's ticks and policies, or the estimates alone while it is silent.

    Attributes:
        last: The latest tick. While no controller is heard, its mode is `WAITING`.
        last_heard: The latest tick that came from a controller.
    """

    def __init__(self, scenario: Scenario, validator: EstimateValidator) -> None:
        self.last: Tick | None = None
        self.last_heard: Tick | None = None
        self.observer = Observer(scenario, validator)
        self._scenario = scenario
        self._validator = validator
        # The controller reports each policy once, so an assumed one must not overwrite it.
        self._reported: TrackingMonitor | None = None
        self._flown: TrackingMonitor | None = None
        self._ticks_outside = 0
        self._checked_against = scenario
        self._heard_at = -math.inf
        self._observed_at = -math.inf

    @property
    def policy(self) -> TimedPolicy | None:
        """The policy that is being flown, as far as is known."""
        return self._flown.policy if self._flown else None

    @property
    def is_in_tube(self) -> bool:
        """Whether the vehicle keeps to that policy."""
        return self._ticks_outside < _TICKS_OUTSIDE

    @property
    def has_arrived(self) -> bool:
        """Whether the policy is over, with the latest state inside its tube."""
        policy = self.policy
        last = self.last
        return bool(policy and last and policy.is_over(last.time) and not self._ticks_outside)

    @property
    def is_under_way(self) -> bool:
        """Whether the controller flies anything but a hold."""
        return bool(self.last and self.last.mode in (Mode.FLYING, Mode.BRAKING, Mode.RETURNING))

    @property
    def yaw(self) -> float:
        """Where the nose points: as measured, or as commanded if the estimate does not say."""
        return self._validator.yaw or (self.last.heading if self.last else 0.0)

    @property
    def yaw_lag(self) -> float:
        """The radians by which the commanded heading is ahead of the nose."""
        return wrapped(self.last.heading - self.yaw) if self.last else 0.0

    @property
    def position_deviation(self) -> float:
        """The largest standard deviation of the position that the policy predicts, in metres."""
        if self._flown is None or self.last is None or not self._scenario.system.axes:
            return 0.0
        position = self._scenario.system.position
        cov = self._flown.cov(self.last.time, self.last.noise_scale)
        return float(max_sigma(cov[position, position]))

    def is_heard(self, now: float) -> bool:
        """Whether a tick came lately."""
        return abs(now - self._heard_at) <= self._validator.timeout

    def can_forecast(self, now: float) -> bool:
        """Whether there is a recent state, and the policy that acts on it is known."""
        tick = self.last
        if tick is None or abs(now - tick.time) > self._validator.timeout:
            return False
        takes_no_plan = tick.mode in (Mode.STANDBY, Mode.BLIND) or tick.is_returning
        if takes_no_plan or not tick.is_warm:
            return False
        known = self.policy.start if self.policy else None
        return tick.mode is Mode.WAITING or tick.policy_start == known

    def hear_tick(self, now: float, tick: Tick) -> None:
        """Take the state that the controller acted on."""
        self._heard_at = now
        self._flown = self._reported
        self.last_heard = tick
        self._see(tick)

    def hear_policy(self, policy: TimedPolicy) -> None:
        """Take the policy that the controller flies."""
        self._flown = self._reported = TrackingMonitor(self._scenario, policy)
        self._ticks_outside = 0

    def observe(self, now: float, sent: TimedPolicy | None) -> None:
        """With no controller heard, use the estimates alone and assume that `sent` is flown."""
        system = self._scenario.system
        sample = self._validator.sample
        if sample is None or self.is_heard(now) or 0 <= now - self._observed_at < system.dt:
            return
        self._observed_at = now
        self.observer.reset()
        time = sample.time + TICK_OFFSET * system.dt if self._validator.is_stepped else now
        if (state := self.observer.tick(time, np.zeros(system.m))) is not None:
            self._see(Tick(time, Mode.WAITING, state))
        if sent and sent is not self.policy and sent.step(now) >= 0:
            self._flown = TrackingMonitor(self._scenario, sent)
            self._checked_against = self._scenario  # The map may have changed since its query.

    def drops_plan(self, now: float, scenario: Scenario, *, can_see: bool) -> bool:
        """With no controller heard, drop a plan if a new map blocks it, or if the map is lost."""
        flown = self._flown
        if flown is None or not flown.policy.is_plan or self.is_heard(now):
            return False
        holds = can_see or flown.policy.is_over(now)
        if scenario is not self._checked_against:
            self._checked_against = scenario
            try:
                recertify(flown.policy, scenario, (now, flown.cov(now, 1.0)))
            except Refusal:
                holds = False
        self._flown = flown if holds else None
        return not holds

    def forecast(self, now: float, lead: float) -> Forecast:
        """Return the forecast for the first tick that is at least `lead` seconds ahead.

        With no controller heard, the vehicle is taken to coast.
        """
        assert self.last is not None
        scenario = self._scenario
        system = self._scenario.system
        a_tick = self.last.time
        if self._validator.is_stepped:  # With one estimate a step, ticks come just after them.
            a_tick = self._validator.arrival + TICK_OFFSET * system.dt
        time = a_tick + math.ceil((now + lead - a_tick) / system.dt - 1e-6) * system.dt
        mean = self.last.state
        cov = self.observer.state_cov()
        path = [mean[system.position]]
        for ahead in range(round((time - self.last.time) / system.dt)):
            closed = system.A
            u = np.zeros(system.m)
            if self.policy and self.is_heard(now):
                k = max(self.policy.step(self.last.time), 0) + ahead
                closed = system.A + system.B @ self.policy.gain(k)
                u = scenario.limits.clip(self.policy.command(k, mean))
            mean = system.A @ mean + system.B @ u
            cov = closed @ cov @ closed.T + self.last.noise_scale**2 * scenario.process_cov
            path.append(mean[system.position])
        return Forecast(time, Gaussian(mean, (cov + cov.T) / 2), np.array(path))

    def _see(self, tick: Tick) -> None:
        self.last = tick
        cov = self.observer.state_cov()
        flown = self._flown
        is_outside = flown and flown.offset(tick.time, tick.state, cov, tick.noise_scale) > 1
        self._ticks_outside = self._ticks_outside + 1 if is_outside else 0
