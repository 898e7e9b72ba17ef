"""What the controller knows at one tick."""

from dataclasses import dataclass, replace
from functools import cached_property

from brt_planner.flight.promise import Conditions
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a choice of policy may depend on.

    Attributes:
        now: The clock.
        time: The tick's own time, which falls on a step of the policy.
        cov: The covariance about `state` that the scenario does not account for.
        scenario: The scenario to certify against: with the `conditions`, but without the tracks.
        can_see: Whether the live map and the tracks, where they are used, are valid and fresh.
        was_kicked: Whether the state has just jumped, so that a hover need not go back.
    """

    now: float
    time: float
    state: Array
    cov: Array
    conditions: Conditions
    scenario: Scenario
    can_see: bool = True
    was_kicked: bool = False

    @property
    def noise_scale(self) -> float:
        """The factor that is in the scenario's noise."""
        return self.conditions.noise_scale

    @property
    def tracks(self) -> Tracks:
        """The things that move, for a policy that begins at this tick."""
        return self.conditions.tracks

    @cached_property
    def scenario_with_tracks(self) -> Scenario:
        """The scenario with the tracks in it too."""
        return self.scenario.with_tracks(self.tracks)

    def after(self, now: float, jerk: Array) -> "Situation":
        """Return what is expected at the next tick, with this command in between."""
        system = self.scenario.system
        state = system.A @ self.state + system.B @ jerk
        cov = system.A @ self.cov @ system.A.T + self.scenario.process_cov
        time = self.time + system.dt
        conditions = self.conditions.later(system.dt)
        return replace(self, now=now, time=time, state=state, cov=cov, conditions=conditions)
