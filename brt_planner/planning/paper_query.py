"""The paper's query: OPT-STEER to the nearest nodes in turn."""

from collections import Counter
from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.query import Query
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian, covariance_ratio
from brt_planner.steering.controller import Controller
from brt_planner.steering.sdp.steering import Steering
from brt_planner.tree.tree import Tree

#: How many of the nearest nodes are tried: the paper's M, for which it gives no value.
_NEAREST_NODES = 10


def paper_target(tree: Tree, index: int) -> Gaussian:
    """Return the belief that the paper's method steers into at a node.

    In the paper's trees it is the node's largest covariance of the goal's shape, which for a round
    goal gives λ_max(Σ_N) ≤ λ_min(Σ_node). In a fast tree it is the node itself.
    """
    node = tree.nodes[index]
    shape = tree.scenario.target.cov
    if tree.recipe.method == "fast" or node.parent is None:
        return node.belief
    return Gaussian(node.mean, shape / covariance_ratio(shape, node.cov) * (1 - 1e-9))


def through_node(tree: Tree, node: int, query: Query, hop: Controller) -> Flight:
    """Return a hop to a node, and the stored controllers from there, as a certified flight.

    Raises:
        Refusal: The whole fails its certificate.
    """
    flight = certified_flight(replace(query, onward=tree.controller(node)), hop, recover=False)
    return replace(flight, nodes=tuple(tree.route(node)), source="tree")


def through_nearest(tree: Tree, query: Query, deadline: float = np.inf) -> Flight:
    """Return the flight through the first of the nearest nodes that OPT-STEER reaches.

    Raises:
        Refusal: `OUT_OF_REACH` if every SDP is infeasible, or else what else stopped one.
    """
    # The SDP knows nothing of tracks. The whole flight's certificate refuses what runs into one.
    tree = replace(tree, scenario=query.scenario.with_tracks(None))
    start = query.start
    nearest = tree.nearest(start.mean, _NEAREST_NODES)
    failures = Counter[Reason]()
    for index in nearest:
        job = Steering.of(tree.scenario, start, paper_target(tree, index), None, "loewner")
        try:
            hop = replace(job, deadline=deadline).solve()[1]
            return through_node(tree, index, query, hop)
        except Refusal as refusal:
            failures[refusal.reason] += 1
            if refusal.reason is Reason.OUT_OF_TIME:
                raise
    tally = ", ".join(f"{count} {reason.value}" for reason, count in failures.items())
    undecided = [reason for reason in failures if reason is not Reason.INFEASIBLE]
    advice = ": build a tree with --method paper" if len(tree) == 1 else ""
    if failures[Reason.UNCERTIFIED] and query.noise_scale > 1:
        advice = f": the paper's edges leave no room for {query.noise_scale:.2g} times the noise, "
        advice += "unless they are built with that tree.noise_scale"
    raise Refusal(
        undecided[0] if undecided else Reason.OUT_OF_REACH,
        f"the start is out of the tree's reach: no hop of {tree.scenario.horizon} steps leads to "
        f"its {len(nearest)} nearest nodes ({tally}){advice}",
    )
