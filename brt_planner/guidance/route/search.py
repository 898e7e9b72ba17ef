"""Try routes in turn, and close the gaps that prove too narrow.

A route is the quickest on the roadmap, after the best of a fan of turns if the vehicle is moving.
Each tight gap on it is measured exactly. One that is too narrow is closed, and so is a place where
the optimiser fails or a track stays, and the roadmap is searched again.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from brt_planner.guidance.endpoint_checks import place
from brt_planner.guidance.gaps import Gap, gap_at
from brt_planner.guidance.route import refusals
from brt_planner.guidance.route.detour import Detours
from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.optimiser import HOPELESS_SLACK, SOLVES, Blockage
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.standing import standing_on
from brt_planner.guidance.route.traffic import Traffic, traffic_in_the_way
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.guidance.route.windows import optimise
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.steering.controller import Controller, resample
from brt_planner.steering.lqr.timed_means import END_STEPS

#: The most routes that a query tries.
_ROUTES = 8
#: The most solves for all of them together.
_ALL_SOLVES = 14
#: The most ways past the traffic that are tried about one guide.
_DETOURS = 3
#: A conflict this many metres from a guide is the fault of the detour, and not of the route.
_ASIDE = 0.5
#: Metres about a track that stays in the way, within which routes are closed.
_STANDING = 1.0
#: The first turns that a moving start may try.
_TURNS = 3
#: Metres by which two turns must fall short for a third to be of no use.
_HOPELESS_TURN = 0.2
#: The solves that a guess may take.
_GUESS_SOLVES = 4
#: A flight from the guess is taken at once, unless it is longer than the guess by this factor.
_GUESS_FACTOR = 1.1
#: A gap that leaves a gain fewer metres to spare than this gets a stiffer one.
_TIGHT = 0.04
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
        self._solves = _ALL_SOLVES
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
        """Return the guess itself if it still holds, and what the optimiser makes of it."""
        query = self._query
        guess = self._query.guess
        flights = []
        if guess is None:
            return []
        guide = guess.mean[:, self._system.position].copy()
        misses = np.linalg.norm(guide[passing_steps(query, guide)] - query.waypoints, axis=1)
        if not np.isfinite(guide).all() or (misses > query.tolerance).any():
            return []
        with suppress(Refusal):
            flights.append(certified_flight(query, guess))
        is_crowded = traffic_in_the_way(self._gains, guide) is not None
        fading = np.linspace(1, 0, END_STEPS)[: len(guide), None]
        guide[:END_STEPS] += fading * (query.start.mean[self._system.position] - guide[0])
        if not len(guess):
            return flights
        found = self._optimise(guide, self._gaps(guide), _GUESS_SOLVES)
        if isinstance(found, Flight):
            return [found] if is_crowded else [*flights, found]
        return [] if found.is_standing else flights

    def _from_routes(self) -> list[Flight]:
        query = self._query
        limits = self._setup.kinematics
        turn = 0
        for _ in range(_ROUTES):
            if self._solves <= 0 or (route := self._route(turn)) is None:
                break
            positions, velocities, _ = self._system.split(route[0])
            path = route[1]
            gaps = self._gaps(path)
            if narrow := [gap for gap in gaps if gap.width < self._widths(gap)[-1]]:
                if not self._gains.is_bearable:
                    self._refusals.append(refusals.too_noisy(query))
                    break
                worst = min(narrow, key=lambda gap: gap.width)
                self._refusals.append(refusals.too_narrow(query, worst, self._widths(worst)[-1]))
                self._close(narrow)
                self._solves -= len(narrow)  # Measuring gaps and searching again is work too.
                continue
            guide = np.vstack([positions[:-1], limits.follow(path, velocities[-1])])
            found = self._optimise(guide, gaps, SOLVES)
            if isinstance(found, Flight):
                return [found]
            gap = self._gap_at(found.position) if found.shortfall else None
            self._refusals.append(refusals.blocked(query, limits, found, gap))
            if found.is_standing and len(query.scenario.scene):
                ball = tuple(found.position.round(1).tolist()), _STANDING
                self._needs = replace(self._needs, closed=(*self._needs.closed, ball))
                continue
            if found.is_traffic:
                break  # No gap is to blame.
            if found.step < END_STEPS - 1 and found.shortfall > HOPELESS_SLACK:
                break  # No turn has taken effect by then.
            if len(positions) > 1 and found.step <= len(positions) + END_STEPS:
                if (turn := turn + 1) >= (_TURNS if found.shortfall < _HOPELESS_TURN else 2):
                    break
            elif gap:
                self._close([gap])
            else:
                break
        return []

    def _optimise(self, guide: Array, gaps: list[Gap], solves: int) -> Flight | Blockage:
        tight = []
        for gap in gaps:
            too_gentle = self._widths(gap)[:-1] + _TIGHT > gap.width
            tight.append(Tight(gap.centre, int(too_gentle.sum())))
        if traffic := traffic_in_the_way(self._gains, guide):
            return self._past(traffic, guide, tight, solves)
        return self._spend(guide, tight, solves)

    def _past(
        self, traffic: Traffic, guide: Array, tight: list[Tight], solves: int
    ) -> Flight | Blockage:
        """Optimise the cheapest detour from a guide, and then others if the traffic is to blame."""
        detours = Detours(self._gains, traffic, guide)
        for _ in range(_DETOURS):
            way = detours.cheapest()
            if standing := standing_on(self._setup, self._query, way):
                return Blockage(standing[0], refusal=standing[1], is_traffic=True, is_standing=True)
            found = self._spend(way, tight, solves)
            if isinstance(found, Flight):
                break
            if np.linalg.norm(guide - found.position, axis=1).min() > _ASIDE:
                found = replace(found, is_traffic=True)
            if not found.is_traffic or self._solves <= 0 or found.step < END_STEPS:
                break
            detours.shun(found.step, way[min(found.step, len(way) - 1)])
        return found

    def _spend(self, guide: Array, tight: list[Tight], solves: int) -> Flight | Blockage:
        found, used = optimise(self._gains, guide, tight, min(solves, self._solves))
        self._solves -= used
        return found

    def _route(self, turn: int) -> tuple[Array, Array] | None:
        """Return a lead-in, and the polyline from its end through the waypoints to the goal."""
        query = self._query
        start = self._query.start.mean
        position = self._system.position
        stops = np.vstack([query.waypoints, query.scenario.goal.mean[position]])
        if not len(query.scenario.scene):
            ahead = self._setup.kinematics.braking_point(start)
            return start[None], np.vstack([start[position], ahead, stops])
        router = self._setup.router
        first = router.route(start, stops[0], self._needs, turn)
        legs = [first and first[1], *(router.leg(*pair, self._needs) for pair in pairwise(stops))]
        for index, leg in enumerate(legs):
            if leg is None:
                names = ["the start", *(f"waypoint {at + 1}" for at in range(len(stops) - 1))]
                here, there = [*names, "the goal"][index : index + 2]
                message = f"{here} is walled off from {there} at {place(stops[index])}"
                self._refusals.append(Refusal(Reason.OUT_OF_REACH, message))
                return None
        assert first is not None
        return first[0], np.vstack([leg for leg in legs if leg is not None])

    def _gaps(self, path: Array) -> list[Gap]:
        """Return the gaps that a path goes through, and that are tight for the usual gain."""
        if not len(self._query.scenario.scene):
            return []
        field, gaps = self._setup.field, []
        along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        points = resample(path, along, np.arange(0, along[-1] + field.cell, field.cell))
        clearance = field.at(points)
        low = np.flatnonzero(clearance < self._needs.usual + field.cell / 2)
        piece = max(
            round(self._setup.kinematics.usual_speed.max() * _PIECE_SECONDS / field.cell), 1
        )
        runs = np.split(low, np.flatnonzero(np.diff(low) > 1) + 1) if len(low) else []
        for run in (part for each in runs for part in np.array_split(each, 1 + len(each) // piece)):
            point = points[run[clearance[run].argmin()]]
            if (gap := self._gap_at(point)) and gap.width < self._widths(gap)[0] + _TIGHT:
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

    def _close(self, gaps: list[Gap]) -> None:
        cell = self._setup.field.cell
        balls = [(tuple(g.centre.round(2).tolist()), round(g.width / 2 + cell, 2)) for g in gaps]
        self._needs = replace(self._needs, closed=(*self._needs.closed, *balls))
