import numpy as np
import pytest
import yaml

from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.problem.errors import InputError
from brt_planner.vehicle.airframe import GRAVITY, load_airframe

ROTOR = {"radius": 0.1, "thrust_coefficient": "1e-5", "max_speed": 900}
LEAST = {"mass": 1, "inertia": [0.01, 0.01, 0.018], "arm_length": 0.15, "rotor": ROTOR}


def written(tmp_path, **changes):
    path = tmp_path / "mé drone.yaml"
    path.write_text(yaml.safe_dump({**LEAST, **changes}), encoding="utf-16")
    return path


def test_a_file_needs_only_the_body_and_the_rotors(tmp_path):
    airframe = load_airframe(written(tmp_path))
    assert 4e-5 * airframe.hover_speed**2 == pytest.approx(GRAVITY)
    assert airframe.wind.gust == [0, 0, 0]
    assert np.hypot(*airframe.rotor_positions.T) == pytest.approx(0.15)


def test_px4s_default_vehicle_and_one_of_30_g_load(tmp_path):
    assert load_airframe(written(tmp_path, rotor={**ROTOR, "lag": 0.05}, attitude_lag=0.154))
    rotor = {"radius": 0.023, "thrust_coefficient": 2.3e-8, "max_speed": 2500, "lag": 0.07}
    tiny = written(tmp_path, mass=0.03, inertia=[1.4e-5, 1.4e-5, 2.9e-5], rotor=rotor)
    assert load_airframe(tiny).rigid_inertia == pytest.approx([1.4e-5, 1.4e-5, 2.8e-5], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mas": 1}, "did you mean 'mass'"),
        ({"mass": None}, "mass is missing"),
        ({"mass": 1200}, "rotors lift .* check mass"),
        ({"mass": "nan"}, "mass"),
        ({"inertia": [0.01, 0.01]}, "inertia must be 3 numbers"),
        ({"inertia": [0.01, 0.01, 0.2]}, "no entry above the other two"),
        ({"attitude_lag": 150}, "attitude_lag must be at most 1"),
        ({"wind": {"gust": -1}}, "wind.gust must be 0 or more"),
        ({"max_tilt_degrees": 90}, "max_tilt_degrees must be at most 80"),
    ],
)
def test_mistakes_name_the_file_and_the_key(tmp_path, changes, words):
    with pytest.raises(InputError, match=f"drone.yaml: .*{words}"):
        load_airframe(written(tmp_path, **changes))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.yaml"):
        load_airframe(tmp_path / "none.yaml")


def test_reachable_keeps_the_tilt_and_the_thrust():
    airframe = load_airframe()
    assert airframe.reachable(np.array([2.0, -3.0, 1.0])) == pytest.approx([2, -3, 1])
    for wanted in np.random.default_rng(0).normal(0, 20, (200, 3)):
        thrust = airframe.reachable(wanted) + np.array([0, 0, GRAVITY])
        assert np.hypot(*thrust[:2]) <= thrust[2] * (1 + 1e-9)
        assert airframe.mass * np.linalg.norm(thrust) <= 4 * airframe.max_thrust + 1e-9


def test_shortfalls_say_what_a_scenario_asks_too_much_of():
    airframe = load_airframe()
    assert airframe.shortfalls(load_scenario("rooms")) == []
    (unbounded,) = airframe.shortfalls(load_scenario("paper"))
    assert "limits.acceleration" in unbounded
    (wide,) = airframe.model_copy(update={"arm_length": 0.3}).shortfalls(load_scenario("rooms"))
    assert "vehicle_radius" in wide
    with pytest.raises(InputError, match=r"model\.axes"):
        airframe.shortfalls(scenario_from_document({"model": {"A": 1, "B": 1, "D": 0.1}}))
