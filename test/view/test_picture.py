from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.gaussian import Gaussian
from brt_planner.problem.scene.voxels import voxels_about
from brt_planner.problem.tracks import Tracks
from brt_planner.tree.tree import Coverage, Tree, root_alone, root_of
from brt_planner.view.picture import draw, save_figure
from brt_planner.view.shapes import ellipses

SOLIDS = [
    {"box": {"min": [1, 1, 0], "max": [2, 2, 1]}},
    {"circle": {"center": [4, 1], "radius": 0.5}},
    {"circle": {"center": [6, 1, 2], "radius": 0.5}},
    {"polygon": [[7, 0], [8, 0], [8, 2]]},
]


def test_an_ellipse_is_three_sigmas_from_the_mean_of_the_entries_shown():
    mean, cov = np.array([1.0, 2, 3]), np.array([[2.0, 0, 1], [0, 9, 0], [1, 0, 1]])
    offsets = ellipses(mean[None], cov[None], (0, 2))[0] - [1, 3]
    assert np.allclose((offsets @ np.linalg.inv([[2, 1], [1, 1]]) * offsets).sum(axis=1), 9)


def test_plot_shows_the_tree_the_plan_and_the_walls(rooms_tree_file, tmp_path):
    start = ["--mean", "12", "2", "0", "0", "0", "0", "--cov", "0.01"]
    assert main(["plot", str(rooms_tree_file), "-o", str(tmp_path / "a.png"), *start]) == 0
    colours = {colour[:3] for _, colour in Image.open(tmp_path / "a.png").getcolors(10**6)}
    assert {(0x4C, 0x8F, 0xC7), (0xE8, 0x71, 0x0A), (0x39, 0x42, 0x4E)} <= colours


def test_gaps_are_marked_where_they_are_and_apart_from_walled_off_starts(rooms_tree):
    starts = np.pad([[1.0, 1], [2, 5], [9, 9]], ((0, 0), (0, 4)))
    survey = Coverage(starts, np.array([True, False, False]), np.array([False, False, True]))
    panel = draw(replace(rooms_tree, coverage=survey)).axes[0]
    marks = {line.get_label(): line.get_xydata().tolist() for line in panel.lines}
    assert marks["start without a plan (50.0%)"] == [[2, 5]]
    assert marks["walled off"] == [[9, 9]]


@pytest.mark.parametrize(
    ("document", "panels"),
    [({"model": {"axes": 3}, "obstacles": SOLIDS}, 3), ({"model": {"A": 1, "B": 1, "D": 0.1}}, 1)],
    ids=["three axes", "one state"],
)
def test_any_scene_is_drawn_and_a_title_stays_text(document, panels, tmp_path):
    scenario, title = scenario_from_document(document), r"$\oops{$ <b>&"
    figure = draw(Tree(scenario, (root_of(scenario),)), title=title)
    save_figure(figure, tmp_path / "a.svg")
    assert len(figure.axes) == panels
    assert r"$\oops{$ &lt;b&gt;&amp;" in (tmp_path / "a.svg").read_text()


def test_the_thin_surfaces_of_a_large_scan_show_where_they_are(tmp_path):
    limits = {"workspace": {"min": [-40, -20, -1], "max": [40, 20, 20]}}
    scenario = scenario_from_document({"model": {"axes": 3}, "limits": limits})
    ground = np.mgrid[-30:-20:0.1, -10:10:0.1, 0:1].reshape(3, -1).T
    wall = np.mgrid[30:31, -10:10:0.1, 0:2:0.1].reshape(3, -1).T
    scenario = scenario.with_cells(voxels_about(np.vstack([ground, wall]), 0.1, 3))
    figure = draw(root_alone(scenario))
    figure.set_dpi(130)
    save_figure(figure, tmp_path / "a.png")
    grey = np.array(Image.open(tmp_path / "a.png").convert("L"))[::-1]
    spots = figure.axes[0].transData.transform([[-25, 0], [30, 0], [10, 0]]).astype(int)
    on_ground, on_wall, in_the_open = (grey[y, x - 2 : x + 3].min() for x, y in spots)
    assert on_wall < on_ground < 220
    assert in_the_open == 255


def test_tracks_are_drawn_with_their_forecasts(rooms_planner):
    walker = Tracks.of([[6, 12]], [[-1, 0]])
    plan = rooms_planner.plan(Gaussian([12, 2, 0, 0, 0, 0], 0.01), tracks=walker)
    drawn = {
        each.get_label(): each for each in draw(rooms_planner.tree, [plan]).axes[0].collections
    }
    (path,) = drawn["forecasts with 3σ"].get_segments()
    assert path[[0, -1]].tolist() == [[6, 12], [6 - plan.scenario.forecast.horizon, 12]]


def test_the_whole_legend_shows_under_a_narrow_scene(rooms_planner):
    tree, plan = rooms_planner.tree, rooms_planner.plan(Gaussian([5, 3, 0, 0, 0, 0], 0.01))
    narrow = scenario_from_document(
        {**tree.scenario.document, "limits": {"workspace": {"min": [0, 0], "max": [9, 40]}}}
    )
    survey = Coverage(np.ones((2, 6)), np.array([False, False]), np.array([False, True]))
    flights = [plan.controller.mean] * 2
    figure = draw(replace(tree, scenario=narrow, coverage=survey), [plan], flights)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert len(legend.texts) == 7
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert box.y0 >= 0
