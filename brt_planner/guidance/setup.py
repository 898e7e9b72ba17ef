"""What is computed once for a scenario, and shared by all the queries or branches in it."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

from brt_planner.guidance.distance_field import DistanceField
from brt_planner.guidance.kinematics import KinematicLimits, kinematic_limits
from brt_planner.guidance.roadmap import Roadmap
from brt_planner.guidance.router import Router
from brt_planner.parallel import PerScenario
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import within_budget
from brt_planner.steering.lqr.gains import Regulators
from brt_planner.steering.lqr.ladder import GainLadder
from brt_planner.steering.lqr.library import Library
from brt_planner.steering.lqr.timed_means import TimedProgram

#: Programs for flights of up to this many steps are made ready, and this many lengths are kept.
_USUAL_STEPS, _KEPT_PROGRAMS = 130, 256


class Setup(PerScenario):
    """A planner or a build holds one. Each part is made on first use.

    `field`, `roadmap` and `router` describe the scene, and the rest the vehicle.
    """

    def warm(self) -> None:
        """Make every part that a query may need."""
        self.library.warm()
        if self.scenario.system.axes:
            _ = self.ladder, len(self.scenario.scene) and self.router
            for steps in range(self.scenario.system.n, _USUAL_STEPS):
                self.timed_program(steps)

    @cached_property
    def design(self) -> Scenario:
        """The scenario with margins wide enough for its risk budget."""
        return within_budget(self.scenario)

    @cached_property
    def regulators(self) -> Regulators:
        return Regulators(self.design)

    @cached_property
    def library(self) -> Library:
        return Library(self.design, self.regulators)

    @cached_property
    def ladder(self) -> GainLadder:
        return GainLadder(self.design)

    @cached_property
    def timed_program(self) -> Callable[[int], TimedProgram]:
        return lru_cache(_KEPT_PROGRAMS)(partial(TimedProgram, self.scenario))

    @cached_property
    def kinematics(self) -> KinematicLimits:
        return kinematic_limits(self.design, self.regulators.cruising)

    @cached_property
    def field(self) -> DistanceField:
        return DistanceField(self.design, self.regulators)

    @cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.field, self.kinematics)

    @cached_property
    def router(self) -> Router:
        return Router(self.roadmap, self.kinematics)
