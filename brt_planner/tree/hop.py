"""A flight through the tree: one hop from a belief to a join, and then the stored controllers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.kinematics import KinematicLimits
from brt_planner.guidance.route.direct import direct_proposers, estimate, first_answer, library_hop
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.optimiser import Optimiser
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, Indices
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
_ROUNDS = (Round(1, 0.2), Round(0.5, 0.6), Round(1.75, 0.5), Round(3, 1))
#: The most hops that one round optimises.
_TRIES = 3
#: The most solves for each of them.
_SOLVES = 5
#: A hop's length is estimated to one part in this many.
_RESOLUTION = 16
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
    start, position = query.start.mean, query.scenario.system.position
    gains = GainSchedule(setup, query)
    limits, settling = gains.outlook()
    near = joins.near(start, limits)
    for each in _ROUNDS:
        aim = round(each.aim * max(2 * limits.ramp_steps, settling + limits.ramp_steps / 2))
        ends = joins.ahead(near, aim)
        ranked = _ranked(joins, ends, start, limits, aim, settling * (each.aim >= 1))
        tries = _TRIES
        for end, steps in ranked:
            if not tries or steps + joins.to_go[end] > most_steps:
                break
            onward, nodes = joins.onward(end)
            guide = limits.curve(start, onward.mean[0], steps)
            if setup.clearance(np.vstack([guide, onward.mean[:, position]])).min() < 0:
                continue
            tries -= 1
            most = min(steps * (1 + each.delay), most_steps - len(onward))
            hop = replace(query.with_goal(onward.mean[-1]), onward=onward)
            found = Optimiser(gains.for_query(hop), guide, [], int(most)).run(_SOLVES)
            if isinstance(found, Flight):
                return replace(found, nodes=nodes, source="tree")
    return None


def _ranked(
    joins: Joins, ends: Indices, start: Array, limits: KinematicLimits, aim: int, least: int
) -> Iterator[tuple[int, int]]:
    """Yield the joins in reach, each with its hop's estimated steps, the earliest arrival first."""
    lengths = np.arange(max(least, aim // 4, 4), 3 * aim + 4, max(aim // _RESOLUTION, 1))
    reachable = limits.reachable(start, joins.means[ends], lengths)
    steps = lengths[reachable.argmax(axis=1)]
    for index in np.lexsort((steps, steps + joins.to_go[ends])):
        if reachable[index].any():
            yield int(ends[index]), int(steps[index])
