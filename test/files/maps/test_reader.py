"""OctoMaps and point clouds. OctoMap's own library writes the `.bt` files and checks the cells."""

import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypcd4 import Encoding, PointCloud
from scenes import SHARED

from brt_planner import InputError
from brt_planner.files.maps.octomap import FREE, OCCUPIED, read_octomap
from brt_planner.files.maps.pcd import read_pcd
from brt_planner.files.maps.ply import read_ply
from brt_planner.files.scenario_reader import scenario_from_document

octomap = pytest.importorskip("octomap")

POINTS = np.array(
    [[0.25, 0.05, 1.05], [0.26, 0.06, 1.01], [-1.35, 2.05, 0.15], [3.05, -1.05, 2.55]]
)


def bt(occupied, free, resolution=0.1):
    tree = octomap.OcTree(resolution)
    for centres, state in (occupied, True), (free, False):
        tree.updateNodes(np.array(centres, float).reshape(-1, 3), state)
    return tree.writeBinary()


def room():
    """Return a room of 2.4 m x 1.6 m x 1.6 m with a floor, a post, a shelf and an unseen corner."""
    x, y, z = (centres := np.indices((24, 16, 16)).reshape(3, -1) * 0.1 + [[-0.75], [0.05], [0.05]])
    occupied = (z < 0.1) | ((abs(x) < 0.1) & (abs(y - 0.8) < 0.1)) | ((x > 1.2) & (z > 1.4))
    unknown = (x < -0.4) & (y < 0.4) & ~occupied
    return bt(centres.T[occupied], centres.T[~occupied & ~unknown])


def pcd(points, encoding=Encoding.ASCII):
    stream, rows = io.BytesIO(), np.c_[np.arange(len(points)), points]
    PointCloud.from_points(rows, ("intensity", *"xyz"), [np.float32] * 4).save(stream, encoding)
    return stream.getvalue()


def ply(points, form="ascii", more="", tail=b""):
    header = f"ply\nformat {form} 1.0\ncomment a scan\nelement vertex {len(points)}\n"
    header += "".join(f"property float {name}\n" for name in (*"xyz", "intensity"))
    rows = np.c_[points, np.arange(len(points))]
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    body = text if form == "ascii" else rows.astype(">f4" if "big" in form else "<f4").tobytes()
    return f"{header}{more}end_header\n".encode() + body + tail


ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in POINTS).encode()
PCL_ELEMENTS = "element face 0\nelement camera 1\nproperty float view_px\nproperty int viewportx\n"
FILES = {
    "ascii.pcd": pcd(POINTS),
    "binary.pcd": pcd(POINTS, Encoding.BINARY),
    "compressed.PCD": pcd(np.tile(POINTS, (20, 1)), Encoding.BINARY_COMPRESSED),
    "windows.pcd": b"\xef\xbb\xbf" + pcd(POINTS).replace(b"\n", b" \r\n").replace(b" ", b"\t "),
    "wide.pcd": pcd(POINTS).decode().encode("utf-16"),
    "returns.ply": ply(POINTS).replace(b"\n", b"\r"),
    "holes.pcd": pcd(np.vstack([POINTS, [np.nan] * 3])),
    "ascii.ply": ply(POINTS),
    "windows.ply": b"\xef\xbb\xbf" + ply(POINTS).replace(b"\n", b"\r\n") + b"\r\n",
    "little.ply": ply(POINTS, "binary_little_endian"),
    "big.ply": ply(POINTS, "binary_big_endian"),
    "pcl.ply": ply(POINTS, "binary_little_endian", PCL_ELEMENTS, bytes(8)),
    "old.pcd": b"VERSION .5\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 4\nDATA ascii\n" + ROWS,
    "oldest.pcd": b"COLUMNS x y z\nPOINTS 4\nDATA ascii\n" + ROWS,
    "capitals.pcd": pcd(POINTS, Encoding.BINARY).replace(b" x y z", b" X Y Z"),
    "misnamed.bt": pcd(POINTS),
    "misnamed.yaml": ply(POINTS),
}
ROOM = room()


@pytest.fixture
def load(tmp_path):
    def load(name, data, axes=3, more=None, **keys):
        (tmp_path / name).write_bytes(data)
        document = {"model": {"axes": axes}, "vehicle_radius": 0.05, **(more or {})}
        return scenario_from_document({**document, "map": {"file": name, **keys}}, tmp_path)

    return load


def blocked_at(scenario, *points):
    return (scenario.scene.distance(np.array(points, float), 0.01) <= 0).tolist()


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_cloud_blocks_the_cells_that_hold_a_point(load, name, caplog):
    scenario = load(name, FILES[name])
    assert np.allclose(
        sorted(scenario.scene.low.tolist()), [[-1.4, 2, 0.1], [0.2, 0, 1], [3, -1.1, 2.5]]
    )
    assert np.allclose(scenario.scene.high - scenario.scene.low, 0.1)
    assert np.allclose(scenario.limits.workspace, [[-1.4, -1.1, 0.1], [3.1, 2.1, 2.6]])
    assert not caplog.text


def test_a_cloud_takes_a_resolution_a_pose_and_a_band_of_heights(load, caplog):
    data = FILES["binary.pcd"]
    moved = load("a.pcd", data, resolution=0.5, pose=[10, 20, 1, 0, 0, np.pi / 2])
    assert blocked_at(moved, [9.6, 20.4, 2.4], [9.4, 20.4, 2.4]) == [True, False]
    tilted = load("a.pcd", data, pose=[0, 0, 0, np.pi / 2, 0, np.pi / 2])
    assert blocked_at(tilted, [2.55, 3.05, -1.05]) == [True]
    flat = load("a.pcd", data, 2, heights=[0, 0.5], pose=[0, 0, -0.8])
    assert blocked_at(flat, *POINTS[1:, :2]) == [True, False, False]
    assert not caplog.text
    assert all(blocked_at(load("a.pcd", data, 2), *POINTS[:, :2]))
    assert "its floor and ceiling block too" in caplog.text


def sampled_wall(across, up, jitter=0.0):
    """Return points on a wall of 6 m by 3 m that stands askew to the grid."""
    along, z = np.mgrid[0:6.01:across, 0:3.01:up].reshape(2, -1)
    points = np.c_[0.8 * along, 0.6 * along, z]
    return points + np.random.default_rng(0).normal(0, jitter, points.shape)


@pytest.mark.parametrize(
    "spacing", [(0.15, 0.15, 0), (0.5, 0.5, 0.02), (1, 1, 0), (0.01, 0.6, 0.005)], ids=str
)
def test_a_sparse_cloud_is_told_a_resolution_that_closes_it(load, caplog, spacing):
    data, wall = pcd(sampled_wall(*spacing), Encoding.BINARY), sampled_wall(0.07, 0.07)
    assert load("a.pcd", data).scene.distance(wall, 1).max() > 0.04
    advice = float(caplog.text.rpartition("set map.resolution to ")[2])
    assert max(spacing) < advice <= 2 * max(spacing)
    caplog.clear()
    assert load("a.pcd", data, resolution=advice).scene.distance(wall, 1).max() < 0.2 * advice
    assert not caplog.text


def test_a_dense_cloud_a_wire_and_rings_seen_from_above_get_no_warning(load, caplog):
    load("a.pcd", pcd(sampled_wall(0.05, 0.05, 0.01), Encoding.BINARY))
    load("a.pcd", pcd(sampled_wall(0.01, 9)[:, [0, 1, 1]], Encoding.BINARY))
    load("a.pcd", pcd(sampled_wall(0.02, 0.6), Encoding.BINARY), 2, heights=[0.5, 2])
    assert not caplog.text
    load("a.pcd", pcd(sampled_wall(0.6, 0.02), Encoding.BINARY), 2, heights=[0.5, 2])
    assert "sparser than its cells" in caplog.text


def test_an_octomaps_unknown_cells_are_blocked_and_so_is_all_beyond_it(load, caplog):
    post, unseen, free = [0, 0.8, 1], [-0.6, 0.2, 1], [0.5, 0.5, 1]
    wide = {"limits": {"workspace": {"min": [-5, 0.2], "max": [1, 5]}}}
    wary = load("room.bt", ROOM, more=wide)
    assert blocked_at(wary, post, unseen, free) == [True, True, False]
    assert np.allclose(wary.limits.workspace, [[-0.8, 0.2, 0], [1, 1.6, 1.6]])
    assert "cut to the map" in caplog.text
    bold = load("room.bt", ROOM, more=wide, unknown="free")
    assert blocked_at(bold, post, unseen, free) == [True, False, False]
    assert bold.limits.workspace[0].tolist() == [-5, 0.2, -np.inf]
    for scenario in wary, bold:
        again = scenario_from_document(json.loads(json.dumps(scenario.document)))
        assert again.fingerprint == scenario.fingerprint
        assert np.array_equal(again.limits.workspace, scenario.limits.workspace)
        assert np.array_equal(again.scene.high, scenario.scene.high)


@pytest.mark.parametrize(
    ("heights", "expected"),
    [
        ([0.1, 1.4], [True, True, False, False]),
        ([0.5, 1.41], [True, True, True, False]),
        ([0.09, 1], [True] * 4),
    ],
)
def test_with_two_axes_the_band_of_heights_counts(load, heights, expected):
    scenario = load("room.bt", ROOM, 2, heights=heights)
    assert blocked_at(scenario, [0, 0.8], [-0.6, 0.2], [1.5, 1], [0.5, 0.5]) == expected


@pytest.mark.parametrize("name", ["random", pytest.param("geb079.bt", marks=pytest.mark.slow)])
def test_the_cells_are_those_that_octomap_itself_finds(name, tmp_path):
    rng, path = np.random.default_rng(0), SHARED / "maps" / name
    if name == "random":
        solid = np.indices((16, 16, 16)).reshape(3, -1).T * 0.25 - 1.875
        path = tmp_path / "random.bt"
        path.write_bytes(bt(rng.uniform(2, 4, (300, 3)), solid, 0.25))
    elif not path.exists():
        pytest.skip(f"{name} is other people's data, and is not here")
    tree, read = octomap.OcTree(1.0), read_octomap(path.read_bytes())
    tree.readBinary(str(path).encode())
    assert np.allclose(read.origin, tree.getMetricMin())
    assert np.allclose(read.resolution * np.array(read.cells.shape), tree.getMetricSize())
    cells = rng.integers(read.cells.shape, size=(20_000, 3))
    labels = tree.getLabels(read.origin + read.resolution * (cells + 0.5))
    states = read.cells[tuple(cells.T)]
    assert np.array_equal(labels, np.select([states == OCCUPIED, states == FREE], [1, 0], -1))
    assert len(set(labels)) == 3


HEAD = ROOM[: ROOM.index(b"data\n") + 5]
DEEP = HEAD.split(b"size")[0] + b"size 22\nres 0.1\ndata\n" + b"\3\0" * 20 + b"\1\0"
MISTAKES = [
    ("a.bt", ROOM[:-2], {}, "cut short"),
    ("a.bt", HEAD[:-3], {}, "ends in its header"),
    ("a.bt", DEEP, {}, "more than 16 levels deep"),
    ("a.bt", HEAD + b"\1\0", {}, "has 2 nodes, but its header says"),
    ("a.bt", ROOM.replace(b"res 0.1", b"res 0,1"), {}, "decimal comma"),
    ("a.bt", ROOM.replace(b"size ", b"size 9999999"), {}, "must be from 0 to 30000000"),
    ("a.bt", bt([], []), {}, "is empty"),
    ("a.bt", bt([[0, 0, 0], [99, 99, 99]], []), {}, "more than the limit of 200000000"),
    ("a.bt", b"# Octomap OcTree file\n", {}, "convert_octree"),
    ("a.ot", b"", {}, "convert_octree"),
    ("a.bt", ROOM, {"resolution": 1}, "map.resolution is only for a point cloud"),
    ("a.bt", ROOM, {"heights": [0, 1]}, "map.heights is only for"),
    ("a.bt", ROOM, {"axes": 2, "heights": [1, 2]}, "within its own, 0 to 1.6 m"),
    ("a.bt", ROOM, {"unknown": "maybe"}, "map.unknown must be 'blocked' or 'free'"),
    ("a.pcd", FILES["ascii.pcd"], {"pose": [0, 0]}, "map.pose must be"),
    ("a.pcd", FILES["ascii.pcd"], {"axes": 2, "heights": [1, 0]}, r"must be \[lowest, highest"),
    ("a.pcd", FILES["ascii.pcd"], {"axes": 2, "heights": [5, 6]}, "they lie from 0.15 to 2.55"),
    ("a.pcd", FILES["binary.pcd"][:-16], {}, "has 3 points, but its header says 4"),
    ("a.pcd", FILES["ascii.pcd"].replace(b"S 4\n", b"S 40000000\n"), {}, "outside the limit"),
    ("a.pcd", FILES["ascii.pcd"].replace(b"COUNT 1", b"COUNT 99999999"), {}, "too many fields"),
    ("a.pcd", FILES["ascii.pcd"].replace(b" z", b" w"), {}, "no x, y and z"),
    ("a.pcd", pcd(np.full((2, 3), np.nan)), {}, "none of its points is finite"),
    ("a.pcd", pcd(np.array([[0, 0, 0], [1e6, 0, 0]])), {}, "remove its outliers"),
    ("a.pcd", b"nothing\n", {}, "not a PCD file"),
    ("a.ply", FILES["ascii.ply"].replace(b"vertex 4", b"vertex 3"), {}, "has 4 rows"),
    ("a.ply", FILES["big.ply"][:-1], {}, "cut or damaged"),
]


@pytest.mark.parametrize(("name", "data", "keys", "words"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_is_named(load, name, data, keys, words):
    with pytest.raises(InputError, match=words):
        load(name, data, **keys)


READERS = {
    "bt": lambda data: read_octomap(data).cells,
    "pcd": lambda data: read_pcd(data).points,
    "ply": lambda data: read_ply(data).points,
}
SAMPLES = [
    (READERS[name.lower().partition(".")[2]], data)
    for name, data in {**FILES, "a.bt": ROOM}.items()
    if not name.startswith("misnamed")
]


def test_a_file_cut_anywhere_is_refused_or_has_lost_nothing(caplog):
    for read, data in SAMPLES:
        whole = read(data)
        for length in range(0, len(data), 1 + len(data) // 150):
            caplog.clear()
            try:  # A cut inside the very last number can only be suspected.
                assert np.allclose(read(data[:length]), whole) or "may be cut" in caplog.text
            except InputError as error:
                assert "\n" not in str(error)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.sampled_from(SAMPLES), st.data())
def test_any_damage_is_read_or_named(sample, data):
    read, damaged = sample[0], bytearray(sample[1])
    words = st.sampled_from([b"", b"-1", b"0", b"9" * 12, b" ", b"\n", b"nan", b"\xff\xff"])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(damaged) - 1))
        damaged[at : at + data.draw(st.integers(0, 4))] = data.draw(words | st.binary(max_size=4))
    try:
        assert np.isfinite(read(bytes(damaged))).all()
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "change", [{"boxes": "AAAA"}, {"origin": [0, 0]}, {"shape": [1, 0, 1]}, {"resolution": 0}]
)
def test_damaged_voxels_in_a_document_are_named(load, change):
    document = load("room.bt", ROOM).document
    with pytest.raises(InputError, match="voxels"):
        scenario_from_document({**document, "voxels": [{**document["voxels"][0], **change}]})
