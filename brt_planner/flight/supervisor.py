"""The controller's state machine: estimates and messages in, one command out at each tick."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from brt_planner.estimation.observer import Observer
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.brake import brake, lacks_margin
from brt_planner.flight.message import check_plan, decode
from brt_planner.flight.policy import ControllerMessage, Stop, TimedPolicy
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Notice, Status
from brt_planner.steering.hold import hold_law

#: With one estimate a step, a tick waits this share of a step past the estimate's usual time.
TICK_OFFSET = 0.3
#: A plan is given up at once this many tube widths from its mean...
LOST_WIDTHS = 2.0
#: ...or after this many seconds outside the tube, in which the planner could have replaced it.
GRACE_SECONDS = 0.8
#: A message from further in the future than this many seconds is from another clock.
FUTURE_SECONDS = 10.0


class Mode(IntEnum):
    """What the supervisor is doing."""

    WAITING = 0  #: No estimate has come yet. There are no commands.
    STANDBY = 1  #: Someone else flies the vehicle. Commands are zero.
    BRAKING = 2  #: There is no plan.
    HOVERING = 3  #: Braking is over.
    FLYING = 4  #: Following a plan.
    HOLDING = 5  #: The plan is over, and its hold law keeps the goal.
    BLIND = 6  #: The estimate is stale. Jerk brakes by dead reckoning, and is then zero.


@dataclass(frozen=True, eq=False)
class Command:
    """What to do until the next tick.

    Attributes:
        jerk: The control, finite and inside the limits.
        accel: The acceleration to reach one step from now: the sum of the jerks, which also
            absorbs a steady wind. None when the estimate is stale, or the model has no axes.
    """

    jerk: Array
    accel: Array | None


@dataclass(frozen=True, eq=False)
class Tick:
    """The time, mode and state of one tick, and the start time of the policy flown."""

    time: float
    mode: Mode
    state: Array
    policy_start: float = 0.0


class Supervisor:
    """Flies certified plans, and brakes to a hover whenever it has none that it can trust.

    Give estimates to `validator.hear` and messages to `receive`. Call `tick` at `due`, or sooner.

    Attributes:
        engaged: Whether the vehicle obeys the commands. An autopilot's bridge sets it.
        last: The latest tick.
    """

    def __init__(self, scenario: Scenario, settings: EstimateSettings | None = None) -> None:
        self.scenario = scenario
        self.validator = EstimateValidator(scenario, settings)
        self.observer = Observer(scenario, self.validator)
        self.engaged = True
        self.last: Tick | None = None
        self.refused = Notice()
        self._tracking: TrackingMonitor | None = None
        self._waiting: list[ControllerMessage] = []
        self._newest = -math.inf
        self._last_in_tube = 0.0
        self._cause = ""
        self._may_back_away = False
        self._jerk = np.zeros(scenario.system.m)
        self._accel: Array | None = None
        self._hold = hold_law(scenario)

    @property
    def mode(self) -> Mode:
        """The mode of the latest tick."""
        return self.last.mode if self.last else Mode.WAITING

    @property
    def policy(self) -> TimedPolicy | None:
        """The plan or the braking manoeuvre being flown."""
        return self._tracking.policy if self._tracking else None

    @property
    def due(self) -> float:
        """The time of the next tick. Ticks fall on the steps of the plan."""
        dt = self.scenario.system.dt
        if self.last is None:
            return self.validator.first_heard + TICK_OFFSET * dt * self.validator.is_stepped
        usual = self.last.time + dt
        for message in self._waiting:
            if isinstance(message, TimedPolicy) and message.step(usual) >= 0:
                return message.start + message.step(usual) * dt
        return usual

    def receive(self, now: float, data: Array) -> None:
        """Take a `controller` message, unless it is malformed or fails its certificate."""
        try:
            message = decode(data, self.scenario)
            if isinstance(message, TimedPolicy):
                check_plan(message, self.scenario, self._hold)
        except BrtError as error:
            self._refuse(now, str(error))
        else:
            self._waiting = [*self._waiting[-7:], message]

    def tick(self, now: float) -> Command | None:
        """Return the command if a tick is due, or else None."""
        dt, sample = self.scenario.system.dt, self.validator.sample
        if sample is None:
            return None
        if self.last and now < self.last.time - dt:
            time, steps = now + TICK_OFFSET * dt, 1
            self._tracking, self._newest, self._cause = None, -math.inf, ""
            self._waiting = []
            self.observer.jumps.post(now, "time ran backwards")
        else:
            due = self.due
            awaited = self.validator.is_stepped and due - dt / 2 <= sample.time <= now
            if now < due - 1e-6 and not awaited:
                return None
            time = due + max(math.floor((now - due) / dt + 1e-6), 0) * dt
            steps = round((time - self.last.time) / dt) if self.last else 1
        state = self.observer.tick(time, self._jerk, max(steps, 1))
        assert state is not None
        mode = self._supervise(now, time, state)
        self.last = Tick(time, mode, state, self.policy.start if self.policy else 0.0)
        return self._command(self.last)

    def status(self, now: float) -> Status:
        """Return the mode and the recent faults."""
        mode, policy = self.mode, self.policy
        values = {"mode": mode.name.lower()}
        if policy and self.last and mode is Mode.FLYING:
            values["step"] = f"{policy.step(self.last.time)} of {len(policy.controller)}"
        values["dropped_estimates"] = str(self.validator.dropped.count)
        values["refused_controllers"] = str(self.refused.count)
        level, words = {
            Mode.WAITING: (Level.WARN, "waiting for a state estimate"),
            Mode.STANDBY: (Level.OK, "standing by until the vehicle is handed over"),
            Mode.BRAKING: (Level.OK, "braking"),
            Mode.HOVERING: (Level.OK, "hovering"),
            Mode.FLYING: (Level.OK, "flying the plan"),
            Mode.HOLDING: (Level.OK, "holding the goal"),
            Mode.BLIND: (
                Level.ERROR,
                "the state estimate is stale: braking blind, no command/accel",
            ),
        }[mode]
        if self.last and mode is not Mode.BLIND and not self.validator.is_fresh(now):
            level, words = Level.ERROR, "the state estimate is stale"
        cause = self._cause if mode in (Mode.BRAKING, Mode.HOVERING) else ""
        notices = (self.validator.dropped, self.observer.jumps, self.refused)
        return Status(level, words, values).with_warnings(cause, *(n.text(now) for n in notices))

    def _supervise(self, now: float, time: float, state: Array) -> Mode:
        """Choose the policy and the mode. The first rule that applies decides."""
        if not self.validator.is_fresh(now):
            if self.mode is not Mode.BLIND or not self._tracking:
                self._brake(time, state, "the estimate was stale")
            return Mode.BLIND
        if self.mode is Mode.BLIND:
            self._brake(time, state, self._cause)
        cov = self.observer.state_cov()
        self._take_messages(now, time, state, cov)
        if not self.engaged:
            self._tracking, self._cause = None, ""
            return Mode.STANDBY
        offset = self._tracking.offset(time, state, cov) if self._tracking else math.inf
        if offset <= 1:
            self._last_in_tube = time
        elif offset > LOST_WIDTHS or time - self._last_in_tube > GRACE_SECONDS:
            on_plan = self.policy and self.policy.is_plan
            self._brake(time, state, "the vehicle left its tube" if on_plan else self._cause)
        policy = self.policy
        assert policy is not None
        if policy.is_plan:
            return Mode.HOLDING if policy.is_over(time) else Mode.FLYING
        if not policy.is_over(time):
            return Mode.BRAKING
        if self._may_back_away and lacks_margin(self.scenario, self._hold, policy.goal, cov):
            away = brake(self.scenario, self._hold, time, policy.hold.mean, cov=cov)
            self._tracking = TrackingMonitor(self.scenario, away)
        self._may_back_away = False
        return Mode.HOVERING

    def _take_messages(self, now: float, time: float, state: Array, cov: Array) -> None:
        """Judge the waiting messages by the clock, newest last, and begin those that are due."""
        messages, self._waiting = sorted(self._waiting, key=lambda message: message.issued), []
        for message in messages:
            if isinstance(message, Stop):  # It is always safe to obey, whatever its time.
                self._newest = max(self._newest, min(message.issued, now))
                self._waiting, self._cause = [], ""
                if self.policy and self.policy.is_plan:
                    self._brake(time, state, "")
            elif max(message.issued, message.start) > now + FUTURE_SECONDS:
                self._refuse(now, "it is from the future: do both nodes use the same clock?")
            elif message.issued < self._newest:
                self._refuse(now, "it is outdated")
            elif message.step(time) < 0:
                self._newest, self._waiting = message.issued, [message]
            else:
                self._waiting = []
                self._begin(now, time, TrackingMonitor(self.scenario, message), state, cov)

    def _begin(
        self, now: float, time: float, tracking: TrackingMonitor, state: Array, cov: Array
    ) -> None:
        if tracking.offset(time, state, cov, whole=tracking.policy.step(time) > 1) > 1:
            self._refuse(now, "it is outdated: the vehicle is not where it should be by now")
        else:
            self._tracking, self._last_in_tube, self._cause = tracking, time, ""
        self._newest = tracking.policy.issued

    def _brake(self, time: float, state: Array, cause: str) -> None:
        plan = self.policy if self.policy and self.policy.is_plan else None
        self._tracking = TrackingMonitor(
            self.scenario, brake(self.scenario, self._hold, time, state, plan)
        )
        self._last_in_tube, self._cause, self._may_back_away = time, cause, True

    def _refuse(self, now: float, cause: str) -> None:
        self.refused.post(now, f"refused a controller message: {cause}")

    def _command(self, tick: Tick) -> Command:
        system, limits, policy = self.scenario.system, self.scenario.limits, self.policy
        jerk = np.zeros(system.m)
        if policy and self.engaged and not (tick.mode is Mode.BLIND and policy.is_over(tick.time)):
            jerk = policy.command(policy.step(tick.time), tick.state)
        self._jerk = limits.clip(np.nan_to_num(jerk, posinf=0.0, neginf=0.0))
        if tick.mode is Mode.BLIND or not system.axes:
            self._accel = None
            return Command(self._jerk, None)
        lower, upper = (side[system.acceleration] for side in limits.state.box())
        if tick.mode is Mode.STANDBY:
            self._accel = np.zeros(system.axes)
        elif self._accel is None:
            self._accel = tick.state[system.acceleration]
        # The sum has more room than the command, so that a brief excess does not lose the wind.
        self._accel = (self._accel + system.dt * self._jerk).clip(2 * lower, 2 * upper)
        return Command(self._jerk, self._accel.clip(lower, upper))
