"""The page of `brt plot`. The last test runs it in Chromium, where that is installed."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pages import in_chromium, page_data

from brt_planner import Gaussian, Planner, load_scenario
from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.scene.meshes import ellipsoids, scene_mesh
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_about
from brt_planner.problem.tracks import Tracks
from brt_planner.tree.tree import root_alone
from brt_planner.view.page import save_page

TITLE = "</title></script><img src=x onerror=alert(1)> & {plot} $data"


@pytest.fixture
def drawn(tmp_path):
    def draw(tree, plan=None):
        save_page(tmp_path / "a.html", tree, plan)
        return page_data(tmp_path / "a.html")

    return draw


def test_solids_are_closed_and_where_the_obstacles_are():
    box, column = {"min": [1, 1, 0], "max": [2, 3, 1]}, {"center": [5, 1], "radius": 0.5}
    obstacles = [{"box": box}, {"circle": column}]
    scenario = scenario_from_document({"model": {"axes": 3}, "obstacles": obstacles})
    mesh = scene_mesh(scenario.scene, -1.0, 4.0)
    assert mesh.vertices.min(axis=0) == pytest.approx([1, 0.5, -1])
    assert mesh.vertices.max(axis=0) == pytest.approx([5.5, 3, 4])
    edges = Counter(frozenset((t[k], t[k - 1])) for t in mesh.triangles for k in range(3))
    assert set(edges.values()) == {2}


def test_an_ellipsoid_is_three_sigmas_from_its_mean():
    cov = np.array([[2.0, 0, 1], [0, 9, 0], [1, 0, 1]])
    offsets = ellipsoids(np.array([[1.0, 2, 3]]), cov[None]).vertices - [1, 2, 3]
    assert (offsets @ np.linalg.inv(cov) * offsets).sum(axis=1) == pytest.approx(9)


def test_the_slider_follows_the_plan_and_the_chart_adds_up_to_its_risk(rooms_planner, drawn):
    plan = rooms_planner.plan(Gaussian([12, 2, 0, 0, 0, 0], 0.01))
    page = drawn(rooms_planner.tree, plan)
    assert page.curve("risk of any failure")[1].sum() == pytest.approx(plan.certificate.risk)
    offsets = page.moving("vehicle", 2.0) - plan.controller.mean[20, :2]
    assert np.linalg.norm(offsets, axis=1) == pytest.approx(0.3, abs=0.002)


def test_two_axes_open_from_above_under_a_title_that_tells_the_flight(rooms_tree_file, tmp_path):
    start = ["--mean", "12", "2", "0", "0", "0", "0", "--cov", "0.01"]
    assert main(["plot", str(rooms_tree_file), "-o", str(tmp_path / "a.html"), *start]) == 0
    page = page_data(tmp_path / "a.html")
    assert "<title>rooms.brt: from (12.00, 2.00) to (3.00, 3.00)</title>" in page.text
    assert page.points("obstacles").shape[1] == 2
    assert page.data["map"]["layout"]["xaxis"]["range"] == pytest.approx([0, 27], abs=0.5)


def test_a_track_and_its_forecast_move_with_the_slider(rooms_planner, drawn):
    walker = Tracks.of([[6, 12]], [[-1, 0]], radius=0.4)
    plan = rooms_planner.plan(Gaussian([12, 2, 0, 0, 0, 0], 0.01), tracks=walker)
    page = drawn(rooms_planner.tree, plan)
    offsets = page.moving("tracks", 1.0) - [5, 12]
    assert np.linalg.norm(offsets, axis=1) == pytest.approx(0.4, abs=0.002)
    end = 5 - plan.scenario.forecast.horizon
    assert page.moving("forecasts", 1.0)[:2] == pytest.approx(np.array([[5, 12], [end, 12]]))


def test_coordinates_of_utm_size_keep_their_centimetres(drawn):
    goal = {"mean": [5e5, 5400001.25, *[0] * 7]}
    box = {"min": [500002, 54e5, 0], "max": [500003, 5400002, 1]}
    document = {"model": {"axes": 3}, "goal": goal, "obstacles": [{"box": box}]}
    page = drawn(root_alone(scenario_from_document(document)))
    assert page.points("goal")[0, 1] == 1.25
    assert page.data["map"]["layout"]["scene"]["yaxis"]["title"]["text"] == "y − 5400000 (m)"


@pytest.mark.slow
@pytest.mark.parametrize("most_solids", [1, 100])
def test_a_maps_canopy_is_hidden_above_a_plan_and_nothing_is_lost(most_solids, drawn, monkeypatch):
    monkeypatch.setattr("brt_planner.view.map_plot._MOST_SOLIDS", most_solids)
    limits = {"workspace": {"min": [-2, -2, -1], "max": [3, 2, 4]}}
    document = {"model": {"axes": 3}, "limits": limits, "vehicle_radius": 0.1}
    cells = voxels_about(np.array([[1.25, 1.25, 0.25], [1.25, 0.25, 3.25]]), 0.5, 3)
    scenario = scenario_from_document(document).with_cells(cells)
    page = drawn(root_alone(scenario), Planner(scenario).plan(Gaussian([2, *[0] * 8], 0.001)))
    below, above = page.points("obstacles"), page.points("obstacles above")
    assert page.trace("obstacles above")["visible"] == "legendonly"
    assert (below[:, 2].mean(), above[:, 2].mean()) == pytest.approx((0.25, 3.25), abs=0.1)
    assert len(drawn(root_alone(scenario)).points("obstacles")) == len(below) + len(above)


@pytest.mark.slow
@pytest.mark.parametrize("count", [20_000, 20_001])
def test_the_page_of_a_forest_stays_small(count, tmp_path):
    corners = np.random.default_rng(0).uniform(1, 50, (count, 3))
    boxes = [Obstacle("voxel", "box", np.array([at, at + 0.1])) for at in corners]
    scenario = replace(scenario_from_document({"model": {"axes": 3}}), scene=Scene(3, boxes))
    save_page(tmp_path / "a.html", root_alone(scenario))
    assert (tmp_path / "a.html").stat().st_size < 13e6


@pytest.mark.slow
def test_the_windows_show_with_no_network_and_a_title_stays_text(tmp_path):
    windows, path = load_scenario("windows"), tmp_path / "flight.html"
    plan = Planner(windows).plan(Gaussian([19, 7, 1.5, *[0] * 6], 0.005))
    save_page(path, root_alone(windows), plan, title=TITLE)
    page = page_data(path)
    assert "<img src=x" not in page.text
    assert not re.search(r"<(script|link)[^<>]* (src|href)=\"http", page.text)
    eye = np.array(list(page.data["map"]["layout"]["scene"]["camera"]["eye"].values()))
    assert abs(eye[0]) > 0.5 * np.linalg.norm(eye)  # Half of each window's area faces the camera.
    pixels = in_chromium(path)[1][100:420]
    assert (np.abs(pixels - (0xE8, 0x71, 0x0A)).max(axis=2) < 25).sum() > 40  # The plan.
