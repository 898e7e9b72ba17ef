import numpy as np
import pytest
from scenes import keys_of

pytest.importorskip("rclpy")
from rclpy.serialization import serialize_message

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.ros.inputs.map_messages import read_cubes, read_points
from brt_planner.ros.messages import header
from brt_planner.ros.nodes.scanner import _cloud, _cube_lists
from brt_planner.sim.scanner import Scanner


def test_what_the_scanner_sends_with_three_axes_is_what_the_nodes_read():
    scanner, stamped = Scanner(scenario_from_document(keys_of("windows")), 0.4), header(2, "map")
    scanner.scan(np.array([5.0, 2.4, 4.4]))
    assert read_points(_cloud(scanner.occupied(), stamped)) == pytest.approx(scanner.occupied())
    cubes, found = read_cubes(serialize_message(_cube_lists(scanner.free_cubes(), stamped)))
    assert (cubes.tolist(), found) == (scanner.free_cubes().tolist(), stamped)
