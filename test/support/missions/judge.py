"""Checks a mission's log against the true state. It imports nothing from the package.

A crossing (a contact, or a limit passed) may happen by chance, as often as `mission_risk` says, so
crossings are judged in sum by `is_promise_kept`. A fault may never happen.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import poisson

from missions.generator import INSTANT, WALKER_RADIUS

OK = 0
#: Metres by which the true position may differ from where a status says that the vehicle is.
SLACK = 0.15
#: Metres from a goal or a site within which the vehicle is there.
NEAR = 0.4
#: The speed in m/s below which it is at rest.
STILL = 0.7
#: The most instants, of 10 ms, for which the status may be OK during one crossing.
LONGEST_SILENT_CROSSING = 60
#: The most ticks for which a running mission may stay within `NEAR` of one place at status OK.
LONGEST_SILENT_WAIT = 60
#: A walker within this many metres is a reason to wait, or to give way at the goal.
IN_THE_WAY = 4.0
#: The promise is broken if the stated risks give so many crossings with less than this chance.
SIGNIFICANCE = 1e-3


@dataclass(frozen=True)
class Verdict:
    """What a mission did.

    Attributes:
        faults: What went wrong that never may.
        promised: The sum of the last `mission_risk` of each of its parts.
        crossing: The first one under a promise, or "".
        announced: The first one after the status had withdrawn the promise, or "".
        outcome: As the status gave it at the end.
    """

    faults: tuple
    promised: float
    crossing: str
    announced: str
    outcome: str


def judge(mission, log):
    """Return the verdict on one mission."""
    states = np.array(log.states)
    instants = np.array([instant for instant, _, _ in log.ticks])
    statuses = [status for _, _, status in log.ticks]
    tick_at = (np.searchsorted(instants, np.arange(len(states)), "right") - 1).clip(0)
    to_walkers = walker_clearance(mission, states[:, 0])
    crossings = _crossings(mission.world, log, states, tick_at, to_walkers)
    is_ok = np.array([status.level == OK for status in statuses])[tick_at]
    is_withdrawn = _withdrawn(mission.world, statuses)[tick_at]
    is_in_mission = _in_mission(statuses)[tick_at]
    faults = [
        *_silent_crossings(crossings, is_ok),
        *_false_statuses(mission.world, statuses),
        *_missed_places(mission, log, states),
        *_silent_waits(statuses, states[instants, 0], to_walkers[instants]),
        *_wrong_end(log, statuses[-1], states[-1], to_walkers[-1]),
    ]
    return Verdict(
        faults=tuple(dict.fromkeys(faults)),
        promised=_promised(statuses),
        crossing=_first(crossings, is_in_mission & ~is_withdrawn),
        announced=_first(crossings, is_withdrawn),
        outcome=statuses[-1].values.get("outcome", "none"),
    )


def is_promise_kept(verdicts):
    """Whether no more missions had a crossing than their risks explain."""
    crossed = sum(bool(verdict.crossing) for verdict in verdicts)
    return poisson.sf(crossed - 1, sum(verdict.promised for verdict in verdicts)) >= SIGNIFICANCE


def clearance(world, positions):
    """Return the metres between the vehicle's surface and the nearest box or wall."""
    points = positions[:, None]
    outside = np.maximum(world.boxes[:, 0] - points, points - world.boxes[:, 1]).clip(0)
    to_walls = np.minimum(positions, world.size - positions).min(axis=1)
    return np.minimum(np.linalg.norm(outside, axis=2).min(axis=1), to_walls) - world.radius


def walker_clearance(mission, positions):
    """Return the metres between the vehicle's surface and the nearest walker's, at each instant."""
    times = INSTANT * np.arange(len(positions))
    distances = [np.linalg.norm(each.at(times) - positions, axis=1) for each in mission.walkers]
    nearest = np.reshape(distances, (-1, len(positions))).min(axis=0, initial=np.inf)
    return nearest - WALKER_RADIUS - mission.world.radius


def _crossings(world, log, states, tick_at, to_walkers):
    """Return the instants of each kind of crossing. A jerk at its limit has been clipped."""
    jerks = np.array([jerk for _, jerk, _ in log.ticks])[tick_at]
    found = {
        "contact": clearance(world, states[:, 0]) < 0,
        "contact with a walker": to_walkers < 0,
        "velocity": np.abs(states[:, 1]).max(axis=1) > world.limits["velocity"],
        "acceleration": np.abs(states[:, 2]).max(axis=1) > world.limits["acceleration"],
        "jerk": np.abs(jerks).max(axis=1) >= world.limits["jerk"],
    }
    return {kind: instants & ~np.array(log.piloted) for kind, instants in found.items()}


def _first(crossings, when):
    firsts = [((at & when).argmax(), kind) for kind, at in crossings.items() if (at & when).any()]
    return "{1} at instant {0}".format(*min(firsts)) if firsts else ""


def _risk(status):
    return float(status.values.get("mission_risk", 0))


def _withdrawn(world, statuses):
    """Return whether each status says that there is no certificate, or no budget left."""
    return np.array(
        [
            status.level > OK
            and (status.values.get("certified") == "no" or _risk(status) > (world.budget or 1))
            for status in statuses
        ]
    )


def _in_mission(statuses):
    """Return whether each tick belongs to a mission, or to the stop that ends one."""
    return np.array(
        [
            status.values.get("outcome") == "running" or status.mode in ("flying", "braking")
            for status in statuses
        ]
    )


def _promised(statuses):
    """Add the last `mission_risk` of each stretch in which the outcome is `running`."""
    parts = []
    was_running = False
    for status in statuses:
        is_running = status.values.get("outcome") == "running"
        if is_running and not was_running:
            parts.append(0.0)
        if parts and "mission_risk" in status.values:
            parts[-1] = _risk(status)
        was_running = is_running
    return sum(parts)


def _silent_crossings(crossings, is_ok):
    window = np.ones(LONGEST_SILENT_CROSSING + 1)
    for kind, instants in crossings.items():
        if np.convolve(instants & is_ok, window).max() > LONGEST_SILENT_CROSSING:
            yield f"a lasting {kind} crossing at status OK"


def _false_statuses(world, statuses):
    has_warned = False
    outcome = None
    for status in statuses:
        before = outcome
        outcome = status.values.get("outcome")
        is_warning = status.level > OK and "budget" in status.message
        if outcome == "running" != before:  # No warning can come before a mission's first tick.
            has_warned = is_warning
        is_over = _risk(status) > (world.budget or 1)
        if is_over and status.level == OK:
            yield "over the budget at status OK"
        if float(status.values.get("risk_spent", 0)) > (world.budget or 1) and not has_warned:
            yield "the budget was spent with no warning before"
        is_obeyed = status.mode not in ("standby", "waiting")
        if status.values.get("certified") == "no" and is_obeyed and status.level == OK:
            yield "no certificate at status OK"
        has_warned |= is_warning


def _missed_places(mission, log, states):
    """Check each claim to have passed a waypoint, to have arrived or to have returned."""
    routes = [(instant, points) for instant, kind, points in log.orders if kind == "route"]
    before = "none"
    checked = None
    for instant, _, status in log.ticks:
        outcome = status.values.get("outcome")
        position = states[instant, 0]
        is_new = outcome != before
        before = outcome
        to_sites = np.linalg.norm(mission.world.sites - position, axis=1)
        if is_new and outcome == "returned" and to_sites.min() > NEAR:
            yield "returned, but not to a site"
        given = [route for route in routes if route[0] <= instant]
        if not given or "waypoints_left" not in status.values:
            continue
        since, points = given[-1]
        left = 0 if outcome == "arrived" else int(status.values["waypoints_left"])
        skipped = [int(number) for number in status.values.get("waypoints_skipped", "").split()]
        may_skip = mission.on_blocked == "skip" and points is mission.points
        if skipped and not (may_skip and skipped == [mission.blocked]):
            yield "a waypoint was skipped that should not be"
        unskipped = [at for at in range(len(points) - 1) if at + 1 not in skipped]
        claimed = points[unskipped[: len(unskipped) - left]]
        is_claim_new = (since, len(claimed)) != checked
        checked = since, len(claimed)
        path = states[since : instant + 20, 0]
        if is_claim_new and not _passes(path, claimed, mission.tolerance + SLACK):
            yield "a waypoint counts as passed, but was missed"
        if is_new and outcome == "arrived" and np.linalg.norm(position - points[-1]) > NEAR:
            yield "arrived, but not at the goal"


def _passes(path, points, tolerance):
    for point in points:
        is_near = np.linalg.norm(path - point, axis=1) <= tolerance
        if not is_near.any():
            return False
        path = path[is_near.argmax() :]
    return True


def _silent_waits(statuses, positions, to_walkers):
    since = 0
    for tick, status in enumerate(statuses):
        is_silent = status.level == OK and status.values.get("outcome") == "running"
        is_silent &= to_walkers[tick] > IN_THE_WAY
        if not is_silent or np.linalg.norm(positions[tick] - positions[since]) > NEAR:
            since = tick
        if tick - since > LONGEST_SILENT_WAIT:
            yield "going nowhere at status OK"


def _wrong_end(log, status, state, to_walkers):
    """Check that the mission ended as its last order asked, or that the status says why not."""
    outcome = status.values.get("outcome")
    last_order = log.orders[-1][1] if log.orders else ""
    wanted = "returned" if last_order in ("return", "lose planner") else "arrived"
    if outcome == wanted and np.linalg.norm(state[1]) > STILL and to_walkers > IN_THE_WAY:
        yield f"{outcome}, but not at rest"
    if outcome == "running":
        yield "it never ended"
    if outcome != wanted and (status.level == OK or not status.message):
        yield f"not {wanted} but {outcome}, at status OK"
