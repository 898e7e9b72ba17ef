"""A plan is made for the start that the policy of that time leads to. A stop may come between."""

import numpy as np
import pytest
from point_mass import PointMass, fly

from brt_planner import FlightStack, Gaussian
from brt_planner.flight.message import encode
from brt_planner.flight.policy import TimedPolicy


@pytest.mark.parametrize(("accel", "is_flown"), [(0.0, True), (1.5, False)])
def test_a_plan_from_before_a_stop_is_certified_from_the_estimate(rooms_planner, accel, is_flown):
    stack, vehicle = FlightStack(rooms_planner), PointMass([5, 3])
    stack.mission = None
    fly(stack, vehicle, 1)
    supervisor = stack.supervisor
    cov = supervisor.observer.state_cov() + supervisor.scenario.process_cov
    start = Gaussian([5, 3, 0, 0, accel, 0], cov)
    plan = rooms_planner.plan(start, goal=[7, 3], noise_scale=supervisor.last.noise_scale)
    asked = supervisor.policy.start - 0.05
    policy = TimedPolicy(asked, supervisor.due, 0.1, plan.controller, plan.start.cov, plan.hold)
    supervisor.receive(vehicle.time, encode(policy))
    status = fly(stack, vehicle, 0.2).status
    assert (status.mode == "flying") == is_flown
    assert ("has begun a stop since" in status.message) != is_flown
    assert np.abs(vehicle.velocity).max() < 0.5
