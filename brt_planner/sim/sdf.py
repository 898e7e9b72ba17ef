"""A Gazebo world: the scenario's obstacles and the airframe, with nothing to download."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import shapely

from brt_planner.files.atomic import write_atomically
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.meshes import scene_mesh
from brt_planner.problem.scene.obstacles import Obstacle
from brt_planner.problem.scene.pieces import Scene
from brt_planner.vehicle.airframe import GRAVITY, SPINS, Airframe
from brt_planner.vehicle.inner_loop import PERIOD

MODEL = "quadrotor"
#: Names on Gazebo's side of the bridge.
ODOMETRY_TOPIC = f"/model/{MODEL}/odometry"
MOTOR_TOPIC = f"/{MODEL}/command/motor_speed"

#: The hull's height, in metres.
_BODY_HEIGHT = 0.08
#: The thickness of a prism's sides, in metres.
_SKIN = 0.02
#: How far a column's top is above the flight, in metres.
_HEADROOM = 1.5
#: Each rotor's fraction of the mass. Gazebo needs some, and more would add gyroscopic torques.
_ROTOR_MASS_FRACTION = 0.002


def write_world(path: Path, scenario: Scenario, airframe: Airframe, start: Array) -> None:
    """Write the world, with the vehicle standing on whatever is beneath `start` (x, y, z).

    The ground is at z = 0, or lower if the flight needs it. Columns end above the workspace, or
    above the start and the goal. A map's cells go into one mesh beside `path`: as boxes, a thousand
    slow Gazebo to a third of real time, and a forest's do not load within a minute.
    """
    floor, ceiling = _levels(scenario, start)
    root = Element("sdf", version="1.7")
    world = SubElement(root, "world", name="brt")
    _fill(world, gravity=(0, 0, -GRAVITY))
    _fill(SubElement(world, "physics", name="1ms", type="ode"), max_step_size=0.001)
    _plugin(world, "physics", "Physics")
    _plugin(world, "scene-broadcaster", "SceneBroadcaster")
    _plugin(world, "user-commands", "UserCommands")
    sun = SubElement(world, "light", name="sun", type="directional")
    _fill(sun, diffuse=(0.9, 0.9, 0.9, 1), direction=(-0.3, 0.2, -0.9))

    ground = _static_link(world, "ground")
    plane = {"plane": {"normal": (0, 0, 1), "size": (1000, 1000)}}
    _solid(ground, "plane", (*start[:2], floor, 0, 0, 0), plane, grey=0.85)
    obstacles = _static_link(world, "obstacles")
    for index, obstacle in enumerate(scenario.scene.obstacles):
        _add_obstacle(obstacles, f"obstacle_{index}", obstacle, floor, ceiling)
    if mesh := _map_stl(scenario.scene, floor, ceiling):
        beside = path.with_name(f"{path.stem}_map.stl")
        write_atomically(beside, [mesh])
        _solid(obstacles, "map", np.zeros(6), {"mesh": {"uri": beside.name}})
    stands_on = _highest_beneath(scenario.scene, start, scenario.vehicle_radius, floor)
    _add_quadrotor(world, airframe, (*start[:2], stands_on + _BODY_HEIGHT / 2))
    indent(root)
    write_atomically(path, [tostring(root, encoding="unicode").encode(), b"\n"])


def _levels(scenario: Scenario, start: Array) -> tuple[float, float]:
    """Return the heights of the ground, and of the columns' tops."""
    heights = [start[2], *scenario.goal.mean[scenario.system.position][2:]]
    floor = min(0.0, min(heights) - 0.5)
    ceiling = max(heights) + _HEADROOM
    if scenario.system.axes == 3 and scenario.limits.workspace is not None:
        low, high = np.nan_to_num(scenario.limits.workspace[:, 2], posinf=ceiling, neginf=floor)
        floor = min(floor, low)
        ceiling = max(ceiling, high)
    return float(floor), float(ceiling)


def _highest_beneath(scene: Scene, start: Array, radius: float, floor: float) -> float:
    """Return the top of the highest solid under the vehicle, such as a map's own floor."""
    if scene.axes == 2:
        return floor
    solids = scene.with_voxels(scene.occupied)
    lower = np.flatnonzero(solids.high[:, 2] < start[2])
    level = np.c_[np.tile(start[:2], (len(lower), 1)), solids.high[lower, 2]]
    return float(level[solids.gap(level, lower) <= radius, 2].max(initial=floor))


def _map_stl(scene: Scene, floor: float, ceiling: float) -> bytes:
    """Return the cells of the scene's maps as binary STL, or nothing if it has none."""
    mesh = scene_mesh(Scene(scene.axes, (), scene.occupancy, scene.voxels), floor, ceiling)
    if not len(mesh.triangles):
        return b""
    from trimesh import Trimesh
    from trimesh.exchange.stl import export_stl

    return bytes(export_stl(Trimesh(mesh.vertices, mesh.triangles, process=False)))


def _text(value: Any) -> str:
    """Format a string, a number or a list of numbers. The XML writer escapes whatever it holds."""
    return value if isinstance(value, str) else " ".join(f"{x:.12g}" for x in np.ravel(value))


def _fill(parent: Element, /, **children: Any) -> Element:
    """Add an element for each keyword: nested for a dictionary, and repeated for a list."""
    for tag, given in children.items():
        for value in given if isinstance(given, list) else [given]:
            child = SubElement(parent, tag)
            if isinstance(value, dict):
                _fill(child, **value)
            else:
                child.text = _text(value)
    return parent


def _plugin(parent: Element, library: str, system: str, **settings: Any) -> None:
    # Fortress before 6.18 knows this one by its old name alone, and Harmonic only warns of it.
    scope = "ignition::gazebo" if system == "OdometryPublisher" else "gz::sim"
    names = {"filename": f"gz-sim-{library}-system", "name": f"{scope}::systems::{system}"}
    _fill(SubElement(parent, "plugin", names), **settings)


def _static_link(world: Element, name: str) -> Element:
    model = _fill(SubElement(world, "model", name=name), static="true")
    return SubElement(model, "link", name="link")


def _visual(link: Element, name: str, pose: Any, geometry: Any, grey: float) -> None:
    colour = (grey, grey, grey, 1)
    material = {"ambient": colour, "diffuse": colour}
    _fill(SubElement(link, "visual", name=name), pose=pose, geometry=geometry, material=material)


def _collision(link: Element, name: str, pose: Any, geometry: Any) -> None:
    _fill(SubElement(link, "collision", name=f"{name}_collision"), pose=pose, geometry=geometry)


def _solid(link: Element, name: str, pose: Any, geometry: Any, grey: float = 0.45) -> None:
    _visual(link, name, pose, geometry, grey)
    _collision(link, name, pose, geometry)


def _add_obstacle(link: Element, name: str, obstacle: Obstacle, floor: float, top: float) -> None:
    outline = obstacle.outline
    if obstacle.bottom == obstacle.top:
        centre = (*outline[0], obstacle.top, 0, 0, 0)
        _solid(link, name, centre, {"sphere": {"radius": obstacle.radius}})
        return
    low, high = (obstacle.bottom, obstacle.top) if np.isfinite(obstacle.top) else (floor, top)
    if len(outline) == 1:
        cylinder = {"cylinder": {"radius": obstacle.radius, "length": high - low}}
        _solid(link, name, (*outline[0], (low + high) / 2, 0, 0, 0), cylinder)
        return
    ring = np.array(shapely.orient_polygons(shapely.Polygon(outline)).exterior.coords)
    sides = np.diff(ring, axis=0)
    if len(sides) == 4 and np.abs((sides[:-1] * sides[1:]).sum(axis=1)).max() < 1e-9:
        _solid(link, name, *_slab(ring[0], sides[0], float(np.hypot(*sides[1])), low, high))
        return
    # Gazebo draws an extruded polygon but does not collide with it, so its sides get a skin.
    prism = {"polyline": {"point": list(ring[:-1]), "height": high - low}}
    _visual(link, name, (0, 0, low, 0, 0, 0), prism, 0.45)
    for index, (corner, side) in enumerate(zip(ring, sides, strict=False)):
        _collision(link, f"{name}_side_{index}", *_slab(corner, side, _SKIN, low, high))


def _slab(corner: Array, side: Array, depth: float, low: float, high: float) -> tuple[Any, Any]:
    """Return the pose and geometry of the box that lies to the left of a side."""
    length = np.hypot(*side)
    centre = corner + side / 2 + depth / 2 * side[::-1] * (-1, 1) / length
    pose = (*centre, (low + high) / 2, 0, 0, np.arctan2(side[1], side[0]))
    return pose, {"box": {"size": (length, depth, high - low)}}


def _link(model: Element, name: str, at: Any, mass: float, inertia: Array) -> Element:
    moments = dict(zip(("ixx", "iyy", "izz"), inertia, strict=True), ixy=0, ixz=0, iyz=0)
    link = SubElement(model, "link", name=name)
    return _fill(link, pose=(*at, 0, 0, 0), inertial={"mass": mass, "inertia": moments})


def _add_quadrotor(world: Element, airframe: Airframe, position: Any) -> None:
    model = _fill(SubElement(world, "model", name=MODEL), pose=(*position, 0, 0, 0))
    arm = airframe.arm_length
    rotor = airframe.rotor
    # The rotors are light links of their own. The body has what is left of the mass and inertia.
    rotor_mass = _ROTOR_MASS_FRACTION * min(airframe.mass, 4 * min(airframe.inertia) / arm**2)
    disc = rotor_mass * rotor.radius**2 / 8 * np.array([1, 1, 2])
    inertia = airframe.rigid_inertia - 4 * disc - 2 * rotor_mass * arm**2 * np.array([1, 1, 2])
    body = _link(model, "base_link", (0, 0, 0), airframe.mass - 4 * rotor_mass, inertia)
    _visual(body, "body", np.zeros(6), {"box": {"size": (arm, arm / 2, _BODY_HEIGHT)}}, 0.1)
    hull = {"cylinder": {"radius": arm + rotor.radius, "length": _BODY_HEIGHT}}
    _collision(body, "hull", np.zeros(6), hull)
    for index, ((x, y), spin) in enumerate(zip(airframe.rotor_positions, SPINS, strict=True)):
        name = f"rotor_{index}"
        boom = (x / 2, y / 2, -arm / 12, 0, 0, np.arctan2(y, x))
        _visual(body, f"arm_{index}", boom, {"box": {"size": (arm, arm / 8, arm / 8)}}, 0.1)
        blade = {"box": {"size": (2 * rotor.radius, rotor.radius / 6, rotor.radius / 30)}}
        _visual(_link(model, name, (x, y, 0), rotor_mass, disc), "blade", np.zeros(6), blade, 0.3)
        joint = SubElement(model, "joint", name=f"{name}_joint", type="revolute")
        endless = {"xyz": (0, 0, 1), "limit": {"lower": -1e16, "upper": 1e16}}
        _fill(joint, parent="base_link", child=name, axis=endless)
        _plugin(
            model,
            "multicopter-motor-model",
            "MulticopterMotorModel",
            robotNamespace=MODEL,
            commandSubTopic=MOTOR_TOPIC.removeprefix(f"/{MODEL}/"),
            actuator_number=index,
            motorNumber=index,  # Fortress's name for the same.
            jointName=f"{name}_joint",
            linkName=name,
            turningDirection="ccw" if spin > 0 else "cw",
            motorType="velocity",
            motorConstant=rotor.thrust_coefficient,
            momentConstant=rotor.torque_ratio,
            maxRotVelocity=rotor.max_speed,
            timeConstantUp=rotor.lag,
            timeConstantDown=rotor.lag,
            rotorDragCoefficient=airframe.mass * airframe.drag / (4 * airframe.hover_speed),
            rollingMomentCoefficient=0,
            rotorVelocitySlowdownSim=rotor.max_speed / 100,
        )
    _plugin(
        model,
        "odometry-publisher",
        "OdometryPublisher",
        dimensions=3,
        odom_frame="map",
        robot_base_frame="base_link",
        odom_topic=ODOMETRY_TOPIC,
        odom_publish_frequency=1 / PERIOD,
    )
