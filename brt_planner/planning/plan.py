"""A plan: what the planner hands to the vehicle."""

from dataclasses import dataclass

from brt_planner.guidance.route.flight import Source
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import Certificate
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw


@dataclass(frozen=True, eq=False)
class Plan:
    """A controller from `start` to the goal, with the certificate that it passed.

    Attributes:
        nodes: The tree nodes that the flight passes, ending in a root. The flight ends in their
            stored controllers. Empty unless it ends at a root of a tree.
        hold: The law that takes over on arrival.
        scenario: What it was certified against: the planner's scenario, with the query's goal,
            position error, risk budget and noise.
        waypoint_steps: The step at which each waypoint is passed.
        source: What answered: a hop onto the "tree", the "route" optimiser, or the "sdp".
        hop_steps: The steps before the tree's stored controllers take over, which may be in the
            middle of an edge. All of the steps, if they never do.
    """

    start: Gaussian
    controller: Controller
    nodes: tuple[int, ...]
    certificate: Certificate
    hold: HoldLaw
    scenario: Scenario | None = None
    waypoint_steps: tuple[int, ...] = ()
    source: Source = "route"
    hop_steps: int = 0
