"""A file in the wrong place is named by its content, with what to do."""

import gzip
import io
import zipfile

import pytest

from brt_planner.cli.main import main


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, "<a/>")
    return stream.getvalue()


#: Each file's first bytes, its kind, and some words of the advice.
MAPS = [
    (b"solid a\n facet normal 0 0 1\n", "an STL mesh"),
    (bytes(80) + b"\1\0\0\0" + bytes(50), "an STL mesh"),
    (b"# Blender\no Cube\nv 1.0 -1 .5\n", "an OBJ mesh"),
    (b"ply\r\nformat ascii 1.0\r\n", "a PLY file"),
    (b"# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\n", "a PCD point cloud"),
    (b"# Octomap OcTree binary file\n\1\2", "an OctoMap"),
    ("image: a.pgm\nresolution: 0.05\n".encode("utf-16"), "a Nav2 map"),
]
OTHERS = [
    (b"LASF\0\0\1", "a LAS point cloud", "CloudCompare"),
    (b"ASTM-E57", "an E57 point cloud", "pdal translate 'a b' map.ply --writers.ply.precision=3"),
    (b"1.5 2 0.25\n-1 2 3e-2\n", "a table of numbers", "CloudCompare"),
    (b'<?xml version="1.0"?>\n<COLLADA version="1.4.1">', "a COLLADA mesh", "assimp export 'a b'"),
    (b"glTF\2\0\0\0", "a glTF", "export it as .stl"),
    (b"; FBX 7.4.0", "a glTF, FBX", "map.pose: [0, 0, 0, 1.5708, 0, 0]"),
    (zipped("3D/3dmodel.model"), "a glTF, FBX or other 3D model", "export it as .stl"),
    (b"ISO-10303-21;\nHEADER;", "a CAD", "as .stl"),
    (b'<?xml version="1.0"?>\n<sdf version="1.9">', "a simulator's world", "`obstacles`"),
    (b"P5\n# CREATOR\n2 2\n255\n\0\0\0\0", "a picture", "under `image`"),
    (b'{\n "fileType": "Plan",\n "mission": {}}', "a ground station's mission", "--waypoints"),
    (b"ULog\x01\x12\x35\x01", "an autopilot's own log", "ros2 bag record"),
    (b"#ROSBAG V2.0\nE\0\0\0", "a ROS 1 bag", "rosbags-convert --src 'a b'"),
    (zipped("xl/workbook.xml"), "a spreadsheet", "save it as CSV"),
    (gzip.compress(b"ply\n", mtime=0), "a compressed archive", "unpack"),
    (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer", "git lfs pull"),
    (b"\n<!DOCTYPE html>\n<html>", "a web page", "download the file itself"),
]
ALL = [*((data, kind, "brt init --map 'a b'") for data, kind in MAPS), *OTHERS]


@pytest.fixture
def refusal(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text("map: a b")

    def run(data, *words):
        (tmp_path / "a b").write_bytes(data)
        assert main(words) == 2
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize(("data", "kind", "advice"), ALL, ids=[each[1] for each in ALL])
def test_a_file_is_named_in_place_of_a_scenario_a_tree_a_bag_or_a_map(refusal, data, kind, advice):
    commands = [("build", "a b", "-o", "t"), ("plan", "a b", "--mean", "1", "2")]
    commands += [("verify", "a b"), ("calibrate", "a b")]
    if (data, kind) not in MAPS:
        commands.append(("build", "s.yaml", "-o", "t"))
    for words in commands:
        message = refusal(data, *words)
        assert f"a b: this is {kind}" in message
        assert advice in message


def test_a_scenario_keeps_its_own_mistakes_and_a_name_decides_when_the_content_cannot(
    refusal, tmp_path
):
    assert "horizon must be" in refusal(b"horizon: soon", "plan", "a b", "--mean", "1", "2")
    (tmp_path / "scan.E57").write_bytes(b"\1\2")
    assert "an E57 point cloud" in refusal(b"map: scan.E57", "build", "a b", "-o", "t")
    assert "No such file" in refusal(b"", "build", "absent.stl", "-o", "t")
