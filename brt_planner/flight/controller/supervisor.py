"""The controller's state machine: estimates and messages in, one command out at each tick."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.estimation.observer import Observer, Update
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.controller.brake import Braking
from brt_planner.flight.controller.hover import Hover
from brt_planner.flight.controller.inbox import Inbox
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.message import check_hold, decode, recertify
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.flight.promise import PromiseMonitor
from brt_planner.flight.tick import TICK_OFFSET, Command, Mode, Tick
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Notice, Status
from brt_planner.steering.hold import hold_law

#: A policy is given up at once this many tube widths from its mean...
LOST_WIDTHS = 2.0
#: ...or after this many seconds outside the tube, in which the planner could have replaced it.
GRACE_SECONDS = 0.8
#: A hover that is suddenly this fast, in m/s, stops wherever it can instead of returning.
_KICK = 1.0
#: The most acceleration, in m/s², that the command holds against wind, drag and a thrust error.
_LARGEST_DISTURBANCE = 7.0

_WORDS = {
    Mode.WAITING: "waiting for a state estimate",
    Mode.STANDBY: "standing by until the vehicle is handed over",
    Mode.BRAKING: "braking",
    Mode.HOVERING: "hovering",
    Mode.FLYING: "flying the plan",
    Mode.HOLDING: "holding the goal",
    Mode.BLIND: "handed back: braking blind, no command/accel",
}


class Supervisor:
    """Flies certified plans, and brakes to a hover whenever it has none that it can trust.

    Give estimates to `validator.hear`, maps to `map.hear` and messages to `receive`. Call `tick` at
    `due`, or sooner.

    Attributes:
        engaged: Whether the vehicle obeys the commands. An autopilot's bridge sets it.
        flight_requested: Whether the planner is seeking a plan, so that a hover may move for one.
        last: The latest tick.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: EstimateSettings | None = None,
        live_map: LiveMap | None = None,
    ) -> None:
        self.scenario, self._hold = scenario, hold_law(scenario)
        self.map = live_map or LiveMap(scenario)
        self.validator = EstimateValidator(scenario, settings)
        self.observer = Observer(scenario, self.validator)
        self.engaged, self.flight_requested = True, False
        self.last: Tick | None = None
        self._promise = PromiseMonitor(scenario, self._hold, self.validator, self.map)
        self._inbox, self._events, self._collision = Inbox(), Notice(), Notice()
        self._tracking: TrackingMonitor | None = None
        self._certified_for = self._promise.conditions
        self._hover = Hover(scenario, self._hold)
        self._last_in_tube = 0.0
        self._cause, self._jumped_at = "", -math.inf
        self._command = Command(np.zeros(scenario.system.m), None)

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
        return self._inbox.aligned(self.last.time + dt)

    def receive(self, now: float, data: Array) -> None:
        """Take a `controller` message, unless it is malformed or fails its certificate."""
        try:
            message = decode(data, self.scenario)
            if isinstance(message, TimedPolicy):
                check_hold(message, self.scenario, self._hold)
                # The map may change before it starts, and is judged then.
                conditions = replace(self._promise.conditions, cells=LiveCells())
                recertify(message, conditions.applied_to(self.scenario))
        except BrtError as error:
            self._inbox.refuse(now, str(error))
        else:
            self._inbox.put(message)

    def tick(self, now: float) -> Command | None:
        """Return the command if a tick is due, or else None."""
        dt, sample = self.scenario.system.dt, self.validator.sample
        if sample is None:
            return None
        if self.last and now < self.last.time - dt:
            time, steps = now + TICK_OFFSET * dt * self.validator.is_stepped, 1
            self._tracking, self._cause, self._jumped_at = None, "", min(self._jumped_at, now)
            self._inbox.reset()
            self._events.post(now, "time ran backwards")
        else:
            due = self.due
            awaited = self.validator.is_stepped and due - dt / 2 <= sample.time <= now
            if now < due - 1e-6 and not awaited:
                return None
            time = due + max(math.floor((now - due) / dt + 1e-6), 0) * dt
            steps = round((time - self.last.time) / dt) if self.last else 1
        self.map.poll()
        self.observer.is_deaf = bool(self._promise.fault) and self.engaged
        state = self.observer.tick(time, self._command.jerk, max(steps, 1))
        assert state is not None
        mode = self._supervise(now, time, state)
        self.last = Tick(
            time,
            mode,
            state,
            self.policy.start if self.policy else 0.0,
            self._promise.conditions.noise_scale,
            is_warm=self.observer.is_warm,
            has_jumped=math.isfinite(self._jumped_at),
        )
        self._command = self._next_command(self.last)
        return self._command

    def status(self, now: float) -> Status:
        """Return the mode, the promise and the recent faults."""
        mode, policy, validator = self.mode, self.policy, self.validator
        promise = self._promise.status(self._staleness(now) if self.last else "")
        values = {"mode": mode.name.lower()}
        if policy and self.last and mode is Mode.FLYING:
            values["step"] = f"{policy.step(self.last.time)} of {len(policy.controller)}"
        values["dropped_estimates"] = str(validator.dropped.count)
        values["refused_controllers"] = str(self._inbox.refused.count)
        own = {Mode.WAITING: Level.WARN, Mode.BLIND: Level.ERROR}.get(mode, Level.OK)
        cause = self._cause if mode in (Mode.BRAKING, Mode.HOVERING) else ""
        notices = (validator.dropped, validator.other_clock, self._events, self._inbox.refused)
        collision = self._collision.text(now)
        status = Status(own, _WORDS[mode], values).joined(
            promise,
            Status(Level.ERROR if collision else Level.OK, collision),
            self.map.status(now, self.observer.state),
        )
        return status.with_warnings(cause, *(each.text(now) for each in notices))

    def _staleness(self, now: float) -> str:
        if not self.validator.is_fresh(now):
            return self.validator.staleness()
        if self.observer.is_frozen:
            return "the state estimate is stale: it repeats, though the vehicle must have moved"
        return ""

    def _supervise(self, now: float, time: float, state: Array) -> Mode:
        """Choose the policy and the mode. The first rule that applies decides."""
        promise = self._promise
        if not self.engaged:  # A human has the vehicle, and may hand it over afresh.
            promise.fault = ""
        promise.update(self.observer, obeyed=self.engaged and self.mode is not Mode.BLIND)
        if self.mode in (Mode.BRAKING, Mode.HOVERING):
            promise.hear_hover(self.observer, self._command.accel)
        is_measured = self.observer.update is not Update.NONE and not self._was_kicked(state)
        if is_measured and self._hover.has_strayed(state, promise.velocities(state)):
            promise.void("the hover cannot keep its place: is a lag or a delay unknown?")
            self._tracking = None
        if promise.fault or self._staleness(now):
            if self.mode is not Mode.BLIND or not self._tracking:
                self.observer.state = promise.credible(state)
                self._brake(time, self.observer.state, "the estimate was stale")
            return Mode.BLIND
        if self.observer.update is Update.RELOCATED:
            self._jumped_at = now
            self._brake(time, state, "the estimate jumped", follow=False)
        elif self.mode is Mode.BLIND:
            self._brake(time, state, self._cause)
        can_see = self.map.status(now, state).level is Level.OK
        self._obey_messages(now, time, state, can_see=can_see)
        if not self.engaged:
            self._tracking, self._hover.place, self._cause = None, None, ""
            return Mode.STANDBY
        policy = self._watch(now, time, state)
        if policy.is_plan and (policy.is_leg if policy.is_over(time) else not can_see):
            policy = self._brake(time, state, "")
        if policy.is_plan:
            return Mode.HOLDING if policy.is_over(time) else Mode.FLYING
        if not self._hover.begin(time, policy):
            self._watch_stop(now, time, state, policy)
            return Mode.BRAKING
        is_waiting = self.flight_requested and can_see and policy.is_over(time)
        cov = self.observer.state_cov()
        place = self._hover.clearer_place(time, promise.conditions, cov, is_waiting=is_waiting)
        if place is not None:
            self._move(time, state, place)
        return Mode.HOVERING

    def _obey_messages(self, now: float, time: float, state: Array, *, can_see: bool) -> None:
        for message in self._inbox.due(now, time):
            if isinstance(message, Stop):
                if message.issued >= self._jumped_at:  # The planner has heard of the jump.
                    self._jumped_at = -math.inf
                if self.policy and self.policy.is_plan:
                    self._brake(time, state, "")
                self._cause = ""
                continue
            tracking = TrackingMonitor(self.scenario, message)
            if math.isfinite(self._jumped_at):
                self._inbox.refuse(now, "the estimate has jumped, and no stop has come since")
            elif not can_see:
                self._inbox.refuse(now, "there is no map to certify it against")
            elif self._offset(tracking, time, state, whole=message.step(time) > 1) > 1:
                self._inbox.refuse(
                    now, "it is outdated: the vehicle is not where it should be by now"
                )
            elif lapse := self._lapse(tracking, time):
                self._inbox.refuse(now, lapse)
            else:
                self._fly(time, tracking, "")

    def _watch(self, now: float, time: float, state: Array) -> TimedPolicy:
        """Give up a policy that no longer holds, and return the one to fly."""
        tracking, place = self._tracking, self._hover.place
        offset = self._offset(tracking, time, state) if tracking else math.inf
        if offset <= 1:
            self._last_in_tube = time
        is_lost = offset > LOST_WIDTHS or time - self._last_in_tube > GRACE_SECONDS
        if tracking and tracking.policy.is_plan:
            if is_lost:
                self._brake(time, state, "the vehicle left its tube")
            elif self._promise.conditions.exceed(self._certified_for) and (
                lapse := self._lapse(tracking, time)
            ):
                self._brake(time, state, lapse)
            elif tracking.nears_contact(time, state, self.map.scenario):
                self._brake(time, state, "the vehicle drifted toward an obstacle")
        elif is_lost and tracking and place is not None and not self._was_kicked(state):
            self._events.post(now, "the hover left its tube, and returns to its place")
            self._move(time, state, place)
            self._hover.place = place
        elif is_lost:
            self._brake(time, state, self._cause)
        assert self.policy is not None
        return self.policy

    def _watch_stop(self, now: float, time: float, state: Array, stop: TimedPolicy) -> None:
        """Replace a stop that has come to be blocked, and report one that has no way out."""
        if not self._braking.touches(time, state, stop):
            return
        if stop.start < time and not self._collision.text(now):
            self._watch_stop(now, time, state, self._brake(time, state, self._cause))
        else:
            self._collision.post(now, "no stop keeps clear, even at the full limits")

    @property
    def _braking(self) -> Braking:
        return Braking(self.map.scenario, self._hold)

    def _offset(
        self, tracking: TrackingMonitor, time: float, state: Array, whole: bool = False
    ) -> float:
        scale = self._promise.conditions.noise_scale
        return tracking.offset(time, state, self.observer.state_cov(), scale, whole=whole)

    def _lapse(self, tracking: TrackingMonitor, time: float) -> str:
        """Certify the rest of a plan under the present conditions. Return why it fails, or ''."""
        conditions = self._promise.conditions
        rest = time, tracking.cov(time, conditions.noise_scale)
        try:
            recertify(tracking.policy, conditions.applied_to(self.scenario), rest)
        except BrtError as error:
            present = "map, noise" if conditions.cells.blocked else "noise"
            return f"with the present {present} and position error the certificate fails: {error}"
        self._certified_for = conditions
        return ""

    def _was_kicked(self, state: Array) -> bool:
        """Whether the state has just jumped, and not as part of an oscillation that builds up."""
        update = self.observer.update
        is_fast = np.linalg.norm(state[self.scenario.system.velocity]) > _KICK
        is_sudden = update is Update.RESTARTED and is_fast and not self._promise.is_in_doubt
        return bool(is_sudden) or update in (Update.CORRECTED, Update.RELOCATED)

    def _fly(self, time: float, tracking: TrackingMonitor, cause: str) -> None:
        self._tracking, self._last_in_tube, self._cause = tracking, time, cause
        self._hover.place = None

    def _move(self, time: float, state: Array, place: Array) -> None:
        move = self._braking.move(time, state, place)
        self._fly(time, TrackingMonitor(self.scenario, move), self._cause)

    def _brake(self, time: float, state: Array, cause: str, *, follow: bool = True) -> TimedPolicy:
        plan = self.policy if follow and self.policy and self.policy.is_plan else None
        stop = self._braking.stop(time, state, plan)
        self._fly(time, TrackingMonitor(self.scenario, stop), cause)
        return stop

    def _next_command(self, tick: Tick) -> Command:
        system, limits, policy = self.scenario.system, self.scenario.limits, self.policy
        jerk, state = np.zeros(system.m), self.observer.state
        assert state is not None
        if policy and self.engaged and not (tick.mode is Mode.BLIND and policy.is_over(tick.time)):
            jerk = policy.command(policy.step(tick.time), state)
        jerk = limits.clip(np.nan_to_num(jerk, posinf=0.0, neginf=0.0))
        if tick.mode is Mode.BLIND or not system.axes:
            return Command(jerk, None)
        if tick.mode is Mode.STANDBY:
            return Command(jerk, np.zeros(system.axes))
        # The vehicle is taken over in level flight, so the sum begins at zero.
        accel = 0.0 if self._command.accel is None else self._command.accel
        lower, upper = (side[system.acceleration] for side in limits.state.box())
        total = accel + system.dt * jerk
        return Command(jerk, total.clip(lower - _LARGEST_DISTURBANCE, upper + _LARGEST_DISTURBANCE))
