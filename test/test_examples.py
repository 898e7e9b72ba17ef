"""Runs each script in examples/, and reads what it prints."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
PRINTS = {
    "1_maxcovar": r"up to 0\.7\d·I reaches the goal in 20 steps",
    "2_plan_and_check": r"at most 0\.00\d+\.\n1?\d?\d of 20000 simulated flights went wrong",
    "3_tree": r"(a hop of \d+ steps, then the nodes \([\d, ]*0,?\)\.\n.*){3}",
    "4_waypoints_and_refusals": r"it is refused: the gap at .* is too narrow",
    "5_own_simulator": r"It has arrived at \[1\.[3-7] 1\.[3-7] 1\.5\]",
}


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example))
    assert re.search(PRINTS[example.stem], capsys.readouterr().out)
