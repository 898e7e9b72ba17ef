"""The controller: estimates and messages in, one command out at each tick."""

import math
from collections.abc import Sequence

import numpy as np

from brt_planner.estimation.observer import Observer, Update
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.flight.controller.clock import Lateness
from brt_planner.flight.controller.engagement import Engagement
from brt_planner.flight.controller.homing import Homing
from brt_planner.flight.controller.inbox import Inbox
from brt_planner.flight.controller.modes import STOPPED
from brt_planner.flight.controller.monitor import CourseMonitor
from brt_planner.flight.controller.return_events import LOW_BATTERY, ReturnEvents
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.controller.stopping import Stopping
from brt_planner.flight.heading import HeadingSettings, Nose
from brt_planner.flight.live_map import LiveMap
from brt_planner.flight.message import check_hold, decode, recertify
from brt_planner.flight.policy import Stop, TimedPolicy
from brt_planner.flight.promise import Conditions, PromiseMonitor
from brt_planner.flight.return_watch import ReturnWatch
from brt_planner.flight.tick import TICK_OFFSET, Command, Mode, Tick
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status

#: The most acceleration, in m/s², that the command adds to cancel wind, drag and a thrust error.
_LARGEST_DISTURBANCE = 7.0


class Supervisor:
    """Flies certified plans, stops, holds and returns. With none to be had, it brakes and says so.

    Give estimates to `validator.hear`, maps to `map.hear`, tracks to `map.tracks.hear` and messages
    to `receive`. Call `tick` at `due`, or sooner, and then `seek_return`.

    Args:
        source: A planner, whose tree serves the returns, or a scenario to make one for.
        return_on: The events on which to return to a site: `planner_lost`, `low_battery`.
        low_battery: The charge, from 0 to 1, below which the battery is low.

    Attributes:
        engaged: Whether the vehicle obeys the commands. An autopilot's bridge sets it.
        flight_requested: Whether the planner is seeking a plan, so that a hover may move for one.
        last: The latest tick.
        nose: Give its `hear_look` the direction that the planner wants seen.
    """

    def __init__(
        self,
        source: Planner | Scenario,
        settings: EstimateSettings | None = None,
        live_map: LiveMap | None = None,
        return_on: Sequence[str] = (),
        low_battery: float = LOW_BATTERY,
        heading: HeadingSettings | None = None,
    ) -> None:
        self._events = ReturnEvents(return_on, low_battery)
        self.hear_planner = self._events.hear_planner
        self.hear_battery = self._events.hear_battery
        self._planner = planner = source if isinstance(source, Planner) else Planner(source)
        self.scenario = scenario = planner.scenario
        self.map = live_map or LiveMap(scenario)
        self.validator = EstimateValidator(scenario, settings)
        self.observer = Observer(scenario, self.validator)
        self.engaged = True
        self.flight_requested = False
        self.last: Tick | None = None
        self.nose = Nose(scenario.system, heading)
        self._promise = PromiseMonitor(scenario, planner.hold, self.validator, self.observer)
        ladder = planner.setup.ladder if scenario.system.axes else None
        self._stopping = Stopping(scenario, planner.hold, ladder)
        self._inbox = Inbox()
        self._lateness = Lateness(scenario.system.dt)
        self._return_watch = ReturnWatch()
        self._situation: Situation | None = None
        self._risk_flown = 0.0
        self._hand_over()

    @property
    def mode(self) -> Mode:
        """The mode of the latest tick."""
        return self.last.mode if self.last else Mode.WAITING

    @property
    def policy(self) -> TimedPolicy | None:
        """The plan, stop or return being flown."""
        course = self._engagement.course
        return course.policy if course else None

    @property
    def due(self) -> float:
        """The time of the next tick. Ticks fall on the steps of the plan."""
        if self.last is None:
            return self._first_tick_after(self.validator.first_heard)
        return self._inbox.aligned(self.last.time + self.scenario.system.dt)

    def receive(self, now: float, data: Array) -> None:
        """Take a `controller` message, unless it is malformed or fails its certificate."""
        try:
            message = decode(data, self.scenario)
            if isinstance(message, TimedPolicy):
                check_hold(message, self.scenario, self._planner.hold)
                # The map may change before the plan starts, so the plan is checked against it then.
                conditions = self._promise.conditions(LiveCells())
                recertify(message, conditions.applied_to(self.scenario))
        except BrtError as error:
            self._inbox.refuse(now, str(error))
        else:
            self._inbox.put(message)

    def return_to_site(self, now: float) -> str:
        """Fly to the quickest site from the next tick on. Return why that is refused, or ""."""
        if self._situation is None:
            return "there is no state estimate yet"
        if not (refusal := self._homing.request(self._expected(now), self._engagement)):
            self._inbox.discard(now)
        return refusal

    def seek_return(self, now: float) -> None:
        """Update `seconds_to_site`, and act on `return_on`. Call it once after each tick."""
        cause = self._engagement.return_cause
        if self._situation:
            self._homing.seek(self._expected(now), self._engagement)
        if self._engagement.return_cause != cause:  # The return overrides earlier messages.
            self._inbox.discard(now)

    def tick(self, now: float) -> Command | None:
        """Return the command if a tick is due, or else None."""
        if (time := self._tick_time(now)) is None:
            return None
        is_late = bool(self.last) and self._lateness.hear(now, self.due)
        self._spend(time - self.scenario.system.dt)  # The steps of any ticks that were missed.
        if self.engaged != self._was_engaged:
            self._hand_over()
        self._situation = situation = self._observe(now, time, is_late=is_late)
        self._choose(situation)
        self._spend(time)
        heading = self.nose.turn(time, self._engagement.mode, self.policy, self.validator.yaw)
        self.last = self._report(situation, heading)
        self._return_watch.hear(self.last)
        jerk = self._jerk(self.last)
        self._command = Command(jerk, self._accel(jerk), self.nose.heading)
        return self._command

    def status(self, now: float) -> Status:
        """Return the mode, the promise and the recent faults."""
        validator = self.validator
        engagement = self._engagement
        staleness = self._promise.staleness(now) if self.last else ""
        # Among causes of one level, each may explain those after it.
        parts = [
            Status(Level.OK, "", self._values(is_stale=bool(staleness))),
            Status(Level.OK, "").with_warnings(self._lateness.notice.text(now)),
            self._promise.status(staleness),
            self.map.status(now, self.observer.state),
        ]
        if self._situation:
            parts.append(self._homing.status(self._situation, engagement))
        parts.append(engagement.status(now, self.last.time if self.last else now))
        parts.append(self._monitor.status(now))
        parts.append(self.map.tracks.status(now))
        if self._return_watch.has_failed:
            parts.append(Status(Level.OK, "", {"outcome": "failed"}))
        notices = validator.dropped, validator.other_clock, self._inbox.refused, self.nose.lag
        return Status.joined(*parts).with_warnings(*(each.text(now) for each in notices))

    def _values(self, *, is_stale: bool) -> dict[str, str]:
        """Return the supervisor's own values for `/diagnostics`."""
        last = self.last
        course = self._engagement.course
        is_certified = last and last.is_certified and not is_stale
        values = {"mode": self.mode.name.lower(), "certified": "yes" if is_certified else "no"}
        if course and last and self.mode in (Mode.FLYING, Mode.RETURNING):
            values["step"] = f"{course.policy.step(last.time)} of {len(course.policy.controller)}"
        if course and math.isfinite(course.hold_risk):
            values["hold_risk_per_minute"] = f"{course.hold_risk:.2g}"
        values["seconds_to_site"] = "none"
        values["late_ticks"] = str(self._lateness.count)
        values["dropped_estimates"] = str(self.validator.dropped.count)
        values["refused_controllers"] = str(self._inbox.refused.count)
        return values

    def _tick_time(self, now: float) -> float | None:
        """Return the time of the latest step that is due, or None if none is."""
        dt = self.scenario.system.dt
        sample = self.validator.sample
        due = self.due
        if sample is None:
            return None
        if self.last and now < self.last.time - dt:
            self._engagement.rewind(now)
            self._inbox.reset()
            return self._first_tick_after(now)
        # The stepped model's tick need not wait once its estimate has come.
        has_estimate = self.validator.is_stepped and due - dt / 2 <= sample.time <= now
        if now < due - 1e-6 and not has_estimate:
            return None
        return due + max(math.floor((now - due) / dt + 1e-6), 0) * dt

    def _first_tick_after(self, time: float) -> float:
        return time + TICK_OFFSET * self.scenario.system.dt if self.validator.is_stepped else time

    def _hand_over(self) -> None:
        """Forget the flight so far. This is the one reset when `engaged` changes, either way."""
        self._was_engaged = self.engaged
        self._engagement = Engagement(self.scenario, self._stopping)
        self._monitor = CourseMonitor(self._engagement, self._stopping)
        self._homing = Homing(self._planner, self._stopping, self._events)
        self._command = Command(np.zeros(self.scenario.system.m), None)
        self._promise.reset()
        self.observer.reset()

    def _observe(self, now: float, time: float, *, is_late: bool) -> Situation:
        """Bring the state, the map and the promise up to date."""
        self.map.poll()
        state = self._estimate(time, is_late=is_late)
        tracks = self.map.tracks.for_tick(time, is_stepped=self.validator.is_stepped)
        conditions = self._promise.conditions(self.map.cells, tracks)
        return Situation(
            now,
            time,
            state,
            self._promise.state_cov(),
            conditions,
            self._scenario_under(conditions),
            can_see=self.map.status(now, state).level is Level.OK,
            was_kicked=self._promise.was_kicked(state),
        )

    def _estimate(self, time: float, *, is_late: bool) -> Array:
        """Return the state to act on, and run the checks for a gross fault."""
        observer = self.observer
        promise = self._promise
        engagement = self._engagement
        if not self.engaged:  # In standby a fault lasts only as long as its symptom.
            promise.fault = ""
        observer.ignores_samples = bool(promise.fault)
        steps = round((time - self.last.time) / self.scenario.system.dt) if self.last else 1
        state = observer.tick(time, self._command.jerk, max(steps, 1))
        assert state is not None
        promise.update(obeyed=self.engaged and self.mode is not Mode.BLIND, is_late=is_late)
        if self.mode in STOPPED:
            promise.measure_wind(state, self._command.accel)
        if engagement.mode is Mode.HOVERING and engagement.station is not None:
            hover = engagement.flown
            certified_end = hover.end_position if hover.is_certified else None
            promise.check_station(state, engagement.station, certified_end)
        if promise.fault and self.mode is not Mode.BLIND:
            state = observer.state = promise.credible(state)
        return state

    def _choose(self, situation: Situation) -> None:
        """Choose the policy and the mode."""
        engagement = self._engagement
        now = situation.now
        if self._promise.fault or self._promise.staleness(now):
            engagement.lose_state(situation)
            return
        if self.observer.update is Update.RELOCATED:
            engagement.relocate(situation)
        if self.engaged:
            engagement.take_over(situation)
        else:
            engagement.release()
        for message in self._inbox.due(now, situation.time):
            if isinstance(message, Stop):
                engagement.obey(situation, message)
            elif self.engaged and (refusal := engagement.begin(situation, message)):
                self._inbox.refuse(now, refusal)
        if self.engaged:
            engagement.follow_return(situation)
            self._monitor.check(situation, seeks_plan=self.flight_requested)

    def _report(self, situation: Situation, heading: float) -> Tick:
        engagement = self._engagement
        course = engagement.course
        has_certificate = course is not None and course.is_certified
        return Tick(
            situation.time,
            engagement.mode,
            situation.state,
            policy_start=course.policy.start if course else 0.0,
            noise_scale=situation.noise_scale,
            is_warm=self.observer.is_warm,
            has_jumped=engagement.has_jumped,
            risk_flown=self._risk_flown,
            risk_ahead=course.risk_ahead if course else 0.0,
            is_certified=has_certificate and situation.can_see and not self._lateness.is_harmful,
            is_returning=bool(engagement.return_cause),
            has_fault=bool(self._promise.fault) and self.engaged,
            heading=heading,
            seconds_to_site=self._homing.seconds_to_site(situation, engagement),
            is_contested=bool(course and course.is_contested(situation.time)),
        )

    def _jerk(self, tick: Tick) -> Array:
        """Return the policy's command, within the limits. A blind brake has no hold after it."""
        policy = self.policy
        jerk = np.zeros(self.scenario.system.m)
        if policy and self.engaged and not (tick.mode is Mode.BLIND and policy.is_over(tick.time)):
            jerk = policy.command(policy.step(tick.time), tick.state)
        return self.scenario.limits.clip(np.nan_to_num(jerk, posinf=0.0, neginf=0.0))

    def _accel(self, jerk: Array) -> Array | None:
        """Return the integral of the jerks, or None if control is handed back."""
        system = self.scenario.system
        if self.mode is Mode.BLIND or not system.axes:
            return None
        # The vehicle is taken over in level flight, so the integral begins at zero.
        before = 0.0 if self._command.accel is None else self._command.accel
        lower, upper = (side[system.acceleration] for side in self.scenario.limits.state.box())
        accel = before + system.dt * jerk
        return accel.clip(lower - _LARGEST_DISTURBANCE, upper + _LARGEST_DISTURBANCE)

    def _spend(self, time: float) -> None:
        """Add the risk of the course's steps up to a time to the risk flown."""
        if course := self._engagement.course:
            self._risk_flown += course.spend(time)

    def _expected(self, now: float) -> Situation:
        """Return the situation that is expected at the next tick."""
        assert self._situation is not None
        return self._situation.after(now, self._command.jerk)

    def _scenario_under(self, conditions: Conditions) -> Scenario:
        """Return the scenario under these conditions: the last one, unless they have changed."""
        last = self._situation
        if (
            last is None
            or conditions.is_noisier(last.conditions)
            or last.conditions.is_noisier(conditions)
        ):
            return conditions.applied_to(self.scenario)
        if conditions.cells is last.conditions.cells:
            return last.scenario
        return last.scenario.with_cells(*conditions.cells.blocked)  # Scaling the noise is slow.
