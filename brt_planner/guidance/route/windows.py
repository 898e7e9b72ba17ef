"""Long flights, optimised in overlapping windows so that the work grows only as their length."""

from dataclasses import replace

import numpy as np

from brt_planner.guidance.route.flight import Flight, certified_flight
from brt_planner.guidance.route.gain_schedule import GainSchedule, Tight
from brt_planner.guidance.route.optimiser import Blockage, Optimiser, Terms
from brt_planner.guidance.route.query import Query
from brt_planner.guidance.route.waypoints import passing_steps
from brt_planner.guidance.setup import Setup
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller

#: A guide of up to this many seconds is optimised whole.
_WHOLE_SECONDS = 20.0
#: A window of a longer one ends at rest, at the clearest place between these seconds.
_WINDOW_SECONDS = np.array([12.0, 16.0])
#: The share of a window that is flown. The rest, with its stop, only shows that it can go on.
_KEPT = 0.78


def optimise(
    gains: GainSchedule, guide: Array, tight: list[Tight], solves: int
) -> tuple[Flight | Blockage, int]:
    """Return the flight near a guide or what blocks it, and the solves of its hardest window."""
    setup, query = gains.setup, gains.query
    parts: list[Controller] = []
    rest = query
    most = 0
    total = len(guide)
    position = query.scenario.system.position
    whole = round(_WHOLE_SECONDS / query.scenario.system.dt)
    while True:
        last = len(guide) - 1 if len(guide) <= whole else _window_end(setup, guide)
        window = _window(rest, guide, last, total) if total > whole else query
        nearby = [e for e in tight if np.abs(guide[: last + 1] - e.place).max(axis=1).min() < 1]
        optimiser = Optimiser(
            gains if window is query else GainSchedule(setup, window),
            stopping(setup, guide, last),
            nearby,
            Terms.of_route(setup),
        )
        found = optimiser.run(solves)
        most = max(most, optimiser.solves)
        if isinstance(found, Blockage):
            done = sum(map(len, parts))
            return replace(
                found, step=done + found.step, steps=done + found.steps + len(guide) - 1 - last
            ), most
        if window is query:
            return found, most
        if last == len(guide) - 1:
            break
        kept = int(_KEPT * len(found.controller))
        parts.append(found.controller.part(0, kept))
        start = Gaussian(found.controller.mean[kept], found.certificate.covs[kept])
        passed = sum(step <= kept for step in found.waypoint_steps)
        later = _later(rest.scenario, kept)
        rest = replace(rest, scenario=later, start=start, waypoints=rest.waypoints[passed:])
        # Go on along this window's solution, and time the rest of it anew without its stop.
        onward = found.controller.mean[kept:]
        turn = onward[len(onward) // 3]
        path = onward[:, position]
        after = np.vstack([path[len(onward) // 3 :], guide[last + 1 :]])
        after = setup.kinematics.follow(after, turn[query.scenario.system.velocity])
        guide = np.vstack([path[: len(onward) // 3], after])
    try:
        return certified_flight(query, parts[0].then(*parts[1:], found.controller)), most
    except Refusal as refusal:
        return Blockage(query.start.mean[position], refusal=refusal), most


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
