"""A quadrotor's hop among obstacles: choose a join, and optimise the way to it.

A hop may join any step of any edge. The candidates lie ahead on the branches that pass near the
vehicle. They are ranked by the hop's steps, estimated in closed form, plus the steps from the join
to the root. The certificate replays the whole flight, stored edges included, under the query's own
noise, position error, budget, map and tracks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from brt_planner.guidance.route.direct import Proposer
from brt_planner.guidance.route.flight import Flight
from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.optimiser import SEARCH_SOLVES, SOLVES, Optimiser
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.route.traffic import traffic_in_the_way
from brt_planner.guidance.setup import Setup
from brt_planner.problem.gaussian import Array
from brt_planner.steering.controller import Controller
from brt_planner.tree.joins import Joins


class Round(NamedTuple):
    """One choice of joins.

    Attributes:
        aim: How far down each near branch the join lies, in usual hops.
        delay: The fraction by which a hop may take longer than its estimate.
        overlap: The fraction of the vehicle's radius by which its guide may cut an obstacle.
    """

    aim: float
    delay: float
    overlap: float


USUAL_ROUND = (Round(aim=1, delay=0.2, overlap=0),)
OTHER_ROUNDS = (
    Round(aim=0.5, delay=0.6, overlap=0),  # Before a corner.
    Round(aim=1.75, delay=0.5, overlap=0.5),  # A wide belief needs time to narrow.
    Round(aim=1, delay=1, overlap=0.7),  # Round an obstacle.
    Round(aim=0, delay=3, overlap=0.7),  # To a hover at a tip, and on from there.
    Round(aim=3, delay=1, overlap=0.7),  # A sparse tree is far away.
)
#: The most hops that one round optimises.
_TRIES = 2
#: The most solves for each of them.
_SOLVES = 4
#: A hop's length is estimated to one part in this many.
_RESOLUTION = 16
#: A hop may succeed in this fraction of its estimated steps, so it is tried if that many are
#: allowed.
_SHORTEST = 0.9
#: A hop whose guide has this many metres to spare is first solved with no planes.
_SPARE = 0.05
#: The expected delay of a hop, in seconds for each metre by which it lacks that clearance.
_SECONDS_PER_LACK = 1.5


class _Candidate(NamedTuple):
    onward: Controller
    nodes: tuple[int, ...]
    steps: int
    is_clear: bool


class HopSearch:
    """One query's search for a flight through the tree, of at most `most_steps`."""

    def __init__(self, joins: Joins, setup: Setup, query: Query, most_steps: float) -> None:
        self._joins = joins
        self._setup = setup
        self._query = query
        self._most_steps = most_steps
        self._solves = SEARCH_SOLVES
        self._gains = GainSchedule(setup, query)
        self._envelope = self._gains.hop_envelope()
        self._near = joins.near(query.start.mean, self._envelope.limits)

    def proposers(self, rounds: Sequence[Round]) -> Iterator[Proposer]:
        """Yield one try for each join, the quickest first, until the solves are used up."""
        for each in rounds if self._solves > 0 else ():
            for candidate in islice(self._candidates(each), _TRIES):
                yield partial(self._fly, candidate, each.delay)
                if self._solves <= 0:
                    return

    def _candidates(self, each: Round) -> Iterator[_Candidate]:
        """Yield the joins that are in reach and in sight, by their estimated steps to the root."""
        joins = self._joins
        scenario = self._setup.scenario
        start = self._query.start.mean
        limits, settling, usual, wanted, top_speed = self._envelope
        ends = joins.ahead(self._near, round(each.aim * usual))
        longest = 3 * round(max(each.aim, 1) * usual)
        lengths = np.arange(max(usual // 4, 4), longest, usual // _RESOLUTION or 1)
        reachable = limits.reachable(start, joins.means[ends], lengths)
        reachable &= (lengths >= settling) | (joins.to_go[ends, None] == 0)
        estimate = lengths[reachable.argmax(axis=1)]
        steps = np.minimum(estimate, self._most_steps - joins.to_go[ends]).astype(np.intp)

        guides = limits.curves(start, joins.means[ends], steps, len(wanted))
        clearance = self._setup.clearance(np.concatenate(guides)).reshape(len(ends), -1)
        lack = np.maximum((wanted + _SPARE - clearance).max(axis=1), 0.0)
        is_open = clearance.min(axis=1) >= -each.overlap * scenario.vehicle_radius
        # A thin wall must not slip between two samples.
        strides = np.linalg.norm(np.diff(guides, axis=1), axis=2) - 2 * scenario.vehicle_radius
        is_open &= (clearance[:, 1:] + clearance[:, :-1] >= strides).all(axis=1)
        is_open &= reachable.any(axis=1) & (steps >= _SHORTEST * estimate)
        is_open &= (joins.top_speeds[ends] <= top_speed).all(axis=1)
        cost = estimate + joins.to_go[ends] + _SECONDS_PER_LACK / scenario.system.dt * lack
        order = np.lexsort((steps, cost))
        for index in order[is_open[order]]:
            onward, nodes = joins.onward(ends[index])
            if not self._is_blocked(onward):
                yield _Candidate(onward, nodes, int(steps[index]), not lack[index])

    def _is_blocked(self, onward: Controller) -> bool:
        """Return whether an obstacle that is newer than the tree blocks the stored edges."""
        scenario = self._setup.scenario
        if scenario.scene is self._joins.tree.scenario.scene:
            return False
        path = onward.mean[:, scenario.system.position]
        return bool(self._setup.clearance(path).min() <= 0)

    def _fly(self, candidate: _Candidate, delay: float, _: Query) -> Flight | None:
        onward, nodes, steps, is_clear = candidate
        query = self._query.with_goal(onward.mean[-1])
        guides = self._envelope.limits.curves(query.start.mean, onward.mean[:1], [steps], steps + 1)
        if query.scenario.tracks:
            path = np.vstack([guides[0], onward.mean[1:, query.scenario.system.position]])
            if traffic_in_the_way(self._gains, path):
                return self._fly_past_tracks(query, path, nodes[-1])
        most_steps = int(min(steps * (1 + delay), self._most_steps - len(onward)))
        gains = self._gains.for_query(replace(query, onward=onward))
        optimiser = Optimiser(gains, guides[0], most_steps=most_steps, is_clear=is_clear)
        found = optimiser.run(_SOLVES)
        self._solves -= optimiser.solves
        return replace(found, nodes=nodes, source="tree") if isinstance(found, Flight) else None

    def _fly_past_tracks(self, query: Query, path: Array, root: int) -> Flight | None:
        """Hop all the way to the root, since stored controllers cannot give way to a track."""
        self._solves -= SOLVES
        flight = RouteSearch(self._setup, query).along(path)
        if flight is None or flight.steps > self._most_steps:
            return None
        return replace(flight, nodes=(root,), source="tree")
