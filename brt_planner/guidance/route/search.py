"""Try routes in turn, and close the gaps that prove too narrow.

A route is the shortest path on the roadmap. If the vehicle is moving, it begins with the best of a
fan of turns. Each tight gap on it is measured exactly. A gap that is too narrow is closed, and so
is a place where the optimiser fails or a track stands. The roadmap is then searched again.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from brt_planner.guidance.gaps import Gap, gap_at
from brt_planner.guidance.route import refusals
from brt_planner.guidance.route.detour import Detours
from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.optimiser import HOPELESS_SLACK, SEARCH_SOLVES, SOLVES, Blockage
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.standing import standing_on
from brt_planner.guidance.route.traffic import Traffic, traffic_in_the_way
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.guidance.route.windows import optimise
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.timed_means import END_STEPS

#: The most routes that a query tries.
_ROUTES = 8
#: The most detours around tracks that are tried for one guide.
_DETOURS = 3
#: A conflict further than this from the guide is caused by the detour, and not by the route.
_DETOUR_METRES = 0.5
#: Routes are closed within these metres of a track that stands in the way.
_STANDING_RADIUS = 1.0
#: The most initial turns that a moving start tries.
_TURNS = 3
#: If the second turn falls short by these metres, no third is tried.
_HOPELESS_TURN = 0.2
#: The most solves for a guess.
_GUESS_SOLVES = 4
#: A flight from the guess is taken at once, unless it is longer than the guess by this factor.
_GUESS_FACTOR = 1.1
#: A gap gets a stiffer gain if it leaves fewer metres than this to spare.
_SPARE_WIDTH = 0.04
#: A long narrow passage is measured once in this many seconds of flight.
_PIECE_SECONDS = 0.4


def steps_to_match(guess: Controller | None) -> float:
    """Return the most steps in a flight that is about as quick as a guess."""
    return _GUESS_FACTOR * len(guess or ()) + END_STEPS


class RouteSearch:
    """One query's search for a quadrotor's flight. Its work is bounded by counts, not by time."""

    def __init__(self, setup: Setup, query: Query) -> None:
        self._setup = setup
        self._query = query
        self._system = query.scenario.system
        self._gains = GainSchedule(setup, query)
        self._needs = self._gains.needs()
        self._solves = SEARCH_SOLVES
        self._turn = 0
        self._refusals: list[Refusal] = []

    def run(self) -> Flight:
        """Return the quickest flight found.

        Raises:
            Refusal: With the first thing that stood in the way.
        """
        flights = self._from_guess()
        if not any(flight.steps <= steps_to_match(self._query.guess) for flight in flights):
            flights += self._from_routes()
        if not flights:
            raise self._refusals[0]
        return min(flights, key=lambda flight: flight.steps)

    def along(self, guide: Array) -> Flight | None:
        """Return the quickest flight near a guide that ends in the goal, if one is found."""
        found = self._optimise(guide, self._gaps(guide), SOLVES)
        return found if isinstance(found, Flight) else None

    def _from_guess(self) -> list[Flight]:
        """Return the guess itself if it still passes, and the optimiser's flight near it."""
        query = self._query
        if (guess := query.guess) is None:
            return []
        guide = guess.mean[:, self._system.position].copy()
        misses = np.linalg.norm(guide[passing_steps(query, guide)] - query.waypoints, axis=1)
        if not np.isfinite(guide).all() or (misses > query.tolerance).any():
            return []
        flights = []
        with suppress(Refusal):
            flights.append(certified_flight(query, guess))
        if not len(guess):
            return flights
        is_crowded = traffic_in_the_way(self._gains, guide) is not None
        # Blend the guide's first steps into the actual start.
        fading = np.linspace(1, 0, END_STEPS)[: len(guide), None]
        guide[:END_STEPS] += fading * (query.start.mean[self._system.position] - guide[0])
        found = self._optimise(guide, self._gaps(guide), _GUESS_SOLVES)
        if isinstance(found, Flight):
            return [found] if is_crowded else [*flights, found]
        return [] if found.is_standing else flights

    def _from_routes(self) -> list[Flight]:
        """Return the flight along the first route that has one, and note why the others fail."""
        for _ in range(_ROUTES):
            if self._solves <= 0 or (route := self._route()) is None:
                break
            lead_in, path = route
            gaps = self._gaps(path)
            if narrow := [gap for gap in gaps if gap.width < self._widths(gap)[-1]]:
                if self._avoid_gaps(narrow):
                    continue
                break
            positions, velocities, _ = self._system.split(lead_in)
            guide = np.vstack([positions[:-1], self._setup.kinematics.follow(path, velocities[-1])])
            found = self._optimise(guide, gaps, SOLVES)
            if isinstance(found, Flight):
                return [found]
            if not self._avoid_blockage(found, turn_steps=len(lead_in) - 1):
                break
        return []

    def _avoid_gaps(self, narrow: list[Gap]) -> bool:
        """Close gaps that are too narrow. Return False if no other route could help."""
        if not self._gains.has_usable_gain:
            self._refusals.append(refusals.too_noisy(self._query))
            return False
        worst = min(narrow, key=lambda gap: gap.width)
        self._refusals.append(refusals.too_narrow(self._query, worst, self._widths(worst)[-1]))
        for gap in narrow:
            self._close_gap(gap)
        self._solves -= len(narrow)  # Measuring gaps and searching again is work too.
        return True

    def _avoid_blockage(self, blockage: Blockage, turn_steps: int) -> bool:
        """Close the place of a failure, or take another turn. Return False if neither can help."""
        query = self._query
        gap = self._gap_at(blockage.position) if blockage.shortfall else None
        self._refusals.append(refusals.blocked(query, self._setup.kinematics, blockage, gap))
        if blockage.is_standing and len(query.scenario.scene):
            self._needs = self._needs.closing(blockage.position.round(1), _STANDING_RADIUS)
            return True
        if blockage.is_traffic:
            return False  # No gap is at fault.
        if blockage.step < END_STEPS - 1 and blockage.shortfall > HOPELESS_SLACK:
            return False  # No turn has taken effect by then.
        if turn_steps and blockage.step <= turn_steps + 1 + END_STEPS:
            self._turn += 1
            return self._turn < (_TURNS if blockage.shortfall < _HOPELESS_TURN else 2)
        if gap:
            self._close_gap(gap)
        return gap is not None

    def _optimise(self, guide: Array, gaps: list[Gap], solves: int) -> Flight | Blockage:
        """Optimise a guide, with stiff gains in its gaps, and a detour if tracks need one."""
        tight = []
        for gap in gaps:
            too_gentle = self._widths(gap)[:-1] + _SPARE_WIDTH > gap.width
            tight.append(Tight(gap.centre, int(too_gentle.sum())))
        if traffic := traffic_in_the_way(self._gains, guide):
            return self._optimise_detours(traffic, guide, tight, solves)
        return self._run_optimiser(guide, tight, solves)

    def _optimise_detours(
        self, traffic: Traffic, guide: Array, tight: list[Tight], solves: int
    ) -> Flight | Blockage:
        """Optimise the cheapest detour from a guide, and then others while tracks block them."""
        detours = Detours(self._gains, traffic, guide)
        for _ in range(_DETOURS):
            way = detours.cheapest()
            if standing := standing_on(self._setup, self._query, way):
                return Blockage(standing[0], refusal=standing[1], is_traffic=True, is_standing=True)
            found = self._run_optimiser(way, tight, solves)
            if isinstance(found, Flight):
                break
            if np.linalg.norm(guide - found.position, axis=1).min() > _DETOUR_METRES:
                found = replace(found, is_traffic=True)
            if not found.is_traffic or self._solves <= 0 or found.step < END_STEPS:
                break
            detours.avoid(found.step, way[min(found.step, len(way) - 1)])
        return found

    def _run_optimiser(self, guide: Array, tight: list[Tight], solves: int) -> Flight | Blockage:
        found, used = optimise(self._gains, guide, tight, min(solves, self._solves))
        self._solves -= used
        return found

    def _route(self) -> tuple[Array, Array] | None:
        """Return the states of the initial turn, and the polyline from there to the goal."""
        query = self._query
        start = query.start.mean
        position = self._system.position
        stops = np.vstack([query.waypoints, query.scenario.goal.mean[position]])
        if not len(query.scenario.scene):
            ahead = self._setup.kinematics.braking_point(start)
            return start[None], np.vstack([start[position], ahead, stops])
        router = self._setup.router
        if (first := router.route(start, stops[0], self._needs, self._turn)) is None:
            self._refusals.append(refusals.walled_off(stops, 0))
            return None
        legs = [first[1]]
        for here, there in pairwise(stops):
            if (leg := router.leg(here, there, self._needs)) is None:
                self._refusals.append(refusals.walled_off(stops, len(legs)))
                return None
            legs.append(leg)
        return first[0], np.vstack(legs)

    def _gaps(self, path: Array) -> list[Gap]:
        """Return the gaps that a path goes through, and that are tight for the usual gain."""
        if not len(self._query.scenario.scene):
            return []
        field = self._setup.field
        along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        points = resample(path, along, np.arange(0, along[-1] + field.cell, field.cell))
        clearance = field.at(points)
        low = np.flatnonzero(clearance < self._needs.usual + field.cell / 2)
        speed = self._setup.kinematics.usual_speed.max()
        piece = max(round(speed * _PIECE_SECONDS / field.cell), 1)
        runs = np.split(low, np.flatnonzero(np.diff(low) > 1) + 1) if len(low) else []
        gaps = []
        for run in (part for each in runs for part in np.array_split(each, 1 + len(each) // piece)):
            point = points[run[clearance[run].argmin()]]
            if (gap := self._gap_at(point)) and gap.width < self._widths(gap)[0] + _SPARE_WIDTH:
                near = points[max(run[0] - piece, 0) : run[-1] + piece + 1]
                if gap.is_crossed(near):
                    gaps.append(gap)
        return gaps

    def _gap_at(self, point: Array) -> Gap | None:
        scenario = self._query.scenario
        if not len(scenario.scene):
            return None
        half = scenario.vehicle_radius + self._needs.usual + 4 * self._setup.field.cell
        return gap_at(scenario, point, 2 * half)

    def _widths(self, gap: Gap) -> Array:
        """Return the width that a gap needs: under each gain, from the usual one up."""
        return 2 * (self._query.scenario.vehicle_radius + self._gains.clearances(gap.across))

    def _close_gap(self, gap: Gap) -> None:
        radius = round(gap.width / 2 + self._setup.field.cell, 2)
        self._needs = self._needs.closing(gap.centre.round(2), radius)
