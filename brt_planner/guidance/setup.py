"""What is computed once for a scenario, and shared by all the queries or branches in it."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass
class _Latest:
    """The parts last made by any setup that `in_scene` relates, for the next to build on."""

    field: DistanceField | None = None
    roadmap: Roadmap | None = None
    #: By whether the scene is empty: a library for open space leaves out what obstacles need.
    libraries: dict[bool, Library] = dataclasses.field(default_factory=dict)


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

    def in_scene(self, scenario: Scenario) -> "Setup":
        """Return the setup for the same vehicle and limits among other obstacles."""
        setup = Setup(scenario)
        for name in ("regulators", "ladder", "timed_program", "kinematics", "_latest"):
            vars(setup)[name] = getattr(self, name)
        return setup

    @cached_property
    def _latest(self) -> _Latest:
        return _Latest()

    @cached_property
    def design(self) -> Scenario:
        """The scenario with margins wide enough for its risk budget."""
        return within_budget(self.scenario)

    @cached_property
    def regulators(self) -> Regulators:
        return Regulators(self.design)

    @cached_property
    def library(self) -> Library:
        libraries, is_open = self._latest.libraries, not len(self.scenario.scene)
        if is_open not in libraries:
            libraries[is_open] = Library(self.design, self.regulators)
        library = copy.copy(libraries[is_open])
        library.scenario = self.design
        return library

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
        self._latest.field = DistanceField(self.design, self.regulators, self._latest.field)
        return self._latest.field

    @cached_property
    def roadmap(self) -> Roadmap:
        self._latest.roadmap = Roadmap(self.field, self.kinematics, self._latest.roadmap)
        return self._latest.roadmap

    @cached_property
    def router(self) -> Router:
        return Router(self.roadmap, self.kinematics)
