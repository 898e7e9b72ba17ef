"""What is computed once for a scenario, and shared by all the queries or branches in it."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from brt_planner.guidance.distance_field import DistanceField, region_of
from brt_planner.guidance.kinematics import KinematicLimits, kinematic_limits
from brt_planner.guidance.roadmap import Roadmap
from brt_planner.guidance.router import Router
from brt_planner.problem.clearance import clearance
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.budget import within_budget
from brt_planner.steering.lqr.gains import Regulators
from brt_planner.steering.lqr.ladder import GainLadder
from brt_planner.steering.lqr.library import Library
from brt_planner.steering.lqr.timed_means import TimedProgram

#: `warm` makes the programs for flights of up to this many steps.
_WARM_STEPS = 130
#: The most lengths whose programs are kept.
_KEPT_PROGRAMS = 256
#: Metres out to which a clearance is measured exactly, where there is no distance field.
_EXACT_REACH = 0.6
#: Metres between the tips of a tree's branches: about the size of a small room.
_SPACING = 2.5
#: The spacing is adjusted in a very small or large scene, to keep the number of tips in this range.
_TIPS = np.array([16, 1000])


class Setup:
    """A planner or a build holds one. Each part is made on first use.

    Args:
        first: The setup of the same vehicle among other obstacles. Its gains are shared, and the
            last field and roadmap made from it are updated only where the scene differs.
    """

    def __init__(self, scenario: Scenario, first: "Setup | None" = None) -> None:
        self.scenario = scenario
        self._first: Setup | None = first and (first._first or first)
        self._last_field: DistanceField | None = None
        self._last_roadmap: Roadmap | None = None

    def __reduce__(self) -> tuple[type, tuple[Scenario]]:
        """Send a worker the scenario alone: the rest is quicker to make than to send."""
        return Setup, (self.scenario,)

    def prepare(self) -> None:
        """Make the parts that nearly every query needs."""
        _ = self.router if len(self.scenario.scene) else self.library
        if self.scenario.system.axes:
            _ = self.ladder

    def warm(self) -> None:
        """Make every part that a query may need."""
        self.prepare()
        self.library.warm()
        if self.scenario.system.axes:
            for steps in range(self.scenario.system.n, _WARM_STEPS):
                self.timed_program(steps)

    def clearance(self, points: Array) -> Array:
        """Return the metres from the hull to an obstacle or a wall.

        In a changed scene this is measured exactly, so that a hop need not wait for a new field.
        """
        if self._first is None:
            return self.field.at(points)
        radius = self.scenario.vehicle_radius
        return clearance(self.scenario, points, radius + _EXACT_REACH) - radius

    @cached_property
    def design(self) -> Scenario:
        """The scenario with margins wide enough for its risk budget."""
        return within_budget(self.scenario)

    @cached_property
    def regulators(self) -> Regulators:
        return self._first.regulators if self._first else Regulators(self.design)

    @cached_property
    def library(self) -> Library:
        return self._first.library if self._first else Library(self.design, self.regulators)

    @cached_property
    def ladder(self) -> GainLadder:
        return self._first.ladder if self._first else GainLadder(self.design, self.regulators)

    @cached_property
    def timed_program(self) -> Callable[[int], TimedProgram]:
        if self._first:
            return self._first.timed_program
        return lru_cache(_KEPT_PROGRAMS)(partial(TimedProgram, self.scenario))

    @cached_property
    def kinematics(self) -> KinematicLimits:
        if self._first:
            return self._first.kinematics
        return kinematic_limits(self.design, self.regulators.cruising)

    @cached_property
    def spacing(self) -> float:
        """The steps, at top speed, from one tip of the tree to the next."""
        if self._first:
            return self._first.spacing
        low, high = region_of(self.scenario)
        most, least = (np.prod(high - low) / _TIPS) ** (1 / len(low))
        metres = max(min(_SPACING, most), least)
        return float(metres / (self.kinematics.usual_speed.max() * self.scenario.system.dt))

    @cached_property
    def field(self) -> DistanceField:
        first = self._first or self
        first._last_field = DistanceField(self.design, self.regulators, first._last_field)
        return first._last_field

    @cached_property
    def roadmap(self) -> Roadmap:
        first = self._first or self
        first._last_roadmap = Roadmap(self.field, self.kinematics, first._last_roadmap)
        return first._last_roadmap

    @cached_property
    def router(self) -> Router:
        return Router(self.roadmap, self.kinematics)
