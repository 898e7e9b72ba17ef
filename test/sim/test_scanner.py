import os
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from scenes import ROOT, box, keys_of, small_room

from brt_planner import InputError
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.sim.scanner import FREE, OCCUPIED, UNKNOWN, Scanner


def at(scanner, *point):
    return scanner.cells[
        tuple(((np.array(point) - scanner.origin) // scanner.resolution).astype(int))
    ]


def test_a_scan_sees_up_to_obstacles_and_its_reach_and_is_remembered():
    pillar = {"circle": {"center": [3, 5], "radius": 0.4}}
    scanner = Scanner(scenario_from_document(small_room(box([5, 0], [5.02, 4]), pillar)), reach=6)
    assert (scanner.cells == UNKNOWN).all()
    scanner.scan(np.array([2.0, 2.0]))
    seen = [at(scanner, x, 2.05) for x in (-0.05, 0.05, 4.95, 5.01, 5.15)]
    assert seen == [OCCUPIED, FREE, FREE, OCCUPIED, UNKNOWN]
    assert [at(scanner, 6.05, 5.55), at(scanner, 7.25, 5.95)] == [FREE, UNKNOWN]
    scanner.scan(np.array([8.0, 2.0]))
    assert [at(scanner, 5.15, 2.05), at(scanner, 0.05, 2.05)] == [FREE, FREE]
    corners = scanner.origin + 0.1 * (
        np.argwhere(scanner.cells == FREE)[:, None] + np.mgrid[:2, :2].T.reshape(4, 2)
    )
    assert np.linalg.norm(corners - [3, 5], axis=2).min() >= 0.4 - 1e-9


def test_a_camera_sees_only_about_its_heading():
    scanner = Scanner(scenario_from_document(small_room()), reach=3, field_of_view=70)
    scanner.scan(np.array([4.0, 3.0]), heading=np.pi)
    angles = np.radians([0, 140, 150, 210, 220])
    seen = [at(scanner, 4 + 2 * np.cos(each), 3 + 2 * np.sin(each)) for each in angles]
    assert seen == [UNKNOWN, UNKNOWN, FREE, FREE, UNKNOWN]


def test_with_three_axes_the_free_cubes_are_the_free_cells():
    scanner = Scanner(scenario_from_document(keys_of("windows")), 0.25)
    scanner.scan(np.array([5.0, 2.4, 4.4]))
    assert [at(scanner, 9, 2.4, 4.4), at(scanner, 9, 2.4, 0.6)] == [FREE, UNKNOWN]
    cubes = scanner.free_cubes()
    assert (cubes[:, 3] ** 3).sum() == pytest.approx((scanner.cells == FREE).sum() * 0.25**3)
    assert set(cubes[:, 3]) == {0.25, 0.5, 1, 2}
    for side in (-0.49, 0.49):
        assert all(at(scanner, *(cube[:3] + side * cube[3])) == FREE for cube in cubes[::97])
    assert all(at(scanner, *centre) == OCCUPIED for centre in scanner.occupied()[::97])


def test_too_many_cells_are_refused(rooms):
    with pytest.raises(InputError, match="larger resolution"):
        Scanner(rooms, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("how", [[], ["--ros"]], ids=["in process", "over DDS"])
def test_the_demo_flies_round_a_wall_that_only_the_scanner_knows(how, tmp_path):
    if how:
        pytest.importorskip("rclpy")
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(small_room(box([5, 0], [5.2, 3.8]))))
    words = ["demo", "--world", "world.yaml", "--start", "7.5", "3", *how]
    done = subprocess.run(
        [sys.executable, "-m", "brt_planner", *words],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])},
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert 0 < float(re.search(r"kept (\S+) m", done.stdout)[1]) < 1
    assert float(re.search(r"(\S+) m from the goal \(3.00, 3.00\)", done.stdout)[1]) < 0.35
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
