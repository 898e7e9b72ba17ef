"""A flight through the tree: one hop from a belief, and then the stored controllers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from brt_planner.guidance.endpoint_checks import check_endpoints
from brt_planner.guidance.route.direct import (
    Proposer,
    direct_proposers,
    estimate_steps,
    first_answer,
    library_hop,
)
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Refusal
from brt_planner.tree.hop import OTHER_ROUNDS, USUAL_ROUND, HopSearch
from brt_planner.tree.joins import Joins
from brt_planner.tree.tree import Tree

#: The nodes that a general model tries, if its root is out of reach.
_NEAREST_NODES = 6


def tree_proposers(
    joins: Joins, setup: Setup, query: Query, most_steps: float = np.inf
) -> Iterator[Proposer]:
    """Yield the hops toward the joins' roots. Among obstacles, no flight exceeds `most_steps`.

    Raises:
        Refusal: The start or the goal itself breaks a constraint.
    """
    # The build has checked the tree's own goal, under the tree's own conditions.
    goal = len(joins.roots) == 1 and query.scenario is not joins.tree.scenario
    if len(query.scenario.scene):
        # The usual hop's certificate checks the ends too, so the checks wait until it has failed.
        search = HopSearch(joins, setup, query, most_steps)
        yield from search.proposers(USUAL_ROUND)
        check_endpoints(query, goal=goal)
        yield from search.proposers(OTHER_ROUNDS)
        return
    check_endpoints(query, goal=goal)
    tree = joins.tree
    start = query.start.mean
    nodes = joins.roots
    if len(nodes) > 1:
        nodes = sorted(nodes, key=lambda root: estimate_steps(setup, start, tree.nodes[root].mean))
    yield from (partial(_in_the_open, tree, node, setup) for node in nodes)
    if not query.scenario.system.axes:
        nodes = tree.nearest(start, _NEAREST_NODES)
        yield from (partial(_in_the_open, tree, node, setup) for node in nodes if node)


def through_tree(joins: Joins, setup: Setup, query: Query) -> Flight | None:
    """Return a certified flight to one of the joins' roots, or None."""
    return next(filter(None, tries_through_tree(joins, setup, query)), None)


def tries_through_tree(joins: Joins, setup: Setup, query: Query) -> Iterator[Flight | None]:
    """Yield the result of each hop that is tried, so that the caller may pause between them."""
    with suppress(Refusal):
        for propose in tree_proposers(joins, setup, query):
            try:
                yield propose(query)
            except Refusal:
                yield None


def _in_the_open(tree: Tree, node: int, setup: Setup, query: Query) -> Flight | None:
    """Hop straight to a node. With nothing in the way a root is the quickest, if it is in reach."""
    if onward := tree.controller(node):
        flight = library_hop(setup, tree.nodes[node].cov, replace(query, onward=onward))
    else:
        query = query.with_goal(tree.nodes[node].mean)
        flight = first_answer(query, direct_proposers(setup, query))
    return flight and replace(flight, nodes=tuple(tree.route(node)), source="tree")
