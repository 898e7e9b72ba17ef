"""Long flights, optimised in overlapping windows so that the work is linear in their length."""

from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.optimiser import Blockage, Optimiser
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller

#: A guide of up to this many seconds is optimised whole.
_WHOLE_SECONDS = 20.0
#: A window of a longer guide ends at rest, at the place of most clearance between these seconds.
_WINDOW_SECONDS = np.array([12.0, 16.0])
#: The fraction of a window that is flown. The rest, with its stop, only shows that it can continue.
_KEPT = 0.78


def optimise(
    gains: GainSchedule, guide: Array, tight: list[Tight], solves: int
) -> tuple[Flight | Blockage, int]:
    """Return the flight near a guide or what blocks it, and the solves of its hardest window."""
    setup = gains.setup
    query = gains.query
    total = len(guide)
    whole = round(_WHOLE_SECONDS / query.scenario.system.dt)
    if total <= whole:
        optimiser = Optimiser(gains, guide, _near(tight, guide))
        return optimiser.run(solves), optimiser.solves

    parts: list[Controller] = []
    rest = query
    most = 0
    while True:
        last = len(guide) - 1 if len(guide) <= whole else _window_end(setup, guide)
        beyond = guide[last + 1 :]
        gains = GainSchedule(setup, _window(rest, guide, last, total))
        optimiser = Optimiser(gains, stopping(setup, guide, last), _near(tight, guide[: last + 1]))
        found = optimiser.run(solves)
        most = max(most, optimiser.solves)
        if isinstance(found, Blockage):
            done = sum(map(len, parts))
            steps = done + found.steps + len(beyond)
            return replace(found, step=done + found.step, steps=steps), most
        if not len(beyond):
            break
        kept = int(_KEPT * found.steps)
        parts.append(found.controller.part(0, kept))
        rest = _query_after(rest, found, kept)
        guide = _guide_after(setup, found.controller.mean[kept:], beyond)
    try:
        return certified_flight(query, parts[0].then(*parts[1:], found.controller)), most
    except Refusal as refusal:
        return Blockage(query.start.mean[query.scenario.system.position], refusal=refusal), most


def _near(tight: list[Tight], guide: Array) -> list[Tight]:
    """Return the tight places within a metre of a guide."""
    return [each for each in tight if np.abs(guide - each.place).max(axis=1).min() < 1]


def _query_after(query: Query, flight: Flight, steps: int) -> Query:
    """Return the query that is left after a flight's first steps."""
    start = Gaussian(flight.controller.mean[steps], flight.certificate.covs[steps])
    passed = sum(step <= steps for step in flight.waypoint_steps)
    scenario = _later(query.scenario, steps)
    return replace(query, scenario=scenario, start=start, waypoints=query.waypoints[passed:])


def _guide_after(setup: Setup, means: Array, beyond: Array) -> Array:
    """Return a guide along a window's unflown means, retimed without its stop, and then beyond."""
    path, velocities, _ = setup.scenario.system.split(means)
    third = len(means) // 3
    retimed = setup.kinematics.follow(np.vstack([path[third:], beyond]), velocities[third])
    return np.vstack([path[:third], retimed])


def _later(scenario: Scenario, steps: int) -> Scenario:
    """Return the scenario some steps on, with what is left of the forecasts' horizon."""
    seconds = steps * scenario.system.dt
    if not scenario.tracks or scenario.forecast.horizon <= seconds:
        return scenario.with_tracks(None)
    forecast = replace(scenario.forecast, horizon=scenario.forecast.horizon - seconds)
    return replace(scenario, forecast=forecast, tracks=scenario.tracks.later(seconds))


def _window_end(setup: Setup, guide: Array) -> int:
    first, last = np.rint(_WINDOW_SECONDS / setup.scenario.system.dt).astype(int).tolist()
    if not len(setup.scenario.scene):
        return last
    return first + int(setup.field.at(guide[first:last]).argmax())


def stopping(setup: Setup, guide: Array, last: int) -> Array:
    """Return a guide up to a step, with a stop there."""
    if last == len(guide) - 1:
        return guide
    first = int(_KEPT * last)
    velocity = (guide[first + 1] - guide[first]) / setup.scenario.system.dt
    return np.vstack([guide[:first], setup.kinematics.follow(guide[first : last + 1], velocity)])


def _window(query: Query, guide: Array, last: int, total: int) -> Query:
    """Return the query for a guide's first steps, with their share of the risk budget."""
    scenario = query.scenario
    waypoints = query.waypoints
    if last < len(guide) - 1:
        scenario = scenario.with_goal(scenario.system.state(guide[last]))
        waypoints = waypoints[passing_steps(query, guide) <= last]
    if scenario.risk_flight:
        scenario = replace(scenario, risk_flight=scenario.risk_flight * _KEPT * last / total)
    return replace(query, scenario=scenario, waypoints=waypoints, guess=None)
