import ctypes.util
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from PIL import Image
from scenes import thicket

from brt_planner.files.scenario_reader import load_scenario, scenario_from_document
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.scene.voxels import voxels_of_grid
from brt_planner.sim.sdf import MOTOR_TOPIC, ODOMETRY_TOPIC, write_world
from brt_planner.vehicle.airframe import load_airframe

AIRFRAME = load_airframe()
START = np.array([1.0, 1.0, 1.5])
MARKUP = '<x>&"]]><plugin filename="a"'
#: libsdformat's own checker, behind `gz sdf --check`. It returns 0 for a valid file.
CHECK = "import ctypes, sys; sys.exit(ctypes.CDLL(sys.argv[1]).cmdCheck(sys.argv[2].encode()) != 0)"


@pytest.fixture
def everything(tmp_path):
    """Three axes, each kind of obstacle, and a turned map whose files have markup for names."""
    pixels = np.full((20, 30), 254, np.uint8)
    pixels[3:6, 4:20] = pixels[6:15, 17:20] = 0
    Image.fromarray(pixels).save(tmp_path / f"{MARKUP}.png")
    (tmp_path / f"{MARKUP}.yaml").write_text(
        f"image: '{MARKUP}.png'\nresolution: 0.2\norigin: [6, 0, 0.4]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    document = {
        "model": {"axes": 3},
        "goal": {"mean": [0, 0, 2, 0, 0, 0, 0, 0, 0]},
        "limits": {"workspace": {"min": [-1, -1, 0], "max": [12, 8, 5]}},
        "map": f"{MARKUP}.yaml",
        "obstacles": [
            {"box": {"min": [2, 0, 1], "max": [3, 2, 2.5]}},
            {"circle": {"center": [1, 4], "radius": 0.7}},
            {"circle": {"center": [4, 2, 3], "radius": 1}},
            {"polygon": [[2, 4], [2, 7], [5, 7], [5, 6], [3, 6], [3, 4]]},
        ],
    }
    return scenario_from_document(document, tmp_path)


@pytest.fixture
def written(tmp_path):
    def write(scenario):
        write_world(tmp_path / "world.sdf", scenario, AIRFRAME, START)
        return (tmp_path / "world.sdf").read_text()

    return write


def numbers(element, path):
    return np.array(element.findtext(path).split(), float)


def inside_mesh(path, points):
    """Count the faces above each point: those that face up, less those that face down."""
    faces = np.frombuffer(path.read_bytes(), [("rows", "<f4", (4, 3)), ("", "<u2")], offset=84)
    depth = np.zeros(len(points))
    for corners in faces["rows"][:, 1:].astype(float):
        up = np.cross(corners[1] - corners[0], corners[2] - corners[0])[2]
        if abs(up) > 1e-9:
            under = shapely.contains_xy(shapely.Polygon(corners), *points[:, :2].T)
            depth += np.sign(up) * (under & (points[:, 2] < corners[0, 2]))
    assert depth.min() == 0
    return depth > 0


def solid_at(world, points, folder):
    """Return which points are inside a collision shape of the obstacles, by SDF's own rules."""
    inside = np.zeros(len(points), bool)
    for collision in world.iterfind("world/model[@name='obstacles']/link/collision"):
        *centre, _, _, yaw = numbers(collision, "pose")
        x, y, z = (points - centre).T
        x, y = x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)
        (shape,) = collision.find("geometry")
        if shape.tag == "box":
            inside |= (numbers(shape, "size") / 2 >= np.abs([x, y, z]).T).all(axis=1)
        elif shape.tag == "mesh":
            inside |= inside_mesh(folder / shape.findtext("uri"), np.c_[x, y, z])
        elif shape.tag == "sphere":
            inside |= np.linalg.norm([x, y, z], axis=0) <= numbers(shape, "radius")
        else:
            level = np.abs(z) <= numbers(shape, "length") / 2
            inside |= level & (np.hypot(x, y) <= numbers(shape, "radius"))
    return inside


def test_the_world_is_solid_where_the_scene_is(everything, written, tmp_path):
    world = ElementTree.fromstring(written(everything))
    points = np.random.default_rng(0).uniform([-1, -1, 0], [12, 8, 5], (40_000, 3))
    blocked = everything.scene.distance(points, 1.0) <= 0
    polygon = shapely.Polygon(everything.scene.obstacles[3].outline)
    hollow = shapely.contains_xy(polygon.buffer(-0.019), *points[:, :2].T)
    assert blocked.sum() > 3000
    assert (solid_at(world, points, tmp_path) == blocked)[~hollow].mean() > 0.9999


def test_the_world_is_solid_where_the_voxels_are(everything, written, tmp_path):
    blocked = thicket(3)[:20]
    scene = Scene(3, voxels=[voxels_of_grid(blocked, 0.1, [3, 0, 0])])
    world = ElementTree.fromstring(written(replace(everything, scene=scene)))
    centres = np.indices(blocked.shape).reshape(3, -1).T * 0.1 + [3.05, 0.0537, 0.05]
    assert np.array_equal(solid_at(world, centres, tmp_path), blocked.ravel())


def test_the_vehicle_stands_on_a_maps_own_floor_under_its_roof(everything, written):
    blocked = np.zeros((30, 30, 30), bool)
    blocked[:, :, :2] = blocked[:, :, 25:] = blocked[20:, :, :9] = True
    scene = Scene(3, voxels=[voxels_of_grid(blocked, 0.1, [0, 0, 0])])
    world = ElementTree.fromstring(written(replace(everything, scene=scene)))
    assert numbers(world, "world/model[@name='quadrotor']/pose")[2] == pytest.approx(0.24)


def test_libsdformat_accepts_the_worlds_and_refuses_a_broken_one(everything, written, tmp_path):
    library = ctypes.util.find_library("sdformat12") or next(
        map(str, Path("/usr/lib").glob("*/libsdformat*.so.*")), None
    )
    if not library:
        pytest.skip("libsdformat is not installed: apt-get install libsdformat12-12 sdformat-sdf")

    def check(text):
        (tmp_path / "world.sdf").write_text(text)
        command = [sys.executable, "-c", CHECK, library, tmp_path / "world.sdf"]
        result = subprocess.run(command, capture_output=True, text=True, env={"HOME": tmp_path})
        return result.returncode, (result.stdout + result.stderr).strip()

    for scenario in (everything, load_scenario("rooms"), load_scenario("paper")):
        text = written(scenario)
        assert check(text) == (0, "Valid.")
    assert check(text.replace("<child>rotor_0<", "<child>absent<"))[0] != 0


def test_the_world_holds_no_address_and_none_of_the_users_text(everything, written):
    text = written(everything)
    assert not any(word in text for word in ("include>", "<x>", 'filename="a"'))
    assert {uri.text for uri in ElementTree.fromstring(text).iter("uri")} == {"world_map.stl"}
    assert "uri>" not in written(load_scenario("rooms"))
    assert len(ElementTree.fromstring(text).findall(".//plugin")) == 8


def test_the_links_add_up_to_the_airframe(everything, written):
    model = ElementTree.fromstring(written(everything)).find("world/model[@name='quadrotor']")
    mass, inertia = 0.0, np.zeros(3)
    for link in model.iterfind("link"):
        (part,), at = numbers(link, "inertial/mass"), numbers(link, "pose")[:3]
        own = [float(link.findtext(f"inertial/inertia/i{axis * 2}")) for axis in "xyz"]
        mass, inertia = mass + part, inertia + own + part * (at @ at - at**2)
    assert (mass, *inertia) == pytest.approx((AIRFRAME.mass, *AIRFRAME.inertia))
    assert numbers(model, "pose")[:3] == pytest.approx([1, 1, 0.04])


def test_the_launch_file_bridges_the_topics_that_the_plugins_use(everything, written):
    world = ElementTree.fromstring(written(everything))
    launch = (Path(__file__).parents[2] / "launch" / "gazebo.launch.py").read_text()
    motors = {
        f"/{plugin.findtext('robotNamespace')}/{plugin.findtext('commandSubTopic')}"
        for plugin in world.iterfind(".//plugin[motorConstant]")
    }
    assert motors == {MOTOR_TOPIC}
    for harmonic_or_fortress in ("actuator_number", "motorNumber"):
        assert [each.text for each in world.iter(harmonic_or_fortress)] == ["0", "1", "2", "3"]
    assert world.findtext(".//odom_topic") == ODOMETRY_TOPIC
    assert world.findtext(".//dimensions") == "3"
    assert f'"{MOTOR_TOPIC}"' in launch
    assert f'"{ODOMETRY_TOPIC}"' in launch
