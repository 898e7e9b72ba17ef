"""A flight through the tree: one hop from a belief to a join, and then the stored controllers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.route.direct import direct_proposers, estimate, first_answer, library_hop
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, leftover
from brt_planner.guidance.route.optimiser import Optimiser
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Indices
from brt_planner.tree.joins import Joins
from brt_planner.tree.tree import Tree


class Round(NamedTuple):
    """One choice of joins. Times are in ramps: the time that reaching the top speed takes.

    Attributes:
        aim: How far down each near branch the join lies.
        delay: How much longer than its estimate a hop may take.
    """

    aim: float
    delay: float


#: The usual hop; a short one, for a tight corner; and long ones, for a wide belief to narrow.
ROUNDS = (Round(2, 0.4), Round(1, 1), Round(3.5, 2), Round(6, 4))
#: The most hops that one round optimises.
_TRIES = 3
#: The most solves for each of them.
_SOLVES = 5
#: Seconds in the longest hop.
_LONGEST = 20.0
#: The nodes that a general model tries, if its root is out of reach.
_NEAREST_NODES = 6


def through_tree(
    joins: Joins, setup: Setup, query: Query, most_steps: float = np.inf
) -> Flight | None:
    """Return a certified flight to one of the joins' roots, of at most `most_steps`, or None.

    Raises:
        Refusal: In open space, why no flight leads to a root.
    """
    if len(query.scenario.scene):
        return hop_onto(joins, setup, query, most_steps)
    tree, start = joins.tree, query.start.mean
    nodes = joins.roots
    if len(nodes) > 1:
        nodes = sorted(nodes, key=lambda root: estimate(setup, start, tree.nodes[root].mean))
    if not query.scenario.system.axes:
        nodes = [*nodes, *(each for each in tree.nearest(start, _NEAREST_NODES) if each)]
    return first_answer(query, (partial(_in_the_open, tree, node, setup) for node in nodes))


def _in_the_open(tree: Tree, node: int, setup: Setup, query: Query) -> Flight | None:
    """Hop straight to a node. With nothing in the way a root is the quickest, if it is in reach."""
    if onward := tree.controller(node):
        flight = library_hop(setup, tree.nodes[node].cov, replace(query, onward=onward))
    else:
        query = query.with_goal(tree.nodes[node].mean)
        flight = first_answer(query, direct_proposers(setup, query))
    return flight and replace(flight, nodes=tuple(tree.route(node)), source="tree")


def hop_onto(joins: Joins, setup: Setup, query: Query, most_steps: float = np.inf) -> Flight | None:
    """Return the first flight found by a quadrotor's hop, trying the quickest joins first."""
    for each in ROUNDS:
        for flight in _round(joins, setup, query, each, most_steps):
            return flight
    return None


def _round(
    joins: Joins, setup: Setup, query: Query, each: Round, most_steps: float
) -> Iterator[Flight]:
    start, system = query.start.mean, query.scenario.system
    limits = leftover(setup, query)
    ends = joins.ahead(joins.near(start, limits), round(each.aim * limits.ramp_steps))
    lengths = _lengths(system.dt)
    reachable = limits.reachable(start, joins.means[ends], lengths)
    steps = lengths[reachable.argmax(axis=1)]
    total = np.where(reachable.any(axis=1), steps + joins.to_go[ends], np.inf)
    tries = _TRIES
    for index in np.lexsort((steps, total)):
        if not (tries and np.isfinite(total[index]) and total[index] <= most_steps):
            return
        onward, nodes = joins.onward(ends[index])
        guide = limits.curve(start, onward.mean[0], steps[index])
        if setup.clearance(np.vstack([guide, onward.mean[:, system.position]])).min() < 0:
            continue
        tries -= 1
        most = min(steps[index] + each.delay * limits.ramp_steps, most_steps - len(onward))
        hop = replace(query.with_goal(onward.mean[-1]), onward=onward)
        found = Optimiser(GainSchedule(setup, hop), guide, [], int(most)).run(_SOLVES)
        if isinstance(found, Flight):
            yield replace(found, nodes=nodes, source="tree")


@cache
def _lengths(dt: float) -> Indices:
    """Return the steps that a hop is estimated at: about 3% apart."""
    return np.unique(np.geomspace(0.4 / dt, _LONGEST / dt, 120).round().clip(4).astype(np.intp))
