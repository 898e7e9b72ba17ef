"""Trading arrival time for cost: the whole flight is solved again for the least J."""

import time
from contextlib import suppress

import numpy as np

from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Gaussian, max_sigma
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.lqr.hop import Hop
from brt_planner.steering.lqr.min_cost_means import cheapest_means
from brt_planner.steering.lqr.tubes import Tube
from brt_planner.steering.separation import separate
from brt_planner.tree.connector import CAUTIOUS, Connection, TreeConnector, certified_connection
from brt_planner.tree.joins import at_node

#: Lengths to try, as factors on the earliest arrival. The search ends once the cost rises.
_STRETCHES = (1.0, 1.1, 1.25, 1.5, 1.8, 2.2, 2.8, 3.6)
#: Obstacles get planes out to this many metres beyond the margins.
_STRAY = 2.5


def minimise_cost(
    connector: TreeConnector, start: Gaussian, quickest: Connection, deadline: float
) -> Connection:
    """Return the cheapest certified flight found by the deadline: at worst the one given."""
    library, best = connector.setup.library, quickest
    rungs = {library.rung(stretch * len(quickest.controller)) for stretch in _STRETCHES}
    for steps in library.lengths[sorted(rungs)].tolist():
        flight = _cheapest_of_length(connector, start, best, steps, deadline)
        if flight and flight.certificate.cost < best.certificate.cost:
            best = flight
        elif flight and best is not quickest:
            break
    return best


def _cheapest_of_length(
    connector: TreeConnector, start: Gaussian, model: Connection, steps: int, deadline: float
) -> Connection | None:
    """Return a cheap flight straight to the goal that passes obstacles as `model` does."""
    scenario, goal, library = (
        connector.tree.scenario,
        at_node(connector.tree, 0),
        connector.setup.library,
    )
    hop, cluttered = Hop(library, start.mean, start.cov, goal.mean, goal.cov), len(scenario.scene)

    def covariance_cost(tube: Tube) -> float:
        covs = roll_covs(scenario, start.cov, tube.K)[:-1]
        return float(np.sum((scenario.Q + tube.K.swapaxes(1, 2) @ scenario.R @ tube.K) * covs))

    if time.monotonic() >= deadline or not (tubes := hop.every_tube(steps)):
        return None
    flights = []
    for tube in (min(tubes, key=covariance_cost), hop.tube(steps, CAUTIOUS if cluttered else 0.0)):
        if tube is None or (seconds := deadline - time.monotonic()) <= 0:
            break
        planes = None
        if cluttered:
            way = model.controller.mean[:, scenario.system.position]
            guide = resample(way, np.linspace(0, steps, len(way)), np.arange(steps + 1.0))
            reach = scenario.z_state * max_sigma(tube.position_covs)[:-1] + _STRAY
            planes = separate(scenario, guide, reach)
        v = cheapest_means(scenario, start.mean, tube, planes, seconds)
        if v is not None:
            whole = library.program(steps).controller(start.mean, goal.mean, tube.K, v)
            with suppress(Refusal):
                flights.append(certified_connection(connector.tree, start, whole, goal))
    return min(flights, key=lambda flight: flight.certificate.cost, default=None)
