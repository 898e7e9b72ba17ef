"""Meshes as maps. The oracle clips each triangle to each cell, in exact fractions."""

import itertools
import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner import Gaussian, InputError, Planner
from brt_planner.files.maps.obj import read_obj
from brt_planner.files.maps.ply import read_ply
from brt_planner.files.maps.raster import touched_cells
from brt_planner.files.maps.stl import read_stl
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem import bounds

SEEDED = settings(derandomize=True, database=None, deadline=None)


def touches(triangle, cell):
    polygon = [np.array([Fraction(each) for each in corner]) for corner in triangle]
    for axis, (sign, offset) in itertools.product(range(3), [(1, 0), (-1, 1)]):
        depths = [sign * (corner[axis] - cell[axis] - offset) for corner in polygon]
        kept = []
        for i, corner in enumerate(polygon):
            if depths[i - 1] * depths[i] < 0:
                share = depths[i] / (depths[i] - depths[i - 1])
                kept.append(corner + share * (polygon[i - 1] - corner))
            if depths[i] >= 0:
                kept.append(corner)
        polygon = kept
    return bool(polygon)


@pytest.mark.parametrize("step", [0.5, 2**-3, 2**-30], ids=["ties", "eighths", "any"])
def test_the_cells_are_exactly_those_that_a_triangle_touches(step):
    """Corners on the grid give faces that only graze a cell, and some that are mere lines."""
    random = np.random.default_rng(0)
    for number in range(25):
        corners = np.round(random.uniform(-0.7, 4.7, (3, 3)) / step) * step
        if number % 5 == 0:
            corners[:, number % 3] = corners[0, number % 3]
        if number % 8 == 1:
            corners[2] = corners[:2].mean(axis=0)
        found = touched_cells(corners, np.array([[0, 1, 2]]), np.full(3, 4)).tolist()
        expected = [list(cell) for cell in np.ndindex(4, 4, 4) if touches(corners.tolist(), cell)]
        assert sorted(found) == expected


# A wall across x = 2.05 with a doorway from y = 1 to 3, a floor and a sloping roof.
WALL = [(0, 0), (1, 0), (1, 2), (3, 2), (3, 0), (4, 0), (4, 3), (0, 3)]
POINTS = [(2.0625, y, z) for y, z in WALL]
POINTS += [(0, 0, 0), (6, 0, 0), (6, 4, 0), (0, 4, 0), (0, 0, 3), (6, 0, 3.5), (0, 4, 3.25)]
FACES = [[8, 9, 10, 11], [12, 13, 14], list(range(8))]
TRIANGLES = [[8, 9, 10], [8, 10, 11], [12, 13, 14]]
TRIANGLES += [[0, 1, 2], [0, 2, 7], [2, 3, 7], [3, 6, 7], [3, 4, 5], [3, 5, 6]]


def line(*values):
    return " ".join(map(str, values)) + "\n"


def ply(faces, order=""):
    form = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = f"ply\nformat {form} 1.0\nelement vertex {len(POINTS)}\n"
    header += "".join(f"property float {name}\n" for name in "xyzst")
    header += f"element face {len(faces)}\nproperty uchar red\n"
    header += "property list uchar int vertex_index\nproperty list uchar float texcoord\n"
    rows = [("5f", *point, 0, 1) for point in POINTS]
    rows += [(f"BB{len(face)}iBff", 7, len(face), *face, 2, 0.5, 0.5) for face in faces]
    body = [
        struct.pack(order + layout, *row) if order else line(*row).encode() for layout, *row in rows
    ]
    return f"{header}end_header\n".encode() + b"".join(body)


def ascii_stl(*solids):
    text = ""
    for triangles in solids:
        text += "solid a vertex of a solid\n"
        for triangle in triangles:
            corners = "".join(line("  vertex", *POINTS[each]) for each in triangle)
            text += f"facet normal 0 0 0\n outer loop\n{corners} endloop\nendfacet\n"
        text += "endsolid\n"
    return text.encode()


def binary_stl(triangles):
    rows = [struct.pack("<12fH", 0, 0, 0, *np.array(POINTS)[each].flat, 0) for each in triangles]
    return b"solid, though binary".ljust(80) + struct.pack("<I", len(rows)) + b"".join(rows)


def obj(faces):
    text = "mtllib absent.mtl\n" + "".join(line("v", *point) for point in POINTS) + "vn 0 0 1\n"
    return (text + "".join(line("f", *(f"{i + 1}//1" for i in face)) for face in faces)).encode()


def relative_obj(faces):
    text = ""
    for face in faces:
        text += "o part\n" + "".join(line("v\t", *POINTS[each], 1, 0, 0) for each in face)
        text += line("  f \\\n", *range(-len(face), 0), "# a face")
    return text.encode()


FILES = {
    "triangles.ply": ply(TRIANGLES),
    "binary.ply": ply(TRIANGLES, "<"),
    "mixed.ply": ply(FACES),
    "mixed_little.ply": ply(FACES, "<"),
    "mixed_big.ply": ply(FACES, ">"),
    # As many bytes as if each face were like the first.
    "even.ply": ply([FACES[0], FACES[2], *[FACES[1]] * 4], "<"),
    "ascii.stl": ascii_stl(TRIANGLES[:4], TRIANGLES[4:]),
    "capitals.stl": ascii_stl(TRIANGLES).upper().replace(b"\n", b"\r\n"),
    "binary.stl": binary_stl(TRIANGLES),
    "plain.obj": obj(FACES),
    "relative.obj": relative_obj(FACES),
    "wide.obj": obj(TRIANGLES).decode().encode("utf-16"),
}


@pytest.fixture
def load(tmp_path):
    def load(name, data, axes=3, more=None, **keys):
        (tmp_path / name).write_bytes(data)
        document = {"model": {"axes": axes}, "vehicle_radius": 0.1, **(more or {})}
        return scenario_from_document({**document, "map": {"file": name, **keys}}, tmp_path)

    return load


def blocked_cells(scenario):
    voxels = scenario.scene.map
    first = np.round(voxels.origin / voxels.resolution).astype(int)
    ranges = (map(range, low, high) for low, high in (voxels.boxes + first).tolist())
    return {cell for each in ranges for cell in itertools.product(*each)}


@pytest.fixture(scope="module")
def expected():
    """The cells of 0.5 m that the faces touch."""
    cells = set()
    for triangle in 2 * np.array(POINTS)[TRIANGLES]:
        box = map(range, triangle.min(axis=0).astype(int) - 1, triangle.max(axis=0).astype(int) + 1)
        cells |= {cell for cell in itertools.product(*box) if touches(triangle.tolist(), cell)}
    return cells


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_mesh_blocks_its_faces_whatever_its_name(load, name, expected, caplog):
    assert blocked_cells(load("map.dat", FILES[name], resolution=0.5)) == expected
    assert not caplog.text


def test_a_mesh_takes_a_scale_a_pose_and_a_band_of_heights(load, expected):
    data = FILES["plain.obj"]
    moved = load("a.obj", data, scale=0.5, resolution=0.25, pose=[1, 0, 0, 0, 0, np.pi / 2])
    assert blocked_cells(moved) == {(3 - y, x, z) for x, y, z in expected}
    low, high = (load("a.obj", data, 2, resolution=0.5, heights=[0.5, top]) for top in (1.9, 2.1))
    assert blocked_cells(high) == {(4, y) for y in range(-1, 9)}
    assert blocked_cells(high) - blocked_cells(low) == {(4, 3), (4, 4)}


def test_a_vertex_of_no_face_blocks_unless_it_is_nan(load):
    data = b"v nan 0 0\nv 0.2 0.2 0.2\nv 0.8 0.2 0.2\nv 0.2 0.8 0.2\nv 3.5 2.5 1.5\nf 2 3 4\n"
    assert blocked_cells(load("a.obj", data, resolution=1)) == {(0, 0, 0), (3, 2, 1)}


def test_a_line_blocks_along_its_length(load):
    data = b"v 0.5 0.5 0.5\nv 2.5 0.5 0.5\nv 2.5 0.5 1.5\nl 1 2 3\n"
    cells = blocked_cells(load("a.obj", data, resolution=1))
    assert cells == {(0, 0, 0), (1, 0, 0), (2, 0, 0), (2, 0, 1)}


def test_a_plan_goes_through_the_doorway_and_not_the_wall(load):
    more = {"goal": {"mean": [5, 0.6, 0, 0, 0, 0]}, "limits": {"velocity": 2}}
    scenario = load("a.stl", FILES["binary.stl"], 2, more, heights=[0.5, 1.5])
    x, y = Planner(scenario).plan(Gaussian([0.6, 0.6, 0, 0, 0, 0], 1e-4)).controller.mean.T[:2]
    assert 1.1 < np.interp(2.0625, x, y) < 2.9


MISTAKES = [
    ("a.stl", FILES["binary.stl"][:-50], {}, "neither the size"),
    ("a.stl", FILES["ascii.stl"][:-200], {}, "nor a last `endsolid`"),
    ("a.stl", FILES["ascii.stl"].replace(b"vertex 6 4 0\n", b"", 1), {}, "cut or damaged"),
    ("a.stl", binary_stl([]), {}, "0 faces"),
    ("a.obj", obj([[0, 1, 99]]), {}, "none of its 15 vertices"),
    ("a.obj", obj([[-1, 1, 2]]), {}, "none of its 15 vertices"),
    ("a.obj", obj([[0, 1]]), {}, "a face has 2 corners"),
    ("a.obj", obj(FACES).replace(b"3.25", b"nan"), {}, "not a finite number"),
    ("a.obj", obj(FACES), {"scale": 1000}, "limit of 20000000: .* map.scale"),
    ("a.obj", obj(FACES), {"axes": 2, "heights": [5, 6]}, "they lie from 0 to 3.5"),
    ("a.ply", ply(FACES, "<").replace(b"face 3", b"face 2"), {}, "more rows"),
    ("a.ply", ply(FACES).replace(b"face 3", b"face 9999999"), {}, "limit of 1 to 5000000"),
]


@pytest.mark.parametrize(("name", "data", "keys", "words"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_is_named(load, name, data, keys, words):
    with pytest.raises(InputError, match=words):
        load(name, data, **keys)


READERS = {"ply": read_ply, "stl": read_stl, "obj": read_obj}


@pytest.mark.parametrize("name", ["binary.ply", "mixed.ply", "mixed_big.ply", "capitals.stl"])
def test_a_mesh_that_is_cut_anywhere_is_refused_or_has_lost_nothing(name):
    read, data = READERS[name[-3:]], FILES[name]
    whole = read(data)
    for length in range(0, len(data), 3):
        try:
            assert np.array_equal(read(data[:length]).triangles, whole.triangles)
        except InputError as error:
            assert "\n" not in str(error)


@settings(SEEDED, max_examples=150)
@given(st.sampled_from(sorted(FILES)), st.data())
def test_any_damage_is_read_or_named(name, data):
    damaged = bytearray(FILES[name])
    words = st.sampled_from([b"", b"-1", b"0", b"9" * 30, b" ", b"\n", b"nan", b"\xff\xff"])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(damaged) - 1))
        damaged[at : at + data.draw(st.integers(0, 4))] = data.draw(words | st.binary(max_size=4))
    try:
        surface = READERS[name[-3:]](bytes(damaged))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(surface.points[surface.triangles]).all()


@settings(SEEDED, max_examples=60)
@given(st.integers(0, 10**6), st.floats(-3, 12), st.integers(1, 40), st.sampled_from([2, 3]))
def test_a_mesh_of_any_size_is_within_the_limits_or_refused(
    tmp_path_factory, seed, power, count, axes
):
    points = np.random.default_rng(seed).uniform(-1, 1, (3 * count, 3)) * 10**power
    text = "".join(line("v", *a) + line("f -1 -2 -3") * (i % 3 == 2) for i, a in enumerate(points))
    path = tmp_path_factory.getbasetemp() / "sized.obj"
    path.write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounds, "MESH_CELLS", 20_000)
        patch.setattr(bounds, "MESH_TRIANGLES", 30)
        try:
            document = {"model": {"axes": axes}, "map": str(path)}
            document["limits"] = {"workspace": {"min": [-5] * axes, "max": [5] * axes}}
            scene = scenario_from_document(document).scene
        except InputError as error:
            assert "limit" in str(error)
            assert count > 30 or power > -0.5
        else:
            assert count <= 30
            assert np.diff(scene.map.boxes, axis=1).prod(axis=2).sum() <= 20_000
            centres = points.reshape(-1, 3, 3).mean(axis=1)[:, :axes]
            assert (scene.distance(centres, 0.1) <= 0).all()
