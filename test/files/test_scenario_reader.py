import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.files.shipped import locate
from brt_planner.problem.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
CART = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "D": 0.01}


def inside(spaces, point):
    return bool((spaces.a @ point <= spaces.b).all())


def test_the_papers_scenario_has_the_papers_numbers():
    paper = load_scenario("paper")
    one_axis = [[1, 0.1, 0], [0, 1, 0.1], [0, 0, 1]]
    assert np.array_equal(paper.system.A, np.kron(one_axis, np.eye(2)))
    assert np.array_equal(paper.system.B, np.kron([[0], [0], [0.1]], np.eye(2)))
    assert np.array_equal(paper.system.D, 0.1 * np.eye(6))
    assert np.array_equal(paper.goal.cov, 0.1 * np.eye(6))
    assert np.array_equal(paper.limits.control.box(), [[-25, -25], [25, 25]])
    assert np.array_equal(paper.reference_control_cov, 15 * np.eye(2))
    assert (paper.horizon, paper.risk_state, paper.tree.nodes) == (20, 0.05, 265)
    assert len(paper.limits.state) == len(paper.scene) == 0


def test_limits_hold_each_axis_and_keep_the_radius_from_the_workspace():
    limits = {"velocity": [3, 2, 1], "acceleration": 4, "workspace": {"min": [0, 1], "max": [5, 6]}}
    scenario = scenario_from_document(
        {"model": {"axes": 3}, "limits": limits, "vehicle_radius": 0.25}
    )
    lower, upper = scenario.limits.state.box()
    assert lower.tolist() == [0.25, 1.25, -np.inf, -3, -2, -1, -4, -4, -4]
    assert upper.tolist() == [4.75, 5.75, np.inf, 3, 2, 1, 4, 4, 4]
    assert "the velocity limit of 1 in -z" in scenario.limits.state.names


def test_a_general_system_has_general_limits():
    limits = {"state": [{"a": [1, 2], "b": 3}], "control": [{"a": [-1], "b": 4}]}
    scenario = scenario_from_document({"model": CART, "limits": limits})
    assert (scenario.system.n, scenario.system.m, scenario.system.axes) == (2, 1, 0)
    assert inside(scenario.limits.state, [1, 1])
    assert not inside(scenario.limits.state, [1, 1.01])
    assert scenario.limits.control.box()[0] == [-4]


def test_with_three_axes_flat_shapes_are_columns_and_a_circle_with_a_height_is_a_sphere():
    obstacles = [
        {"box": {"min": [0, 0], "max": [1, 1]}},
        {"box": {"min": [10, 0, 0], "max": [11, 1, 2]}},
        {"circle": {"center": [20, 0], "radius": 1}},
        {"circle": {"center": [30, 0, 1], "radius": 1}},
        {"polygon": [[40, 0], [41, 0], [41, 1], [40, 0]]},
    ]
    scene = scenario_from_document({"model": {"axes": 3}, "obstacles": obstacles}).scene
    high_above = np.array([[0.5, 0.5, 5], [10.5, 0.5, 5], [22, 0, 5], [33, 0, 5], [42, 0.5, 5]])
    assert scene.distance(high_above, 10) == pytest.approx([0, 3, 1, 4, 1])
    assert scene.obstacles[3].name == "obstacles[3] (circle)"


@pytest.mark.parametrize(
    "document",
    [{}, {"model": {"axes": 3}}, {"model": CART}, {"estimator": {"measurement_noise": [1, 1]}}],
)
def test_the_default_goal_leaves_room_for_the_noise(document):
    scenario = scenario_from_document(document)
    assert np.linalg.eigvalsh(scenario.target.cov - scenario.process_cov)[0] > 0


def test_both_forms_of_an_estimator_are_the_same_scenario():
    general = {"C": np.eye(4, 6), "measurement_cov": [0.25, 0.25, 4, 4]}
    first = scenario_from_document({"estimator": {"measurement_noise": [0.5, 2]}})
    assert first.fingerprint == scenario_from_document({"estimator": general}).fingerprint


def test_the_fingerprint_follows_the_meaning_and_not_the_spelling():
    short = {"goal": {"cov": 1}, "limits": {"jerk": 9}}
    long = {
        "model": {"axes": "2", "noise": [0.005, 0.005, 0.02, 0.02, 0.1, 0.1]},
        "horizon": 20.0,
        "goal": {"mean": [-0.0] * 6, "cov": np.eye(6)},
        "limits": {"jerk": (9, 9)},
        "obstacles": [],
    }
    documents = (short, long, {**short, "vehicle_radius": 0.1})
    first, second, third = (scenario_from_document(each).fingerprint for each in documents)
    assert first == second != third


def test_a_moved_goal_is_the_scenario_written_with_that_goal():
    moved = load_scenario("rooms").with_goal([5, 4, 0, 0, 0, 0])
    assert scenario_from_document(moved.document).fingerprint == moved.fingerprint


MISTAKES = [
    ("horizn: 20", "unknown key 'horizn': did you mean 'horizon'"),
    ("limits: {velocty: 3}", "unknown key 'limits.velocty': did you mean 'velocity'"),
    ("jerk: 3", "did you mean limits.jerk"),
    ("model: {dt:0.1}", "space after the colon"),
    ("obstacles: [{circle: {centre: [0, 0]}}]", "'obstacles[0].circle.centre': did you mean"),
    ("obstacles: [{circle: {center: [0, 0]}}]", "obstacles[0].circle.radius is missing"),
    ("obstacles: [{}]", "exactly one of box, circle and polygon"),
    ("obstacles: {box: 1}", "obstacles must be a list"),
    ("obstacles: [{box: {min: [1, 0], max: [0, 1]}}]", "obstacles[0].box.min must be below"),
    ("obstacles: [{box: {min: [0, 0, 0], max: [1, 1, 1]}}]", "must be [x, y], since model.axes"),
    ("obstacles: [{polygon: [[0, 0], [2, 2], [2, 0], [0, 2]]}]", "touches itself at (1, 1)"),
    ("obstacles: [{polygon: [[0, 0], [1, 1], [2, 2]]}]", "has no area"),
    ("obstacles: [{polygon: [[0, 0], [1, 1], [2]]}]", "polygon must have rows of equal length"),
    ("goal: {mean: [0, 0, 0]}", "goal.mean must be a list of 6 numbers"),
    ("goal: {mean: [0, 0, 0, 0, 0, .nan]}", "goal.mean must be a finite number"),
    ("goal: {mean: [0, 0, 0, 0, 0, NaN]}", "goal.mean must be finite"),
    ("goal: {cov: [1, 1]}", "goal.cov must be one number, a list of 6 or a 6x6 matrix"),
    ("goal: {cov: -1}", "goal.cov is not positive semidefinite"),
    ("goal: {cov: 0}", "goal.cov must be positive definite"),
    ("goal: {cov: 0.005}", "goal.cov is tighter than one step's noise"),
    ("goal: {cov: 0.02}\nestimator: {measurement_noise: [1, 1]}", "with the estimator's error"),
    ("risk: {state: 0}", "risk.state must be a probability in (0, 0.5], not 0"),
    ("risk: {control: 0.95}", "risk.control must be a probability in (0, 0.5], not 0.95"),
    ("risk: {flight: 0}", "risk.flight must be a probability in (0, 1], not 0"),
    ("model: {lag: -0.1}", "model.lag must be from 0 to 10 seconds, not -0.1"),
    ("model: {command_delay: 80}", "model.command_delay must be from 0 to 10 seconds, not 80"),
    ("model: {wind: {acceleration: 1}}", "model.wind.time is missing"),
    ("model: {wind: {acceleration: 1, time: 0}}", "model.wind.time must be greater than 0"),
    ("model: {wind: {acceleration: [1, 1, 1], time: 1}}", "one number or a list of 2, not of 3"),
    ("error_cov: [1, 1, 1]", "error_cov must be one number, a list of 2 or a 2x2 matrix"),
    ("goal: {cov: 0.02}\nestimator: {delay: 0.5}", "noise over the delays and the lag"),
    (f"model: {json.dumps(CART)}\nerror_cov: 1", "error_cov needs model.axes"),
    (f"model: {json.dumps(CART)}\nestimator: {{delay: 1}}", "estimator.delay needs model.axes"),
    ("horizon: 20.5", "horizon must be a whole number"),
    ("horizon: 2", "horizon must be at least 3"),
    ("horizon: 501", "horizon must be from 1 to 500"),
    ("tree: {nodes: 1e9}", "tree.nodes must be from 1 to 50000"),
    ("tree: {region: [1, 2]}", "tree.region must be one number or a list of 6"),
    ("model: {axes: 4}", "model.axes must be from 2 to 3"),
    ("model: {dt: -0.1}", "model.dt must be greater than 0"),
    ("model: {dt: yes}", "model.dt must be a finite number, not 'yes'"),
    ("model: {noise: [1, 1]}", "model.noise must be 3 numbers"),
    ("model: {A: [[1, 0], [0, 1]], B: [1, 1], D: 0.1}", "cannot be controlled"),
    ("model: {A: [[1, 0]], B: [1], D: 0.1}", "model.A must be a square matrix"),
    ("model: {A: 10, B: 1, D: 1}", "model.A grows 10 times in a step"),
    ("model: {A: 1, B: 1}", "model.D is missing"),
    ("model: {axes: 2, A: 1}", "not both"),
    (f"model: {{A: 1, B: [{[1] * 33}], D: 1}}", "than the limit of 32"),
    (f"model: {json.dumps(CART)}\nmap: a.yaml", "map needs model.axes"),
    (f"model: {json.dumps(CART)}\ncost: {{Q: [[1, 2], [2, 1]]}}", "cost.Q is not positive semi"),
    ("limits: {jerk: 0}", "limits.jerk must be above 0"),
    ("limits:\n  velocity:\n  jerk: 1", "limits.velocity must be a finite number, not an empty"),
    ("limits: {state: [{a: [1], b: 1}]}", "limits.state[0].a must have 6 numbers"),
    ("limits: {jerk: 1, control: [{a: [1, 0], b: -2}]}", "limits.control leaves no room"),
    ("limits: {workspace: {min: [0, 0], max: [1, 1]}}\nvehicle_radius: 0.5", "too narrow"),
    ("estimator: {C: [[0, 0, 1, 0, 0, 0]], measurement_cov: 1}", "does not settle"),
    ("estimator: {measurement_cov: 1}", "either measurement_noise"),
    ("map: nowhere.yaml", "nowhere.yaml: No such file"),
    ("map: {image: a.pgm}", "map must be the path of a Nav2 map"),
]


@pytest.mark.parametrize(("text", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_a_mistake_is_named_in_one_line_with_its_file(tmp_path, text, words):
    path = tmp_path / "mine.yaml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert words in message
    assert "\n" not in message


def test_too_many_obstacles_are_refused():
    with pytest.raises(InputError, match="obstacles has 10001 entries, more than the limit"):
        scenario_from_document({"obstacles": [{"circle": {"center": [0, 0], "radius": 1}}] * 10001})


def test_a_file_in_the_folder_comes_before_a_shipped_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("paper").write_text("horizon: 7")
    assert load_scenario("paper").horizon == 7
    assert locate("rooms").is_file()
    with pytest.raises(InputError, match=r"roms: no such file; the shipped scenarios are .*rooms"):
        load_scenario("roms")


sizes = st.floats(0.01, 100)
points = st.lists(st.floats(-100, 100), min_size=2, max_size=2)
scenarios = st.fixed_dictionaries(
    {},
    optional={
        "model": st.fixed_dictionaries(
            {"axes": st.sampled_from([2, 3]), "dt": st.floats(0.02, 1), "noise": st.floats(1e-3, 1)}
        ),
        "horizon": st.integers(3, 500),
        "limits": st.dictionaries(st.sampled_from(["jerk", "velocity", "acceleration"]), sizes),
        "risk": st.dictionaries(st.sampled_from(["state", "control"]), st.floats(1e-12, 0.5)),
        "estimator": st.fixed_dictionaries({"measurement_noise": st.tuples(sizes, sizes)}),
        "cost": st.fixed_dictionaries({"Q": sizes, "R": sizes}),
        "obstacles": st.lists(
            st.builds(lambda at, size: {"circle": {"center": at, "radius": size}}, points, sizes)
        ),
    },
)


@seeded
@given(scenarios)
def test_a_scenario_survives_its_document_and_a_pickle(document):
    first = scenario_from_document(document)
    again = scenario_from_document(json.loads(json.dumps(first.document)))
    for other in (again, pickle.loads(pickle.dumps(first))):
        assert other.fingerprint == first.fingerprint
        assert np.array_equal(other.target.cov, first.target.cov)
        assert np.array_equal(other.process_cov, first.process_cov)
        assert np.array_equal(other.limits.state.b, first.limits.state.b)
        assert np.array_equal(other.scene.corners, first.scene.corners)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=8,
)
GENERAL = {
    "model": CART,
    "limits": {"state": [{"a": [1, 0], "b": 9}]},
    "estimator": {"C": [[1, 0]], "measurement_cov": 0.01},
}
VALID = [load_scenario(name).document for name in ("rooms", "paper")] + [GENERAL]


@settings(seeded, max_examples=250)
@given(st.sampled_from(VALID), st.data(), anything)
@pytest.mark.slow
def test_any_value_under_any_key_is_read_or_named(valid, data, value):
    place = document = json.loads(json.dumps(valid))
    while True:
        key = data.draw(st.sampled_from(list(place if type(place) is dict else range(len(place)))))
        if not (place[key] and type(place[key]) in (dict, list) and data.draw(st.integers(0, 3))):
            break
        place = place[key]
    place[key] = value
    try:
        scenario = scenario_from_document(document)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert scenario_from_document(scenario.document).fingerprint == scenario.fingerprint
