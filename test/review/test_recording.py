"""From real nodes over DDS, through the bag of a killed recorder, to the page in Chromium."""

import shutil

import numpy as np
import pytest
from bags import Recorder, launched_pattern
from graph import graph as graph
from pages import in_chromium, page_data

from brt_planner.cli.main import main

TITLE = "<img src=x onerror=alert(1)>"
SCENE = """
model: {axes: 2}
limits: {jerk: 15, acceleration: 4, velocity: 3}
vehicle_radius: 0.3
obstacles: [{box: {min: [-1, 2], max: [4, 3]}}]
"""


@pytest.mark.slow
def test_a_bag_of_the_nodes_is_enough_by_itself(graph, tmp_path, capsys):
    scene, page = tmp_path / "scene.yaml", tmp_path / "flight.html"
    scene.write_text(SCENE)
    recorder = Recorder(graph.node, tmp_path / "bag", launched_pattern(namespace=graph.namespace))
    graph.start("planner", scenario=str(scene), autostart=True)
    graph.start("sim", scenario=str(scene), start=[3, 0])
    graph.until(lambda: recorder.has("state/mean"))  # The vehicle waits for its controller.
    graph.start("control", scenario=str(scene))
    graph.until_says("control", "holding the goal")
    graph.until_says("planner", "at the goal")
    graph.until(lambda: all(map(recorder.has, ("record/scenario", "pilot/course", "report"))))
    killed = shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    recorder.close()
    scene.unlink()

    assert main(["review", str(killed), "-o", str(page), "--title", TITLE]) == 0
    said = capsys.readouterr().out
    assert "did not close" in said and "is missing" not in said and "--scenario" not in said
    flown, obstacles = (page_data(page).points(name) for name in ("flown", "obstacles"))
    assert np.linalg.norm(flown[[0, -1]] - [[3, 0], [0, 0]], axis=1).max() < 1
    assert obstacles.min(axis=0).tolist() == [-1, 2]

    document, pixels = in_chromium(page)
    assert "<img" not in document and "<h1>&lt;img src=x" in document
    assert all(f">{name}<" in document for name in ("Timeline", "Tracking error", "Clearance"))
    assert " s</output>" in document  # The script has run to its end.
    assert (np.abs(pixels[:, :600] - (0xE8, 0x71, 0x0A)).max(axis=2) < 25).sum() > 100  # The plan.
