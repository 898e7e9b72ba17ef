import numpy as np
import pytest
from flying import touches

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.controller.brake import brake
from brt_planner.problem.gaussian import Gaussian

MARGIN = 0.3


@pytest.mark.parametrize("axes", [2, 3])
def test_any_state_is_brought_to_rest_inside_the_limits(axes):
    limits = {"jerk": 15, "acceleration": 4, "velocity": 3}
    model = {"axes": axes, "dt": 0.1, "noise": 0.01}
    scenario = scenario_from_document({"model": model, "limits": limits})
    random, system = np.random.default_rng(axes), scenario.system
    for _ in range(20):
        state = random.uniform(-1, 1, 3 * axes) * np.repeat([50, 8, 4], axes)
        means, jerks = brake(scenario, state, MARGIN)
        for jerk in jerks:
            state = system.A @ state + system.B @ jerk
            assert np.abs(jerk).max() <= 15
            assert np.abs(state[2 * axes :]).max() <= 4
        assert np.allclose(state, means[-1])
        assert np.abs(state[axes:]).max() < 0.01


def test_it_is_nearly_as_short_as_the_limits_allow(rooms):
    length = brake(rooms, np.array([10.0, 1.5, 3, 0, 0, 0]), MARGIN)[0][-1, 0] - 10
    shortest = 3**2 / (2 * 4) + 3 * 4 / (2 * 15) + 3 * 0.1  # Ramp, full braking and one step.
    assert length < 1.15 * shortest


def test_it_swerves_round_what_it_cannot_stop_for(rooms):
    state = np.array([9.5, 7.8, 3, 0, 0, 0])
    open_space = scenario_from_document({**rooms.document, "obstacles": []})
    assert touches(rooms, brake(open_space, state, MARGIN)[0])
    assert not touches(rooms, brake(rooms, state, MARGIN)[0])


def test_it_keeps_to_the_abandoned_path_where_only_that_is_clear(rooms, rooms_planner):
    means = rooms_planner.plan(
        Gaussian([22, 7.5, 0, 0, 0, 0], 1e-3), method="route"
    ).controller.mean
    for k in range(0, len(means), 3):
        path = brake(rooms, means[k], MARGIN, means[k:])[0]
        assert len(path) == 1 or not touches(rooms, path)
        assert np.linalg.norm(path[-1, :2] - means[k, :2]) < 7


def test_a_vehicle_said_to_be_inside_an_obstacle_stays_where_it_is(rooms):
    state = np.array([12.0, 7.9, 0, 0, 0, 0])
    assert np.allclose(brake(rooms, state, MARGIN)[0], state)
