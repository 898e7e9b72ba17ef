"""Trading arrival time for cost: the whole flight is solved again for the least J."""

import time
from contextlib import suppress

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.traffic import Traffic
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Refusal
from brt_planner.steering.budget import widening, within_budget
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.min_cost_means import cheapest_means
from brt_planner.steering.lqr.tubes import Tube
from brt_planner.steering.margins import Margins

#: Lengths to try, as factors on the earliest arrival. The search ends once the cost rises.
_STRETCHES = (1.0, 1.1, 1.25, 1.5, 1.8, 2.2, 2.8, 3.6)
#: The corridor has a plane for each obstacle within this many metres beyond the margins.
_CORRIDOR_REACH = 2.5


def minimise_cost(setup: Setup, query: Query, quickest: Flight, deadline: float) -> Flight:
    """Return the cheapest certified flight found by the deadline: at worst the one given."""
    best = quickest
    library = setup.library
    rungs = {library.rung(stretch * len(quickest.controller)) for stretch in _STRETCHES}
    for steps in library.lengths[sorted(rungs)].tolist():
        flight = _cheapest_of_length(setup, query, best, steps, deadline)
        if flight and flight.certificate.cost < best.certificate.cost:
            best = flight
        elif flight and best is not quickest:
            break
    return best


def _cheapest_of_length(
    setup: Setup, query: Query, model: Flight, steps: int, deadline: float
) -> Flight | None:
    """Return a cheap flight straight to the goal that passes obstacles as `model` does."""
    library = setup.library
    scenario = within_budget(query.scenario)
    start = query.start
    goal = library.scenario.target
    end = scenario.goal.mean
    has_obstacles = len(scenario.scene) > 0
    headroom = query.noise_scale * widening(scenario, library.scenario)
    hop = Hop(library, start.mean, start.cov / query.noise_scale**2, end, goal.cov, headroom)

    def covariance_cost(tube: Tube) -> float:
        covs = roll_covs(scenario, start.cov, tube.K)[:-1]
        return float(np.sum((scenario.Q + tube.K.swapaxes(1, 2) @ scenario.R @ tube.K) * covs))

    if time.monotonic() >= deadline or not (tubes := hop.every_tube(steps)):
        return None
    flights = []
    for tube in (min(tubes, key=covariance_cost), hop.tube(steps, cautious=has_obstacles)):
        if tube is None or (seconds := deadline - time.monotonic()) <= 0:
            break
        corridor = None
        if has_obstacles or scenario.tracks:
            covs = roll_covs(scenario, start.cov, tube.K)
            z = np.full(steps + 1, scenario.z_state)
            way = model.controller.mean[:, scenario.system.position]
            guide = resample(way, np.linspace(0, steps, len(way)), np.arange(steps + 1.0))
            margins = Margins(scenario, tube.K, covs, z, scenario.z_control, reserve=False)
            corridor = margins.obstacles(guide, _CORRIDOR_REACH, tight=np.ones(steps + 1, bool))
            if scenario.tracks:
                traffic = Traffic(GainSchedule(setup, query), guide)
                moving = traffic.planes(margins, guide, _CORRIDOR_REACH)
                corridor += moving.needed + moving.wished
        v = cheapest_means(scenario, start.mean, tube, corridor, seconds)
        if v is not None:
            whole = library.program(steps).controller(start.mean, end, tube.K, v)
            with suppress(Refusal):
                flights.append(certified_flight(query, whole))
    return min(flights, key=lambda flight: flight.certificate.cost, default=None)
