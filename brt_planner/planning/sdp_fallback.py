"""The last resort, when LQR gains find no flight: a hop onto the tree by an SDP."""

import time
from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.planning.paper_query import through_nearest, through_node
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.sdp.steering import Steering
from brt_planner.steering.sdp.tangents import Tangents, reference_tangents, tangents_at
from brt_planner.tree.joins import Joins
from brt_planner.tree.search import through_tree
from brt_planner.tree.tree import Tree

#: Compiling an SDP cannot be interrupted, so none is begun with less time than this per step.
_SECONDS_PER_STEP = 0.005


def hop_by_sdp(joins: Joins, setup: Setup, deadline: float, query: Query) -> Flight:
    """Return a flight whose hop is an SDP's.

    Raises:
        Refusal: There is none. If the start's mean alone has a plan, its covariance is blamed.
    """
    certain = through_tree(joins, setup, replace(query, start=Gaussian(query.start.mean, 0)))
    try:
        if certain:
            return replace(_slower(joins.tree, setup, query, certain, deadline), source="sdp")
        _check_time(deadline, query.scenario.horizon)
        return replace(through_nearest(joins.tree, query, deadline), source="sdp")
    except Refusal as error:
        if certain:
            message = f"the start is too uncertain, though its mean alone has a plan: {error}"
            raise Refusal(Reason.START_TOO_UNCERTAIN, message) from error
        raise


def _slower(tree: Tree, setup: Setup, query: Query, certain: Flight, deadline: float) -> Flight:
    """Follow `certain`, a flight from the start's mean alone, more slowly and with SDP gains."""
    scenario = query.scenario
    system = scenario.system
    node = certain.nodes[0]
    hop = certain.controller.part(0, certain.steps - len(tree.controller(node)))
    steps = len(hop) + scenario.horizon
    _check_time(deadline, steps)
    guide = None
    if system.axes:
        times = np.linspace(0, 1, steps + 1) ** 1.5
        guide = resample(hop.mean[:, system.position], np.linspace(0, 1, len(hop) + 1), times)
    K = np.tile(setup.regulators.cruising.K, (steps, 1, 1))
    state = tangents_at(scenario, roll_covs(scenario, query.start.cov, K), K).state
    tangents = Tangents(state, 2 * reference_tangents(scenario, steps).control)
    target = tree.nodes[node].belief
    job = Steering(
        scenario.with_tracks(None), query.start, target, tangents, guide=guide, deadline=deadline
    )
    return through_node(tree, node, query, job.solve()[1])


def _check_time(deadline: float, steps: int) -> None:
    if deadline - time.monotonic() < _SECONDS_PER_STEP * steps:
        raise Refusal(Reason.OUT_OF_TIME, "the time budget is too short for the SDP")
