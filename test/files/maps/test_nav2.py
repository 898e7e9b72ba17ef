import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.problem.errors import InputError

DEPOT = Path(__file__).parents[4] / "shared" / "scenarios" / "depot.yaml"
GREYS = np.array([[0, 254, 254, 205], [254, 254, 100, 255]], np.uint8)
#: Row 0 is the image's bottom row.
BLOCKED = [[False, False, True, False], [True, False, False, True]]


def scenario_with(folder, image=None, name="map.png", more=None, **keys):
    if image is not None:
        image.save(folder / name)
    keys = {"image": name, "resolution": 2, "origin": [10, 20, 0], **keys}
    (folder / "map.yaml").write_text(json.dumps(keys, ensure_ascii=False), encoding="utf-8")
    return scenario_from_document({"map": "map.yaml", **(more or {})}, folder)


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("map.pgm", Image.fromarray(GREYS)),
        ("entrepôt nord.png", Image.fromarray(GREYS)),
        ("map.png", Image.fromarray(GREYS).convert("RGB")),
        ("map.png", Image.fromarray(GREYS).convert("RGBA")),
        ("map.png", Image.fromarray(GREYS).convert("P")),
        ("map.png", Image.fromarray(GREYS.astype(np.uint16) * 257)),
        ("map.bmp", Image.fromarray(GREYS)),
    ],
)
def test_occupied_and_unknown_cells_are_blocked_in_every_kind_of_image(tmp_path, name, image):
    assert scenario_with(tmp_path, image, name).scene.occupancy.blocked.tolist() == BLOCKED


def test_a_text_pgm_with_its_own_white_is_read(tmp_path):
    (tmp_path / "map.pgm").write_bytes(b"P2\r\n# by hand\r\n3 1\r\n15\r\n0 15 7\r\n")
    blocked = scenario_with(tmp_path, name="map.pgm").scene.occupancy.blocked
    assert blocked.tolist() == [[True, False, True]]


@pytest.mark.parametrize("negate", [1, True, "1.0"])
def test_negate_swaps_dark_and_light(tmp_path, negate):
    scenario = scenario_with(tmp_path, Image.fromarray(255 - GREYS), negate=negate)
    assert scenario.scene.occupancy.blocked.tolist() == BLOCKED


def test_scale_mode_blocks_the_shades_between_and_what_is_transparent(tmp_path):
    image = Image.fromarray(np.array([[[255, 255], [255, 0], [150, 255], [0, 255]]], np.uint8))
    scenario = scenario_with(tmp_path, image, mode="scale")
    assert scenario.scene.occupancy.blocked.tolist() == [[False, True, True, True]]


def test_raw_mode_reads_percentages(tmp_path):
    image = Image.fromarray(np.array([[0, 10, 50, 100, 255]], np.uint8))
    scenario = scenario_with(tmp_path, image, mode="raw")
    assert scenario.scene.occupancy.blocked.tolist() == [[False, False, True, True, True]]


def test_unknown_grey_that_the_file_calls_free_is_free_with_a_warning(tmp_path, caplog):
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS), free_thresh=0.25)
    assert not scenario.scene.occupancy.blocked[1, 3]
    assert "grey 205" in caplog.text


def test_the_workspace_is_the_maps_extent_and_open_in_z(tmp_path):
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS), more={"model": {"axes": 3}})
    assert scenario.limits.workspace.tolist() == [[10, 20, -np.inf], [18, 24, np.inf]]
    assert scenario.scene.distance(np.array([[11.0, 23, 9], [13, 23, 9]]), 5).tolist() == [0, 1]


def test_a_turned_map_keeps_the_vehicle_inside_its_own_edges(tmp_path):
    yaw, more = 0.5, {"vehicle_radius": 0.25}
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS), origin=[10, 20, yaw], more=more)
    local = np.random.default_rng(0).uniform(-1, [9, 5], (500, 2))
    world = (local @ [1, 1j]) * np.exp(1j * yaw) + (10 + 20j)
    points, limits = np.c_[world.real, world.imag], scenario.limits.state
    inside = ((local >= 0.25) & (local <= [7.75, 3.75])).all(axis=1)
    assert np.array_equal((points @ limits.a[:, :2].T <= limits.b).all(axis=1), inside)
    columns, rows = (local[inside] // 2).astype(int).T
    blocked = scenario.scene.distance(points[inside], 1) <= 0
    assert np.array_equal(blocked, np.array(BLOCKED)[rows, columns])


def test_a_workspace_beyond_the_map_is_followed_with_a_warning(tmp_path, caplog):
    more = {"limits": {"workspace": {"min": [0, 20], "max": [18, 24]}}}
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS), more=more)
    assert scenario.limits.workspace[0].tolist() == [0, 20]
    assert "reaches beyond the map" in caplog.text


def test_the_document_holds_the_map(tmp_path):
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS))
    (tmp_path / "map.png").unlink()
    again = scenario_from_document(json.loads(json.dumps(scenario.document)))
    assert again.scene.occupancy.blocked.tolist() == BLOCKED
    assert again.fingerprint == scenario.fingerprint


def test_a_path_written_on_windows_is_found(tmp_path):
    (tmp_path / "maps").mkdir()
    Image.fromarray(GREYS).save(tmp_path / "maps" / "a.png")
    assert scenario_with(tmp_path, name="maps\\a.png").scene.occupancy.blocked.tolist() == BLOCKED


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (None, {}, r"map.yaml: image .*map.pgm: No such file"),
        (b"hello", {}, "not a PGM, PNG"),
        (b"P5 4 4 255 abc", {}, r"map.pgm: .*(cut|truncated)"),
        (b"P5 8000 8000 255 ", {}, "8000 x 8000 pixels is outside the limit"),
        (b"P5 90000 90000 255 ", {}, "more pixels than the limit"),
        (b"P5 1 1 255 a", {"origin": [0, 0]}, r"origin must be the 3 numbers"),
        (b"P5 1 1 255 a", {"resolution": "0,05"}, "resolution has a decimal comma"),
        (b"P5 1 1 255 a", {"free_thresh": 25}, "free_thresh must be at most 1"),
        (b"P5 1 1 255 a", {"free_thresh": 0.7}, "at most occupied_thresh"),
        (b"P5 1 1 255 a", {"mode": "binary"}, "mode must be 'trinary', 'scale' or 'raw'"),
        (b"P5 1 1 255 a", {"negat": 1}, "did you mean 'negate'"),
    ],
)
def test_a_wrong_map_is_named(tmp_path, content, keys, words):
    if content:
        (tmp_path / "map.pgm").write_bytes(content)
    with pytest.raises(InputError, match=words):
        scenario_with(tmp_path, name="map.pgm", **keys)


def test_a_map_of_speckles_is_refused(tmp_path):
    speckles = Image.fromarray(np.tile(np.array([0, 255], np.uint8), (1100, 1000)))
    with pytest.raises(InputError, match="clean the speckles"):
        scenario_with(tmp_path, speckles)


@pytest.mark.skipif(not DEPOT.exists(), reason="the depot map is not part of the project")
def test_a_real_nav2_map_matches_its_bytes():
    blocked = load_scenario(DEPOT).scene.occupancy.blocked
    greys = np.frombuffer((DEPOT.parents[1] / "maps" / "depot.pgm").read_bytes(), np.uint8)
    assert np.array_equal(blocked[::-1].ravel(), 1 - greys[-604 * 307 :] / 255 >= 0.25)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"frame_id": "map"}, "ignoring 'frame_id'"),
        ({"origin": [0, 0, 0.1]}, "yaw of 0.1, which Nav2's costmap and AMCL ignore"),
        ({"more": {}}, "there is no vehicle_radius"),
    ],
)
def test_what_may_be_a_mistake_is_read_with_one_warning(tmp_path, caplog, keys, words):
    keys = {"more": {"vehicle_radius": 0}, **keys}
    scenario = scenario_with(tmp_path, Image.fromarray(GREYS), **keys)
    assert scenario.scene.occupancy.blocked.tolist() == BLOCKED
    scenario_from_document(scenario.document)  # A stored tree does not warn again.
    assert [words in message for message in caplog.messages] == [True]
