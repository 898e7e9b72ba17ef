"""The page for the browser. The last test runs it in Chromium, where that is installed."""

import os
import re
import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scene.meshes import ellipsoids, scene_mesh
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_about
from brt_planner.tree.tree import Tree, root_of
from brt_planner.view.page import page_figure, save_page

TITLE = "</title></script><img src=x onerror=alert(1)> & {plot}"
START = ["--mean", "12", "2", "0", "0", "0", "0", "--cov", "0.01"]


def bare(scenario):
    return Tree(scenario, (root_of(scenario),))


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


def test_the_slider_follows_the_plan_and_the_chart_adds_up_to_its_risk(rooms_planner):
    plan = rooms_planner.plan(Gaussian([12, 2, 0, 0, 0, 0], 0.01))
    figure = page_figure(rooms_planner.tree, plan, [])
    traces, steps = {trace.name: trace for trace in figure.data}, figure.layout.sliders[0].steps
    assert traces["risk of any failure"].y.sum() == pytest.approx(plan.certificate.risk)
    change, (moved, _) = steps[20].args
    assert figure.data[moved].name == "3σ at the slider"
    centre = [np.mean(change[name][0]) for name in "xy"]
    assert centre == pytest.approx(plan.controller.mean[20, :2], abs=0.01)


def test_coordinates_of_utm_size_keep_their_centimetres():
    goal, box = [5e5, 5400001.25, 0, 0, 0, 0], {"min": [500002, 54e5], "max": [500003, 5400002]}
    document = {"model": {"axes": 2}, "goal": {"mean": goal}, "obstacles": [{"box": box}]}
    figure = page_figure(bare(scenario_from_document(document)), None, [])
    assert (figure.data[-1].y[0], figure.layout.scene.yaxis.title.text) == (1.25, "y − 5400000 (m)")


@pytest.mark.slow
@pytest.mark.parametrize("most_solids", [1, 100])
def test_a_maps_canopy_is_hidden_above_a_plan_and_nothing_is_lost(most_solids, monkeypatch):
    monkeypatch.setattr("brt_planner.view.page._MOST_SOLIDS", most_solids)
    limits = {"workspace": {"min": [-2, -2, -1], "max": [3, 2, 4]}}
    document = {"model": {"axes": 3}, "limits": limits, "vehicle_radius": 0.1}
    cells = voxels_about(np.array([[1.25, 1.25, 0.25], [1.25, 0.25, 3.25]]), 0.5, 3)
    scenario = scenario_from_document(document).with_cells(cells)
    plan = Planner(scenario).plan(Gaussian([2, *[0] * 8], 0.001))
    below, above = page_figure(bare(scenario), plan, []).data[:2]
    assert (below.visible, above.visible) == (True, "legendonly")
    assert (below.z.mean(), above.z.mean()) == pytest.approx((0.25, 3.25), abs=0.1)
    whole = page_figure(bare(scenario), None, []).data[0]
    assert (whole.visible, len(whole.z)) == (True, len(below.z) + len(above.z))


@pytest.mark.slow
@pytest.mark.parametrize("count", [20_000, 30_000])
def test_the_page_of_a_forest_stays_small(count, tmp_path):
    corners = np.random.default_rng(0).uniform(1, 50, (count, 3))
    boxes = [Obstacle("voxel", "box", np.array([at, at + 0.1])) for at in corners]
    scenario = replace(scenario_from_document({"model": {"axes": 3}}), scene=Scene(3, boxes))
    save_page(tmp_path / "a.html", bare(scenario))
    assert (tmp_path / "a.html").stat().st_size < 13e6


@pytest.mark.slow
def test_the_page_draws_with_no_network_and_a_title_stays_text(rooms_tree_file, tmp_path):
    page = tmp_path / "flight.html"
    assert main(["plot", str(rooms_tree_file), "-o", str(page), "--title", TITLE, *START]) == 0
    text = page.read_text()
    assert "<img src=x" not in text
    assert not re.search(r"<(script|link)[^<>]* (src|href)=\"http", text)
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    flags = ["--headless", "--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--window-size=900,700", "--virtual-time-budget=3000", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    shot = tmp_path / "shot.png"
    command = [browser, *flags, f"--screenshot={shot}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    pixels = np.array(Image.open(shot).convert("RGB"), int)[120:480]
    assert (np.abs(pixels - (0xE8, 0x71, 0x0A)).max(axis=2) < 25).sum() > 40  # The plan.
