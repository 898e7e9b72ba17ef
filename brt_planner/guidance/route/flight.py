"""A flight that has passed its certificate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.certificate import Certificate, certify
from brt_planner.steering.controller import Controller

Source = Literal["tree", "route", "sdp"]


@dataclass(frozen=True, eq=False)
class Flight:
    """The parts of a `Plan` that a search finds."""

    scenario: Scenario
    controller: Controller
    certificate: Certificate
    hop_steps: int
    waypoint_steps: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()
    source: Source = "route"

    @property
    def steps(self) -> int:
        return len(self.controller)


def certified_flight(query: Query, controller: Controller, recover: bool = True) -> Flight:
    """Return a controller and the query's `onward` as one flight, if that passes every check.

    Raises:
        Refusal: It misses a waypoint, or fails its certificate.
    """
    steps: tuple[int, ...] = ()
    if len(query.waypoints):
        positions = controller.mean[:, query.scenario.system.position]
        steps = tuple(passing_steps(query, positions, query.tolerance).tolist())
        misses = np.linalg.norm(positions[list(steps)] - query.waypoints, axis=1)
        for at in np.flatnonzero(misses > query.tolerance):
            raise Refusal(Reason.UNCERTIFIED, f"waypoint {at + 1} is missed by {misses[at]:.3g} m")
    whole = controller.then(query.onward) if query.onward else controller
    certificate = certify(query.scenario, query.start, whole, recover=recover)
    return Flight(query.scenario, whole, certificate, len(controller), steps)
