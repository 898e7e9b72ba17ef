"""What is computed once for a scenario, and shared by all the queries or branches in it."""

from functools import cached_property

from brt_planner.guidance.distance_field import DistanceField
from brt_planner.guidance.kinematics import KinematicLimits, kinematic_limits
from brt_planner.guidance.roadmap import Roadmap
from brt_planner.parallel import PerScenario
from brt_planner.steering.lqr.gains import Regulators
from brt_planner.steering.lqr.library import Library


class Setup(PerScenario):
    """A planner or a build holds one. Each part is made on first use.

    `regulators`, `library` and `kinematics` describe the vehicle, and `field` and `roadmap` the
    scene.
    """

    @cached_property
    def regulators(self) -> Regulators:
        return Regulators(self.scenario)

    @cached_property
    def library(self) -> Library:
        return Library(self.scenario, self.regulators)

    @cached_property
    def kinematics(self) -> KinematicLimits:
        return kinematic_limits(self.scenario, self.regulators.cruising)

    @cached_property
    def field(self) -> DistanceField:
        return DistanceField(self.scenario, self.regulators)

    @cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.field, self.kinematics)
