import numpy as np
import pytest

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.tick import Command
from brt_planner.problem.errors import InputError
from brt_planner.sim.plant import ModelPlant, default_start


def flown(scenario, seed, steps=3):
    plant = ModelPlant(scenario, [1, 2], seed)
    for _ in range(steps):
        plant.advance(Command(np.ones(2), None))
    return plant.state


def test_it_is_seeded_and_has_the_scenarios_noise(rooms):
    assert np.array_equal(flown(rooms, 4), flown(rooms, 4))
    states = np.array([flown(rooms, seed, steps=1) for seed in range(500)])
    assert np.allclose(states.mean(axis=0), [1, 2, 0, 0, 0.1, 0.1], atol=0.02)
    assert np.allclose(states.std(axis=0), np.repeat([0.005, 0.02, 0.1], 2), rtol=0.15)


def test_it_waits_for_a_command_and_drops_an_old_one():
    scenario = scenario_from_document({"model": {"axes": 2, "dt": 0.1, "noise": 1e-9}})
    plant, command = ModelPlant(scenario, [0, 0, 1, 0]), Command(np.array([10.0, 0]), None)
    plant.advance(None)
    assert list(plant.state) == [0, 0, 1, 0, 0, 0]
    for _ in range(10):
        plant.advance(command)
    assert plant.state[4] == pytest.approx(2.0)


def quiet(model, **keys):
    keys = {"model": {"axes": 2, "dt": 0.1, "noise": 1e-9, **model}, "goal": {"cov": 10}, **keys}
    return scenario_from_document(keys)


def accelerations(plant, jerks):
    for jerk in jerks:
        plant.advance(Command(np.array([jerk, 0.0]), None))
        yield plant.state[4]


@pytest.mark.parametrize(("lag", "delay"), [(0, 0.25), (0.2, 0), (0.15, 0.1)])
def test_a_command_acts_late_and_through_the_lag(lag, delay):
    plant = ModelPlant(quiet({"lag": lag, "command_delay": delay}), [0, 0])
    since = (0.1 * np.arange(1, 9) - delay).clip(0)
    ramp = since + lag * np.expm1(-since / (lag or 1))
    assert list(accelerations(plant, [1] * 8)) == pytest.approx(ramp, abs=1e-6)


def test_the_wind_blows_as_hard_and_as_long_as_the_scenario_says():
    plant = ModelPlant(quiet({"wind": {"acceleration": 0.8, "time": 0.5}}), [0, 0])
    wind = np.array(list(accelerations(plant, [0] * 2000)))
    assert wind.std() == pytest.approx(0.8, rel=0.15)
    assert np.corrcoef(wind[5:], wind[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.12)


def test_a_pose_is_as_old_as_the_scenario_says():
    plant = ModelPlant(quiet({}, estimator={"measurement_noise": 1e-6, "delay": 0.2}), [0, 0, 1, 0])
    list(accelerations(plant, [0] * 5))
    assert plant.odometry().is_pose
    assert (plant.state[0], plant.odometry().position[0]) == pytest.approx((0.5, 0.3), abs=1e-4)


def test_a_start_of_the_wrong_size_is_named(rooms):
    with pytest.raises(InputError, match="2 or 4 or 6 numbers, not 3"):
        ModelPlant(rooms, [1, 2, 3])


def test_the_default_start_is_far_away_and_has_room(rooms, rooms_tree):
    start = default_start(rooms_tree)
    assert np.linalg.norm(start[:2] - rooms.goal.mean[:2]) > 15
    assert rooms.scene.distance(start[None, :2], 5)[0] > 1
    assert not start[2:].any()
