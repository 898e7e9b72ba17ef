"""The proposers that use no stored edge, and the loop that asks proposers in turn."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.steering.budget import widening
from brt_planner.steering.lqr.hop import Hop

#: Returns a certified flight or None. One that can say why there is none raises a `Refusal`.
Proposer = Callable[[Query], Flight | None]

#: A hop is at least so long that its means need no more than this fraction of a control limit.
_MOST_EFFORT = 0.87
#: The search for a hop's length begins where its means need this fraction.
_USUAL_EFFORT = 0.8


def first_answer(query: Query, proposers: Iterable[Proposer]) -> Flight | None:
    """Return the first flight proposed.

    Raises:
        Refusal: There is none, and a proposer said why. The reason is the first one given.
    """
    refusal = None
    for propose in proposers:
        try:
            if flight := propose(query):
                return flight
        except Refusal as later:
            if refusal is None:
                refusal = later
            elif later.reason is not Reason.OUT_OF_REACH:
                refusal = Refusal(refusal.reason, f"{refusal} (last resort: {later})")
    if refusal:
        raise refusal
    return None


def direct_proposers(setup: Setup, query: Query) -> list[Proposer]:
    """Return the route optimiser and the library's hop, each if it can serve the query."""
    scenario = query.scenario
    route: list[Proposer] = []
    if scenario.system.axes:
        route.append(lambda query: RouteSearch(setup, query).run())
    if len(scenario.scene) or len(query.waypoints):
        return route
    hop = partial(library_hop, setup, scenario.target.cov / query.noise_scale**2)
    # The library is fitted to the scenario's own margins, and cannot spend a budget exactly.
    # It knows nothing of tracks.
    is_fitted = query.is_like(setup.scenario) and not (scenario.risk_flight or scenario.tracks)
    return [hop, *route] if is_fitted else [*route, hop]


def library_hop(setup: Setup, end_cov: Array, query: Query) -> Flight | None:
    """Return the flight by the shortest hop through open space, for any linear model.

    Args:
        end_cov: The covariance to end within, under the scenario's own noise.
    """
    library = setup.library
    start = query.start.mean
    end = query.end
    headroom = query.noise_scale * widening(query.scenario, library.scenario)
    hop = Hop(library, start, query.start.cov / query.noise_scale**2, end, end_cov, headroom)
    guess = least = library.effort_steps(start, end, _MOST_EFFORT)
    if query.scenario.system.axes and len(query.scenario.limits.state):
        guess = estimate_steps(setup, start, end)
    if controller := hop.shortest(least, guess):
        with suppress(Refusal):
            return certified_flight(query, controller)
    return None


def estimate_steps(setup: Setup, start: Array, end: Array) -> int:
    """Estimate the steps of a quadrotor's hop through open space."""
    lengths = setup.library.lengths
    reachable = np.append(setup.kinematics.reachable(start, end[None], lengths[:-1])[0], True)
    return max(setup.library.effort_steps(start, end, _USUAL_EFFORT), lengths[reachable.argmax()])
