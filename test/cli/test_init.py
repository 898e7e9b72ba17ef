"""`brt init --map`: the command that it prints gives a plan, which keeps off the map."""

import json
import shlex
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import trimesh
import yaml
from PIL import Image

from brt_planner.cli.main import main
from brt_planner.files.maps import reader

WALLS = np.array([[[20, 10, 0], [28, 14, 0.1]], [[24, 10, 0], [24.2, 12, 3]]])


@pytest.fixture
def flight(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main(["init", "new/s.yaml", "--map", *words]) == 0
        command = shlex.split(capsys.readouterr().err.rpartition("Run: brt ")[2])
        assert main([*command, "--json"]) == 0
        means = np.array(json.loads(capsys.readouterr().out)["mean"])
        positions = means[:, : means.shape[1] // 3]
        assert np.linalg.norm(positions[0] - positions[-1]) > 2
        return positions, yaml.safe_load(Path("new/s.yaml").read_text())

    return run


def test_a_mesh_in_millimetres(flight):
    boxes = [trimesh.creation.box(bounds=1000 * each) for each in WALLS]
    trimesh.util.concatenate(boxes).export("hall #1.stl")
    positions, written = flight("hall #1.stl", "--scale", "0.001")
    assert written["map"] == {"file": "../hall #1.stl", "scale": 0.001}
    assert "workspace" not in written["limits"]
    for low, high in WALLS:
        assert np.linalg.norm(positions - positions.clip(low, high), axis=1).min() > 0.3


def test_a_sparse_scan_of_one_wall_gets_larger_cells_and_room_about_it(flight):
    y, z = np.mgrid[0:4:0.25, 0:2:0.25].reshape(2, -1)
    trimesh.PointCloud(np.c_[0 * y, y, z]).export("wall.ply")
    _, written = flight("wall.ply")
    assert 0.25 < written["map"]["resolution"] <= 0.5
    assert written["limits"]["workspace"]["min"][0] == -3


def test_a_nav2_map_is_flown_in_its_largest_room(flight):
    pixels = np.zeros((60, 120), np.uint8)
    pixels[5:55, 5:45] = pixels[5:55, 50:115] = 255
    Image.fromarray(pixels).save("floor.pgm")
    Path("floor.yaml").write_text("image: floor.pgm\nresolution: 0.1\norigin: [-30, 0, 0]")
    positions, _ = flight("floor.yaml")
    assert (positions > (-24.7, 0.8)).all()
    assert (positions < (-18.8, 5.2)).all()


def test_a_map_with_no_room_is_refused_and_nothing_is_written(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.zeros((30, 30), np.uint8)).save("floor.pgm")
    Path("floor.yaml").write_text("image: floor.pgm\nresolution: 0.1")
    assert main(["init", "--map", "floor.yaml"]) == 1
    assert "no free space" in capsys.readouterr().err
    assert main(["init", "--scale", "2"]) == 2
    assert not Path("scenario.yaml").exists()


def test_a_cloud_is_read_once(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, z = np.mgrid[0:4:0.25, 0:2:0.25].reshape(2, -1)
    trimesh.PointCloud(np.c_[0 * y, y, z]).export("wall.ply")
    monkeypatch.setattr(reader, "read_bytes", read := Mock(wraps=reader.read_bytes))
    assert main(["init", "--map", "wall.ply"]) == 0
    assert "The cloud is sparse" in capsys.readouterr().err
    read.assert_called_once()
