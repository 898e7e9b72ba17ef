"""The account of one mission's risk: what was flown, and what the next plan may have.

Each policy's step risks bound the chance of a failure, given the belief at its start. So while the
steps that were flown and those of the present policy sum to no more than `risk.flight`, the mission
keeps it.
"""

from brt_planner.flight.tick import Mode, Tick
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import RETURN_FRACTION

#: The fraction of what is left that a plan gets when a smaller share has found no plan.
_LAST_RESORT_FRACTION = 0.9
#: A hold has no end. The warning looks this many seconds ahead, to give the operator time.
_HOLD_SECONDS = 5.0


class Ledger:
    """Charges what the controller reports, from the tick `since` until it is closed.

    Attributes:
        spent: The risk of the steps that were flown.
        uncertified_seconds: How long there was no certificate, and so nothing to charge.
    """

    def __init__(self, scenario: Scenario, since: Tick | None = None) -> None:
        self.spent = 0.0
        self.uncertified_seconds = 0.0
        self._budget = scenario.risk_flight
        self._dt = scenario.system.dt
        self._last = since
        self._ahead = 0.0
        self._hold_risk = 0.0
        self._assumed: tuple[float, Array] | None = None
        self._is_open = True

    @property
    def risk(self) -> float:
        """The bound for what was flown and the rest of the present policy."""
        return min(self.spent + self._ahead, 1.0)

    @property
    def is_overdrawn(self) -> bool:
        """Whether the budget holds so far, but would not if the present policy were flown out."""
        return self._budget is not None and self.spent < self._budget < self.spent + self._ahead

    @property
    def _is_uncertified(self) -> bool:
        """Whether the controller flies without a certificate. Its next one may show a high risk."""
        last = self._last
        return bool(last and not last.is_certified and last.mode is not Mode.STANDBY)

    def hear(self, tick: Tick) -> None:
        """Charge what the controller has flown since the last tick that was heard."""
        last = self._last
        self._last = tick
        if last is None or not self._is_open:
            return
        has_restarted = tick.risk_flown < last.risk_flown
        flown = tick.risk_flown if has_restarted else tick.risk_flown - last.risk_flown
        if tick.mode is Mode.HOLDING and last.mode is not Mode.HOLDING:
            flown = min(flown, last.risk_ahead)  # The mission ends where the goal's hold begins.
        self.spent += flown
        self._ahead = tick.risk_ahead
        is_holding = not (tick.risk_ahead or last.risk_ahead)
        seconds = max(tick.time - last.time, self._dt)
        self._hold_risk = flown * _HOLD_SECONDS / seconds if is_holding else 0.0
        if not tick.is_certified:
            self.uncertified_seconds += self._dt

    def charge(self, risk: float) -> None:
        """Charge a risk that the controller will not report."""
        self.spent += risk

    def assume(self, start: float, step_risks: Array) -> None:
        """With no controller to report, assume that a plan is flown until the next one starts."""
        if self._assumed:
            earlier_start, earlier_risks = self._assumed
            steps = round((start - earlier_start) / self._dt)
            self.spent += float(earlier_risks[: steps + 1].sum())
        self._assumed = start, step_risks
        self._ahead = float(step_risks.sum())

    def close(self) -> None:
        """Charge nothing more: the mission is over."""
        self._is_open = False

    def share(self, *, is_last_resort: bool = False) -> float | None:
        """Return the most that the next plan may risk, or None with no budget.

        Plans share P, the budget less the part kept for a return. With S spent, the next one gets
        (P − S)² / 2P, so n plans leave about 2P/n, where halving would leave 2⁻ⁿ P. Once the budget
        is spent, no plan can restore it, and each gets as much as a mission's first.
        """
        if self._budget is None:
            return None
        spent = self.spent if self.spent < self._budget else 0.0
        if is_last_resort:
            return _LAST_RESORT_FRACTION * (self._budget - spent)
        for_plans = (1 - RETURN_FRACTION) * self._budget
        whole = for_plans if spent < for_plans else self._budget
        return (whole - spent) ** 2 / (2 * whole)

    def warning(self) -> str:
        """Return what the operator should hear of the budget, or ""."""
        budget = self._budget
        if budget is None:
            return ""
        if self.risk > budget:
            return f"the mission risks {self.risk:.2g}, over its budget of {budget:g}"
        if self._is_open and self.risk + self._hold_risk > (1 - RETURN_FRACTION) * budget:
            return f"the risk budget is running out: {self.risk:.2g} of {budget:g} is taken"
        if self._is_open and self._is_uncertified:
            return "the risk budget cannot be promised without a certificate"
        return ""
