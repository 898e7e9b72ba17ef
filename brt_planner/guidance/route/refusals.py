"""The refusal for a route that failed: the place, and the likeliest cause."""

from brt_planner.guidance.endpoint_checks import error_note, place
from brt_planner.guidance.gaps import Gap
from brt_planner.guidance.kinematics import FAST_FRACTION, KinematicLimits
from brt_planner.guidance.route.optimiser import Blockage
from brt_planner.guidance.route.query import Query
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Array
from brt_planner.steering.lqr.timed_means import END_STEPS


def too_narrow(query: Query, gap: Gap, needed: float) -> Refusal:
    """Return the refusal for a gap that no gain fits through."""
    digits = 2 if needed - gap.width >= 0.01 else 3
    return Refusal(
        Reason.OUT_OF_REACH,
        f"the gap at {place(gap.centre)}, between {' and '.join(gap.sides)}, is too narrow: it is "
        f"{gap.width:.{digits}f} m wide, and the vehicle needs {needed:.{digits}f} m"
        f"{error_note(query.scenario)}",
    )


def walled_off(stops: Array, leg: int) -> Refusal:
    """Return the refusal for a leg that has no route. `stops` are the waypoints and the goal."""
    names = ["the start", *(f"waypoint {at}" for at in range(1, len(stops))), "the goal"]
    message = f"{names[leg]} is walled off from {names[leg + 1]} at {place(stops[leg])}"
    return Refusal(Reason.OUT_OF_REACH, message)


def too_noisy(query: Query) -> Refusal:
    """Return the refusal for noise that no gain can reject within the limits."""
    times = f", taken {query.noise_scale:.1f} times," if query.noise_scale != 1 else ""
    return Refusal(
        Reason.NOT_FOUND,
        f"feedback against the noise{times} would take all of the limits on velocity, "
        "acceleration or jerk",
    )


def blocked(query: Query, limits: KinematicLimits, blockage: Blockage, gap: Gap | None) -> Refusal:
    """Return the refusal for a guide that the optimiser could not fly."""
    note = error_note(query.scenario)
    start = query.start.mean
    where = f"a margin falls short by {blockage.shortfall:.2g} near {place(blockage.position)}"
    if blockage.is_traffic:
        message = f"no flight was found that keeps clear of what moves: {blockage.refusal or where}"
        return Refusal(Reason.TRACK_IN_THE_WAY, message)
    if (refusal := blockage.refusal) and refusal.reason is Reason.OVER_BUDGET:
        return Refusal(refusal.reason, f"no flight found is safe enough: {refusal}")
    if refusal:
        return Refusal(Reason.NOT_FOUND, f"no flight was found{note}: {refusal}")
    if not blockage.shortfall:
        where = "feedback would leave too little of the limits to fly with"
    elif gap:
        where += f", in a gap {gap.width:.2f} m wide between {' and '.join(gap.sides)}"
    if blockage.step <= max(END_STEPS, 1.5 * limits.stopping_steps(start)):
        speed = limits.speed_share(start)
        if speed > FAST_FRACTION or (speed > 0 and blockage.shortfall > blockage.margin):
            message = f"the start is too fast to stop or turn within the limits: {where}"
            return Refusal(Reason.START_TOO_FAST, message)
        message = f"the start is too uncertain for its margins{note}: {where}"
        return Refusal(Reason.START_TOO_UNCERTAIN, message)
    if blockage.step >= blockage.steps - END_STEPS:
        message = f"the goal is too uncertain for its margins{note}: {where}"
        return Refusal(Reason.GOAL_TOO_UNCERTAIN, message)
    return Refusal(Reason.OUT_OF_REACH, f"no flight was found that keeps clear{note}: {where}")
