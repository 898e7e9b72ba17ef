"""What to do when the gain library finds no hop: try the SDP, or find out why not."""

import time

import numpy as np

from brt_planner.guidance.distance_field import clearance_of
from brt_planner.planning.paper_query import through_nearest
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.lqr.gains import cruising
from brt_planner.steering.sdp.steering import Steering
from brt_planner.steering.sdp.tangents import Tangents, reference_tangents, tangents_at
from brt_planner.tree.connector import Connection, TreeConnector, fly

#: Compiling an SDP cannot be interrupted, so none is begun with less time than this per step.
_SECONDS_PER_STEP = 0.005


def last_resort(connector: TreeConnector, start: Gaussian, deadline: float) -> Connection:
    """Return a flight whose hop is an SDP's, or refuse with the likeliest cause.

    The cause is found by asking what would have had a plan: the same start with no uncertainty,
    or else the same start at rest.

    Raises:
        Refusal: `START_TOO_UNCERTAIN`, `START_TOO_FAST` or `OUT_OF_REACH`.
    """
    scenario = connector.tree.scenario
    axes = scenario.system.axes
    if len(scenario.scene) and clearance_of(scenario).enclosed(start.mean[:axes]):
        raise Refusal(
            Reason.OUT_OF_REACH,
            "the start is out of the tree's reach: it is walled off from the goal",
        )
    certain = connector.flight(Gaussian(start.mean, 0))
    try:
        if certain:
            return _slower(connector, start, certain, deadline)
        _check_time(deadline, scenario.horizon)
        return through_nearest(connector.tree, start, deadline)
    except Refusal as refusal:
        last = "" if refusal.reason is Reason.OUT_OF_REACH else f" (last resort: {refusal})"
    if certain:
        raise Refusal(
            Reason.START_TOO_UNCERTAIN,
            f"the start is too uncertain for the room it has: no feedback found keeps its spread "
            f"within the limits, though its mean alone has a plan{last}",
        )
    resting = np.pad(start.mean[:axes], (0, len(start.mean) - axes))
    if axes and (resting != start.mean).any() and connector.flight(Gaussian(resting, 0)):
        raise Refusal(
            Reason.START_TOO_FAST,
            f"the start is too fast to stop or turn within the limits and the room it has{last}",
        )
    raise Refusal(
        Reason.OUT_OF_REACH, f"the start is out of the tree's reach: no hop leads onto it{last}"
    )


def _slower(
    connector: TreeConnector, start: Gaussian, certain: Connection, deadline: float
) -> Connection:
    """Fly the way of the certain start's hop, with more time and with gains from the SDP."""
    scenario, hop, join = connector.tree.scenario, certain.hop, certain.join
    steps, axes = len(hop) + scenario.horizon, scenario.system.axes
    _check_time(deadline, steps)
    guide = None
    if axes:
        times = np.linspace(0, 1, steps + 1) ** 1.5
        guide = resample(hop.mean[:, :axes], np.linspace(0, 1, len(hop) + 1), times)
    K = np.tile(cruising(scenario).K, (steps, 1, 1))
    state = tangents_at(scenario, roll_covs(scenario, start.cov, K), K).state
    tangents = Tangents(state, 2 * reference_tangents(scenario, steps).control)
    target = Gaussian(join.mean, join.cov)
    job = Steering(scenario, start, target, tangents, guide=guide, deadline=deadline)
    return fly(connector.tree, start, job.solve()[1], join)


def _check_time(deadline: float, steps: int) -> None:
    if deadline - time.monotonic() < _SECONDS_PER_STEP * steps:
        raise Refusal(Reason.OUT_OF_TIME, "the time budget leaves no room for the SDP")
