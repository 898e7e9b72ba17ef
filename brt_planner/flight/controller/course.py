"""A policy in flight: its tube, its certificate, and the risk that each step of it spends."""

import math
from dataclasses import replace

import numpy as np

from brt_planner.flight.controller.outlook import CLEAR, look_ahead
from brt_planner.flight.controller.situation import Situation
from brt_planner.flight.message import certify_part
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.promise import Conditions
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import Certificate
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import easing

#: A policy is given up at once this many tube widths from its mean.
_LOST_WIDTHS = 2.0
#: It is also given up after this many seconds outside its tube, in which the planner could have
#: replaced it.
_GRACE_SECONDS = 0.8
#: A hold has no end, so it is certified for this many seconds at a time.
_HOLD_SECONDS = 3.0
#: A stop counts as a hover once it has less than this many metres to go.
_NEARLY_STILL = 0.05


class Course:
    """Keeps a policy's certificate up to date, through its end and into the hold.

    The certificate has two parts. The static part, for the limits and the obstacles, is kept until
    the conditions get worse. The part for the tracks is computed again at each tick.

    Attributes:
        outlook: The part for the tracks.
        hold_risk: The risk per minute of its hold, once that is flown and certified. Else NaN.
        has_held: Whether its hold has ever had a certificate.
    """

    def __init__(self, scenario: Scenario, policy: TimedPolicy) -> None:
        self.tracking = TrackingMonitor(scenario, policy)
        self.outlook = CLEAR
        self.hold_risk = math.nan
        self.has_held = False
        self._system = scenario.system
        self._lapse = ""
        self._allowance = 0.0  # The relaxed ε of `allow`, or 0.
        self._certified_for: Conditions | None = None
        # The static risks that are still to be spent. The last is that of the step `_until`.
        self._risks: Array = np.array([])
        self._until = 0
        # The tracks' risks that are still to be spent. The first is that of the step `_met`.
        self._track_risks: Array = np.array([])
        self._met = 0
        self._recovered = 0  # The step from which the vehicle is back within its limits.
        self._left_tube_at = math.inf

    @property
    def policy(self) -> TimedPolicy:
        """What is being flown."""
        return self.tracking.policy

    @property
    def is_certified(self) -> bool:
        """Whether it has a certificate."""
        return self._certified_for is not None and not self.outlook.lapse

    @property
    def lapse(self) -> str:
        """Why its certificate failed, or ""."""
        return self._lapse or self.outlook.lapse

    @property
    def end_position(self) -> Array:
        """Where it ends."""
        return self.policy.goal[self._system.position]

    @property
    def still_step(self) -> int:
        """The step from which the means hardly move."""
        if not self._system.axes:
            return len(self.policy.controller)
        positions = self.policy.controller.mean[:, self._system.position]
        is_far = np.abs(positions - positions[-1]).max(axis=1) >= _NEARLY_STILL
        return int(np.flatnonzero(is_far).max(initial=-1)) + 1

    @property
    def risk_ahead(self) -> float:
        """The risk of the steps that are left before the hold."""
        steps = len(self.policy.controller)
        from_tracks = self._track_risks[: max(steps - self._met, 0)].sum()
        return float(self._risks.sum() + from_tracks) if self._until <= steps else 0.0

    @property
    def risk_unspent(self) -> float:
        """The risk of all the certified steps that are left, those of a hold included."""
        return float(self._risks.sum())

    def explain_lapse(self, situation: Situation) -> str:
        """Return why its certificate failed, and under which conditions."""
        if self.outlook.lapse:
            return self.outlook.lapse
        present = "map, noise" if situation.conditions.cells.blocked else "noise"
        return f"with the present {present} and position error the certificate fails: {self.lapse}"

    def is_contested(self, time: float) -> bool:
        """Whether a track is in the way of a step that comes before the hold."""
        conflict = self.outlook.conflict
        return conflict is not None and not self.policy.is_over(time + conflict * self.policy.dt)

    def is_recovering(self, time: float) -> bool:
        """Whether it is still bringing back a vehicle that was over a limit."""
        return self.is_certified and self.policy.step(time) < self._recovered

    def is_cramped(self, time: float) -> bool:
        """Whether it is still moving away from a place that lacks its margin."""
        return (
            self.is_certified and self._allowance > 0 and self.policy.step(time) < self.still_step
        )

    def allow(self, situation: Situation, chance: float) -> None:
        """Certify it again with a relaxed ε for the states before its hold. All its risk counts."""
        self._allowance = chance if chance > situation.scenario.risk_state else 0.0
        self._certify(situation)

    def offset(self, situation: Situation, *, whole: bool = False) -> float:
        """Return how far the vehicle is from the mean, in half-widths of the tube."""
        time = situation.time
        scale = situation.noise_scale
        return self.tracking.offset(time, situation.state, situation.cov, scale, whole=whole)

    def is_lost(self, situation: Situation) -> bool:
        """Whether the vehicle is far outside the tube, or has been outside it for long."""
        offset = self.offset(situation)
        time = situation.time
        self._left_tube_at = math.inf if offset <= 1 else min(self._left_tube_at, time)
        return not offset <= _LOST_WIDTHS or time - self._left_tube_at >= _GRACE_SECONDS - 1e-6

    def renew(self, situation: Situation) -> bool:
        """Bring the certificate for what is left up to date. Return whether there is one."""
        policy = self.policy
        conditions = situation.conditions
        is_current = self._certified_for and not conditions.exceed(self._certified_for)
        if not is_current or policy.step(situation.time) >= self._until:
            self._certify(situation)
        elif situation.tracks or self.outlook is not CLEAR:
            self._look_ahead(situation)
        else:
            return True
        # A flight over the budget must stop. A stop over the budget has no better alternative.
        budget = situation.scenario.risk_flight
        if budget and self.risk_ahead > budget and (policy.is_plan or policy.is_return):
            self.void(f"the risk of {self.risk_ahead:.3g} is over the budget of {budget:g}")
        return self.is_certified

    def renew_from_estimate(self, situation: Situation) -> bool:
        """Certify the same feedback law from where the vehicle is. Return whether that holds."""
        policy = self.policy
        time = situation.time
        count = max(len(policy.rest(time)), 1)
        steps = policy.holding(self._system, policy.step(time), situation.state, count)
        self._certify_steps(situation, situation.scenario, situation.cov, steps)
        return self.is_certified

    def accept(self, situation: Situation, certificate: Certificate) -> None:
        """Take a certificate for the steps from this tick on, and add the tracks to it."""
        first = max(self.policy.step(situation.time), 0)
        risks = certificate.step_risks
        self._lapse = ""
        self._certified_for = situation.conditions
        self._look_ahead(situation)
        self._risks = risks
        self._until = first + len(risks) - 1
        self._recovered = first + certificate.recovery_steps
        if self.policy.is_over(situation.time):
            # The last entry has no command in it, so the one before stands for a settled step.
            self.hold_risk = min(risks[-2] * 60 / self.policy.dt, 1.0)
            self.has_held = True

    def void(self, cause: str = "") -> None:
        """Drop the certificate."""
        self._lapse = cause
        self._certified_for = None
        self._risks = self._track_risks = np.array([])
        self.hold_risk = math.nan

    def spend(self, time: float) -> float:
        """Return the risk not yet spent, up to the end of the step that begins at `time`."""
        step = self.policy.step(time)
        later = max(self._until - step - 1, 0)
        spent, self._risks = np.split(self._risks, [max(len(self._risks) - later, 0)])
        # A real vehicle flies one step ahead of the means, so the next step's risk is spent too.
        flown = max(step + 2 - self._met, 0)
        met = self._track_risks[:flown]
        self._track_risks = self._track_risks[flown:]
        self._met += flown
        return float(spent.sum() + met.sum())

    def _certify(self, situation: Situation) -> None:
        """Certify the remaining steps, or the next seconds of the hold, from the tube's belief."""
        time = situation.time
        policy = self.policy
        scenario = situation.scenario
        cov = self.tracking.cov(time, situation.noise_scale)
        steps = policy.rest(time)
        if policy.step(time) == len(policy.controller) and (
            fractions := easing(scenario, policy.hold.K, cov)
        ):
            policy = replace(policy, easing=fractions)
            self.tracking.ease(policy)
        if policy.is_over(time):
            count = math.ceil(_HOLD_SECONDS / policy.dt)
            mean = self.tracking.mean(time)
            steps = policy.holding(self._system, policy.step(time), mean, count + 1)
        elif self._allowance:
            scenario = replace(scenario, risk_state=self._allowance)
        self._certify_steps(situation, scenario, cov, steps)

    def _certify_steps(
        self, situation: Situation, scenario: Scenario, cov: Array, steps: Controller
    ) -> None:
        try:
            self.accept(situation, certify_part(scenario, cov, steps))
        except BrtError as error:
            self._look_ahead(situation)
            self.void(str(error))

    def _look_ahead(self, situation: Situation) -> None:
        self.outlook = look_ahead(situation, self.tracking)
        self._track_risks = self.outlook.risks
        self._met = max(self.policy.step(situation.time), 0)
