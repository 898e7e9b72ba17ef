import json
from dataclasses import fields, replace

import numpy as np
import pytest
from scenes import box, keys_of

from brt_planner import Gaussian, InputError, Scenario, load_scenario, load_tree, save_tree
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.pieces import Scene
from brt_planner.tree.storage.container import unpack
from brt_planner.tree.tree import root_alone, root_of

BASE = "rooms_airframe"
WIND = {"acceleration": [0.1, 0.2], "time": 3}
#: For each field, the change to the file that gives it another value.
CHANGES = {
    "sites": {"sites": [[12, 3]]},
    "system": {"model__noise": [0.002, 0.01, 0.05], "model__dt": 0.05, "model__wind": WIND},
    "horizon": {"horizon": 12},
    "goal": {"goal": {"mean": [4, 4, 0, 0, 0, 0], "cov": 0.3}},
    "limits": {"limits__velocity": [2, 1], "limits__state": [{"a": [1, 1, 0, 0, 0, 0], "b": 30}]},
    "risk_state": {"risk__state": 1e-5},
    "risk_control": {"risk__control": 0.01},
    "vehicle_radius": {"vehicle_radius": 0.55},
    "scene": {"obstacles": [box([9, 9], [10, 11])]},
    "Q": {"cost__Q": [1, 2, 3, 4, 5, 6]},
    "R": {"cost__R": [[2, 1], [1, 2]]},
    "reference_state_cov": {"reference__state_cov": 0.5},
    "reference_control_cov": {"reference__control_cov": 3},
    "estimator": {"estimator__measurement_noise": [0.02, 0.02]},
    "tree": {"tree": {"nodes": 9, "seed": 4, "region": 5}},
    "lag": {"model__lag": 0.12},
    "command_delay": {"model__command_delay": 0.03},
    "estimate_delay": {"estimator__delay": 0.15},
    "position_error_cov": {"error_cov": [[0.02, 0.01], [0.01, 0.03]]},
    "risk_flight": {"risk__flight": 1e-4},
    "forecast": {"forecast": {"velocity": 0.5, "horizon": 4}},
}


def assert_same(one, other):
    assert one.fingerprint == other.fingerprint
    for read in (
        lambda each: each.limits.state.b,
        lambda each: each.limits.workspace,
        lambda each: each.walls[1],
        lambda each: each.scene.corners,
        lambda each: each.process_cov,
        lambda each: each.total_error_cov,
        lambda each: each.target.cov,
        lambda each: [each.z_state, each.z_control],
    ):
        assert np.array_equal(read(one), read(other))


@pytest.mark.parametrize(
    "name", [field.name for field in fields(Scenario) if field.name != "tracks"]
)
def test_replacing_a_field_gives_the_scenario_that_was_written_so(name, tmp_path):
    base, written = load_scenario(BASE), scenario_from_document(keys_of(BASE, **CHANGES[name]))
    before = base.fingerprint
    # The value comes from a scenario that differs in every other field too.
    every = {key: value for change in CHANGES.values() for key, value in change.items()}
    donor = scenario_from_document(keys_of(BASE, **every))
    replaced = replace(base, **{name: getattr(donor, name)})
    assert_same(replaced, written)
    assert replaced.fingerprint != before
    save_tree(root_alone(replaced), tmp_path / "tree.brt")
    assert_same(load_tree(tmp_path / "tree.brt").scenario, written)


def test_the_workspace_follows_a_replaced_map(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 3 2 255 " + bytes([255] * 5 + [0]))
    (tmp_path / "a.yaml").write_text("{image: a.pgm, resolution: 2}")
    mapped = scenario_from_document({"map": "a.yaml", "vehicle_radius": 0.2}, tmp_path)
    assert_same(
        replace(scenario_from_document({"vehicle_radius": 0.2}), scene=mapped.scene), mapped
    )
    assert replace(mapped, scene=Scene(2)).limits.workspace is None


def test_a_document_passed_to_replace_is_derived_all_the_same(rooms):
    document = {**rooms.document, "vehicle_radius": 0.5}
    assert replace(rooms, vehicle_radius=0.5, document=document).document == document
    assert replace(rooms, vehicle_radius=1, document={}).document["vehicle_radius"] == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: {"vehicle_radius": 7}, "too narrow for a vehicle_radius of 7"),
        (lambda s: {"vehicle_radius": -0.1}, "vehicle_radius must be at least 0"),
        (lambda s: {"risk_state": float("nan")}, "risk.state must be a probability"),
        (lambda s: {"horizon": 2}, "horizon must be at least 3"),
        (lambda s: {"goal": Gaussian([0, 0], 1)}, "goal.mean has 2 numbers"),
        (lambda s: {"goal": Gaussian(s.goal.mean, 1e-6)}, "goal.cov is tighter"),
        (lambda s: {"scene": Scene(3)}, "the scene has 3 axes"),
        (lambda s: {"system": replace(s.system, dt=0.2)}, "must be those of dt"),
        (lambda s: {"R": np.zeros((2, 2))}, "cost.R must be positive definite"),
    ],
)
def test_a_replacement_that_cannot_agree_is_named(rooms, change, words):
    with pytest.raises(InputError, match=words):
        root_of(replace(rooms, **change(rooms)))


@pytest.mark.parametrize("name", ["format_1", "paper_format_1", "rooms_format_1"])
def test_fingerprints_are_those_of_the_stored_trees(name, request):
    stored = unpack(request.config.rootpath / "test" / "data" / f"{name}.brt")[0]["scenario"]
    again = scenario_from_document(stored).document
    assert json.dumps(again, sort_keys=True) == json.dumps(stored, sort_keys=True)


def test_a_noise_scale_widens_all_but_the_position_error_and_keeps_the_filter():
    every = {key: value for change in CHANGES.values() for key, value in change.items()}
    scenario = scenario_from_document(keys_of(BASE, **every))
    wider = scenario.with_noise_scale(3)
    for name in ("process_cov", "error_cov"):
        assert np.allclose(getattr(wider, name), 9 * getattr(scenario, name), rtol=1e-7, atol=1e-14)
    assert np.allclose(wider.target.cov, 9 * scenario.target.cov)
    assert np.allclose(wider.estimator.gain, scenario.estimator.gain)
    assert np.array_equal(wider.position_error_cov, scenario.position_error_cov)


@pytest.mark.parametrize("size", [0, 0.002, 1])
def test_an_eigenvalue_just_below_zero_is_rounding(size):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    values = np.array([-1e-11, size, size])
    for cov in (values, np.diag(values), turn * values @ turn.T):
        read = Gaussian([0, 0, 0], cov).cov
        assert np.linalg.eigvalsh(read) == pytest.approx([0, size, size], abs=2e-11)
    with pytest.raises(InputError, match="not positive semidefinite"):
        Gaussian([0, 0, 0], turn * [-1e-5, size, size] @ turn.T)
