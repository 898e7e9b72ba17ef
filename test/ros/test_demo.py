"""`make demo`: the nodes fly stored edges over DDS."""

import os
import re
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")


@pytest.mark.slow
def test_the_demo_flies_stored_edges_under_a_budget(tmp_path):
    words = ["demo", "--ros", "--start", "12", "3", "--tree", tmp_path / "tree.brt"]
    words += ["-o", tmp_path / "demo.svg"]
    command = [sys.executable, "-m", "brt_planner", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, env=os.environ)
    assert done.returncode == 0, done.stderr
    assert "ROS 2 is not available" not in done.stderr
    nodes, risk = re.search(
        r"through nodes ([\d, ]+) of .* at most (\S+)\.\n", done.stdout
    ).groups()
    assert len(nodes.split(", ")) >= 3
    assert float(risk) <= 1e-3
    picture = (tmp_path / "demo.svg").read_text()
    assert "<!-- hop -->" in picture and "<!-- nodes passed -->" in picture
