import numpy as np
import pytest
from flying import Vehicle

from brt_planner.estimation.observer import Observer, Update
from brt_planner.estimation.readings import FullState, Reset
from brt_planner.estimation.response import to_model
from brt_planner.estimation.validator import EstimateSettings, EstimateValidator
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.tick import Command
from brt_planner.sim.plant import ModelPlant, odometry_of

STILL = np.zeros(2)


@pytest.fixture(scope="module")
def filtered(rooms):
    noise = {"estimator": {"measurement_noise": [0.03, 0.05]}}
    return scenario_from_document({**rooms.document, **noise})


class Watch:
    def __init__(self, scenario):
        self.validator = EstimateValidator(scenario, EstimateSettings(stepped=True))
        self.observer = Observer(scenario, self.validator)
        self.time = 0.0

    def __call__(self, reading, jerk=STILL, age=0.03):
        self.time += 0.1
        if reading is not None:
            reading = FullState(reading) if isinstance(reading, np.ndarray) else reading
            self.validator.hear(self.time - age, reading)
        return self.observer.tick(self.time, jerk)


def errors(scenario, reading_of, steps=1500):
    plant, watch, jerk = ModelPlant(scenario, [3, 3], seed=1), Watch(scenario), STILL
    found = []
    for _ in range(steps):
        estimate = watch(reading_of(plant), jerk)
        found.append(plant.state - estimate)
        jerk = -np.array([8, 9, 4]) @ (estimate - scenario.goal.mean).reshape(3, 2)
        plant.advance(Command(jerk, None))
    return np.var(found[50:], axis=0), watch.observer


def test_a_real_vehicle_follows_the_model_in_the_models_coordinates(rooms):
    vehicle, system = Vehicle(rooms, [1, 2, 3, -1, 2, 1], period=0.1, noise=0), rooms.system
    before, jerk = to_model(vehicle.state, system), np.array([7.0, -11])
    vehicle.advance(Command(jerk, None))
    assert np.allclose(to_model(vehicle.state, system), system.A @ before + system.B @ jerk)


def test_odometry_goes_through_the_filter_that_was_certified(filtered):
    variance, observer = errors(filtered, ModelPlant.odometry)
    assert np.allclose(variance, np.diag(filtered.error_cov), rtol=0.2)
    assert not observer.state_cov().any()
    assert observer.warning() == ""


def test_a_missing_acceleration_is_estimated_as_well_as_is_claimed(rooms):
    variance, observer = errors(
        rooms, lambda plant: odometry_of(plant.state, np.zeros((6, 6)), rooms.system)
    )
    assert variance[:4].max() < 1e-12
    assert np.allclose(variance[4:], np.diag(observer.state_cov())[4:], rtol=0.2)


def test_a_hard_acceleration_is_found_from_the_first_two_samples(rooms):
    watch = Watch(rooms)
    for k in range(3):
        state = np.array([0.1 * k * (k - 1), 0, 2.0 * k, 0, 20, 0])
        seen = watch(odometry_of(state, np.zeros((6, 6)), rooms.system))
        assert k == 0 or np.allclose(seen, state)


def test_a_missed_or_late_sample_is_carried_on_by_the_model(rooms):
    watch = Watch(rooms)
    states = [np.array([1 + 0.3 * k, 1, 3, 0, 0, 0]) for k in range(9)]
    for state in states[:6]:
        watch(state)
    assert np.allclose(watch(None), states[6])
    assert np.allclose(watch(states[6], age=0.09), states[7])
    assert np.allclose(watch(states[8], age=0.09), states[8])  # A plant that steps on commands.


def test_one_glitch_is_ignored_and_a_jump_is_believed(rooms):
    watch, here = Watch(rooms), rooms.goal.mean
    there = here + np.eye(6)[0] * 4
    seen = [watch(state)[0] for state in (here, here, there, here, there, there)]
    assert seen == [3, 3, 3, 3, 3, 7]
    assert watch.observer.update is Update.RELOCATED


def test_a_live_covariance_worse_than_assumed_is_reported(rooms, filtered):
    state = rooms.goal.mean
    for scenario, reading, worse in (
        (filtered, odometry_of(state, np.diag([0.03**2] * 2 + [0.05**2] * 4), rooms.system), False),
        (filtered, odometry_of(state, 0.01 * np.eye(6), rooms.system), True),
        (filtered, FullState(state, filtered.error_cov), False),
        (filtered, FullState(state, 3 * filtered.error_cov), True),
        (rooms, FullState(state), False),
        (rooms, FullState(state, 0.1 * np.eye(6)), True),
    ):
        watch = Watch(scenario)
        watch(reading)
        assert ("worse" in watch.observer.warning()) == worse


def test_a_reset_of_the_estimator_is_a_jump_however_small(rooms):
    watch, here = Watch(rooms), rooms.goal.mean
    watch(here)
    watch.validator.hear(watch.time, Reset())
    assert watch(here + 0.01) == pytest.approx(here + 0.01)
    assert watch.observer.update is Update.RELOCATED
    watch(here + 0.011)
    assert watch.observer.update is Update.FILTERED
