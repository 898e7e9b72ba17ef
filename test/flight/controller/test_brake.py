import numpy as np
import pytest
from flying import plan_from, touches

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.controller.brake import Braking
from brt_planner.flight.policy import TimedPolicy
from brt_planner.steering.hold import hold_law


@pytest.mark.parametrize("axes", [2, 3])
def test_any_state_is_brought_to_rest_inside_the_limits(axes):
    limits = {"jerk": 15, "acceleration": 4, "velocity": 3}
    model = {"axes": axes, "dt": 0.1, "noise": 0.01}
    scenario = scenario_from_document({"model": model, "limits": limits})
    random, system = np.random.default_rng(axes), scenario.system
    law = hold_law(scenario)
    for _ in range(40):
        state = random.uniform(-1, 1, 3 * axes) * np.repeat([50, 8, 4], axes)
        policy = Braking(scenario, law).stop(0.0, state)
        for jerk in policy.controller.v:
            state = system.A @ state + system.B @ jerk
            assert np.abs(jerk).max() <= 15
            assert np.abs(state[2 * axes :]).max() <= 4
        assert np.allclose(state, policy.hold.mean, atol=0.01)
        assert np.allclose(policy.hold.mean[axes:], 0)


def test_the_stop_is_nearly_as_short_as_the_limits_allow(rooms):
    stop = Braking(rooms, hold_law(rooms)).stop(0.0, np.array([10.0, 1.5, 3, 0, 0, 0])).goal[0] - 10
    shortest = 3**2 / (2 * 4) + 3 * 4 / (2 * 15) + 3 * 0.1  # Ramp, full braking and one step.
    assert stop < 1.15 * shortest


def test_it_swerves_round_what_it_cannot_stop_for(rooms):
    state = np.array([9.5, 7.8, 3, 0, 0, 0])
    open_space = scenario_from_document({**rooms.document, "obstacles": []})
    assert touches(rooms, Braking(open_space, hold_law(rooms)).stop(0.0, state).controller.mean)
    assert not touches(rooms, Braking(rooms, hold_law(rooms)).stop(0.0, state).controller.mean)


def test_it_can_stop_clear_from_every_step_of_a_plan(rooms, rooms_planner):
    plan = plan_from(rooms_planner, [22.0, 7.5])
    policy = TimedPolicy(0.0, 0.0, 0.1, plan.controller, plan.start.cov, plan.hold)
    for k, mean in enumerate(plan.controller.mean[:-1]):
        stop = Braking(rooms, plan.hold).stop(k * 0.1, mean, policy).controller.mean
        assert not touches(rooms, stop)
        assert np.linalg.norm(stop[-1, :2] - mean[:2]) < 5


def test_a_vehicle_said_to_be_inside_an_obstacle_stays_where_it_is(rooms):
    state = np.array([12.0, 7.9, 0, 0, 0, 0])
    assert np.allclose(Braking(rooms, hold_law(rooms)).stop(0.0, state).hold.mean, state)
