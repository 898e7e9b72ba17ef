"""What to do when the gain library finds no hop: try the SDP, or find out why not."""

import time

import numpy as np

from brt_planner.planning.paper_query import through_nearest
from brt_planner.problem.errors import Reason, Refusal
from brt_planner.problem.gaussian import Gaussian
from brt_planner.steering.controller import resample, roll_covs
from brt_planner.steering.sdp.steering import Steering
from brt_planner.steering.sdp.tangents import Tangents, reference_tangents, tangents_at
from brt_planner.tree.connector import Connection, TreeConnector, certified_connection

#: Compiling an SDP cannot be interrupted, so none is begun with less time than this per step.
_SECONDS_PER_STEP = 0.005


def connect_by_sdp(connector: TreeConnector, start: Gaussian, deadline: float) -> Connection:
    """Return a flight whose hop is an SDP's, or refuse with the likeliest cause.

    The cause is found by asking what would have had a plan: the same start with no uncertainty,
    or else the same start at rest.

    Raises:
        Refusal: `START_TOO_UNCERTAIN`, `START_TOO_FAST` or `OUT_OF_REACH`.
    """
    scenario, system = connector.tree.scenario, connector.tree.scenario.system
    here, goal = start.mean[system.position], scenario.goal.mean[system.position]
    if len(scenario.scene) and connector.setup.field.enclosed(here, goal):
        raise Refusal(
            Reason.OUT_OF_REACH,
            "the start is out of the tree's reach: it is walled off from the goal",
        )
    certain = connector.connect(Gaussian(start.mean, 0))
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
            f"the start is too uncertain for its margins: no feedback found keeps it "
            f"within the limits, though its mean alone has a plan{last}",
        )
    resting = system.state(here) if system.axes else start.mean
    if (resting != start.mean).any() and connector.connect(Gaussian(resting, 0)):
        raise Refusal(
            Reason.START_TOO_FAST,
            f"the start is too fast to stop or turn within the limits and the obstacles{last}",
        )
    raise Refusal(
        Reason.OUT_OF_REACH, f"the start is out of the tree's reach: no hop leads onto it{last}"
    )


def _slower(
    connector: TreeConnector, start: Gaussian, certain: Connection, deadline: float
) -> Connection:
    """Fly the way of the certain start's hop, with more time and with gains from the SDP."""
    scenario, hop, join = connector.tree.scenario, certain.hop, certain.join
    steps, system = len(hop) + scenario.horizon, scenario.system
    _check_time(deadline, steps)
    guide = None
    if system.axes:
        times = np.linspace(0, 1, steps + 1) ** 1.5
        guide = resample(hop.mean[:, system.position], np.linspace(0, 1, len(hop) + 1), times)
    K = np.tile(connector.setup.regulators.cruising.K, (steps, 1, 1))
    state = tangents_at(scenario, roll_covs(scenario, start.cov, K), K).state
    tangents = Tangents(state, 2 * reference_tangents(scenario, steps).control)
    target = Gaussian(join.mean, join.cov)
    job = Steering(scenario, start, target, tangents, guide=guide, deadline=deadline)
    return certified_connection(connector.tree, start, job.solve()[1], join)


def _check_time(deadline: float, steps: int) -> None:
    if deadline - time.monotonic() < _SECONDS_PER_STEP * steps:
        raise Refusal(Reason.OUT_OF_TIME, "the time budget is too short for the SDP")
