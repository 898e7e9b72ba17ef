"""A flight through the tree: one hop from a belief to a join, and then the stored controllers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.route.direct import direct_proposers, estimate, first_answer, library_hop
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Outlook
from brt_planner.guidance.route.optimiser import CLEAR, Optimiser
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array, Indices
from brt_planner.tree.joins import Joins
from brt_planner.tree.tree import Tree


class Round(NamedTuple):
    """One choice of joins.

    Attributes:
        aim: How far down each near branch the join lies, as a factor on the usual.
        delay: The fraction by which a hop may take longer than its estimate.
        overlap: The fraction of the vehicle's radius by which its guide may cut an obstacle.
    """

    aim: float
    delay: float
    overlap: float


ROUNDS = (
    Round(aim=1, delay=0.2, overlap=0),
    Round(aim=0.5, delay=0.6, overlap=0),  # Before a corner.
    Round(aim=1.75, delay=0.5, overlap=0.5),  # A wide belief needs time to narrow.
    Round(aim=1, delay=1, overlap=0.7),  # Round an obstacle.
    Round(aim=0, delay=3, overlap=0.7),  # To a hover at a tip, and on from there.
    Round(aim=3, delay=1, overlap=0.7),  # A sparse tree is far away.
)
#: The most hops that one round optimises.
_TRIES = 3
#: The most solves for each of them.
_SOLVES = 5
#: A hop's length is estimated to one part in this many.
_RESOLUTION = 16
#: The seconds that a hop is expected to lose for each metre of clearance that its guide lacks.
_SECONDS_PER_LACK = 1.5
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


def hop_onto(
    joins: Joins, setup: Setup, query: Query, most_steps: float, rounds: Sequence[Round] = ROUNDS
) -> Flight | None:
    """Return the first flight found by a quadrotor's hop, trying the quickest joins first."""
    gains = GainSchedule(setup, query)
    outlook, start = gains.outlook(), query.start.mean
    near = joins.near(start, outlook.limits)
    for each in rounds:
        ends = joins.ahead(near, round(each.aim * outlook.steps))
        ranked = _ranked(joins, ends, setup, start, outlook, each, most_steps)
        hops = (_hop(joins, end, steps, gains, outlook, each, most_steps) for end, steps in ranked)
        if flight := next(filter(None, islice(hops, _TRIES)), None):
            return flight
    return None


def _ranked(
    joins: Joins,
    ends: Indices,
    setup: Setup,
    start: Array,
    outlook: Outlook,
    each: Round,
    most_steps: float,
) -> Iterator[tuple[int, int]]:
    """Yield the joins in reach and in sight, best first, each with its hop's estimated steps."""
    usual, limits = round(max(each.aim, 1) * outlook.steps), outlook.limits
    lengths = np.arange(max(outlook.settling, usual // 4, 4), 3 * usual, usual // _RESOLUTION or 1)
    reachable = limits.reachable(start, joins.means[ends], lengths)
    steps = lengths[reachable.argmax(axis=1)]
    total = steps + joins.to_go[ends]
    guides = limits.curves(start, joins.means[ends], steps, len(outlook.clearances))
    clearance = setup.clearance(guides.reshape(-1, guides.shape[2])).reshape(guides.shape[:2])
    lack = np.maximum(outlook.clearances + CLEAR - clearance, 0.0).max(axis=1)
    is_open = clearance.min(axis=1) >= -each.overlap * setup.scenario.vehicle_radius
    is_open &= reachable.any(axis=1) & (total <= most_steps)
    cost = total + _SECONDS_PER_LACK / limits.system.dt * lack
    # The tree was built for one scene. In another, the way on from a join may be blocked.
    is_changed = setup.scenario.scene is not joins.tree.scenario.scene
    for index in np.lexsort((steps, cost, ~is_open))[: is_open.sum()]:
        if (
            not is_changed
            or setup.clearance(joins.onward(ends[index])[0].mean[:, limits.system.position]).min()
            > 0
        ):
            yield int(ends[index]), int(steps[index])


def _hop(
    joins: Joins,
    end: int,
    steps: int,
    gains: GainSchedule,
    outlook: Outlook,
    each: Round,
    most_steps: float,
) -> Flight | None:
    onward, nodes = joins.onward(end)
    query = replace(gains.query.with_goal(onward.mean[-1]), onward=onward)
    guide = outlook.limits.curves(query.start.mean, onward.mean[:1], np.array([steps]), steps + 1)
    most = int(min(steps * (1 + each.delay), most_steps - len(onward)))
    found = Optimiser(gains.for_query(query), guide[0], [], most).run(_SOLVES)
    return replace(found, nodes=nodes, source="tree") if isinstance(found, Flight) else None
