"""The whole loop on other kinds of scenario, and `brt demo`."""

import sys

import numpy as np
import pytest

from brt_planner.cli.main import main
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.planner import Planner
from brt_planner.sim.loop import Loop
from brt_planner.sim.plant import ModelPlant
from brt_planner.tree.growth.build import build_tree

QUADROTOR = {"axes": 2, "dt": 0.1, "noise": [0.005, 0.02, 0.1]}
REAL = {"lag": 0.15, "command_delay": 0.1, "wind": {"acceleration": 0.3, "time": 3}}
CART = {"A": [[1, 0.1], [0, 0.98]], "B": [[0], [0.1]], "D": [[0.01, 0], [0, 0.01]], "dt": 0.1}


@pytest.mark.parametrize(
    ("document", "start"),
    [
        ({"model": {**QUADROTOR, "axes": 3}}, [5, -4, 3]),
        ({"model": {**QUADROTOR, "dt": 0.05}}, [5, -4]),
        ({"model": {**QUADROTOR, "dt": 0.25}}, [5, -4]),
        ({"model": QUADROTOR, "estimator": {"measurement_noise": [0.05, 0.05]}}, [5, -4]),
        ({"model": QUADROTOR, "estimator": {"measurement_noise": [0.05, 0.05, 0.3]}}, [5, -4]),
        (
            {"model": {**QUADROTOR, **REAL}, "estimator": {"delay": 0.05}, "goal": {"cov": 1}},
            [5, -4],
        ),
        ({"model": CART, "limits": {"control": [{"a": [s], "b": 5} for s in (1, -1)]}}, [4, 1]),
    ],
)
def test_the_vehicle_ends_inside_the_goal_and_stays_near(document, start):
    scenario = scenario_from_document(document)
    planner = Planner(build_tree(scenario, nodes=1, jobs=1))
    for seed in range(3):
        loop = Loop(planner, ModelPlant(scenario, start, seed))
        record = loop.fly()
        assert record.arrived
        assert (np.abs(record.states[-1]) < 4 * np.sqrt(np.diag(scenario.goal.cov))).all()
        assert len(record.policies) + len(loop.fly(5).policies) == 1


def test_the_demo_flies_in_process_when_there_is_no_ros(
    rooms_tree_file, tmp_path, capsys, monkeypatch
):
    monkeypatch.setitem(sys.modules, "brt_planner.ros.clients.demo", None)
    picture = tmp_path / "flight.png"
    assert main(["demo", "--ros", "--tree", str(rooms_tree_file), "-o", str(picture)]) == 0
    out, err = capsys.readouterr()
    assert "ROS 2 is not available" in err
    assert float(out.split(" m from the goal (3.00, 3.00)")[0].split()[-1]) < 0.35
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_demo_says_why_a_start_has_no_plan(rooms_tree_file, capsys):
    assert main(["demo", "--tree", str(rooms_tree_file), "--start", "12", "7"]) == 1
    assert "no plan" in capsys.readouterr().err


def test_a_file_that_is_no_tree_is_not_written_over(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("precious")
    assert main(["demo", "paper", "--tree", str(notes)]) == 2
    assert notes.read_text() == "precious"
