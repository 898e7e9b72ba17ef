"""A plan: what the planner hands to the vehicle."""

from dataclasses import dataclass

from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.certificate import Certificate
from brt_planner.steering.controller import Controller
from brt_planner.steering.hold import HoldLaw


@dataclass(frozen=True, eq=False)
class Plan:
    """A controller from `start` to the goal, with the certificate that it passed.

    Attributes:
        nodes: The tree nodes that the flight passes, ending in 0.
        hold: The law that takes over on arrival.
    """

    start: Gaussian
    controller: Controller
    nodes: tuple[int, ...]
    certificate: Certificate
    hold: HoldLaw
