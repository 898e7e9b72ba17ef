"""Whatever a launch file names must exist.

`launch` and `launch_ros` are in no package index, so each file runs over stand-ins that record it.
"""

import ast
import re
import runpy
import sys
from pathlib import Path
from unittest.mock import MagicMock, patch
from xml.etree import ElementTree

import pytest
import yaml

from brt_planner.ros import main

ROOT = Path(__file__).parents[2]
FILES = sorted((ROOT / "launch").glob("*.launch.py"))
NODES = ROOT / "brt_planner" / "ros"
DECLARED = r'(?:node|self)\.(?:setting|non_negative|choice|numbers)\(\s*"(\w+)"'


def record(path):
    """Return the calls that a launch file makes, as (name, args, kwargs)."""
    calls, modules = [], {}

    def stand_in(name):
        def call(*args, **kwargs):
            calls.append((name, args, kwargs))
            return calls[-1]

        return call

    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("launch"):
            module = modules.setdefault(node.module, MagicMock())
            for alias in node.names:
                setattr(module, alias.name, stand_in(alias.name))
    if logging := modules.get("launch.logging"):
        logging.launch_config = MagicMock(log_dir="log")
    with patch.dict(sys.modules, modules):
        runpy.run_path(str(path))["generate_launch_description"]()
    return calls


def executables():
    with patch("setuptools.setup") as setup:
        runpy.run_path(str(ROOT / "setup.py"))
    lines = setup.call_args.kwargs["entry_points"]["console_scripts"]
    return dict(line.replace(" ", "").split("=") for line in lines)


def parameters_of(executable):
    """Return the parameters that a node declares, in its module or in the parts it is made of."""
    function = executables()[executable].removeprefix("brt_planner.ros.main:")
    module, name = getattr(main, function).args
    source = (NODES / "nodes" / f"{module}.py").read_text()
    assert f"class {name}(" in source
    for part in re.findall(r"from brt_planner\.ros\.([\w.]+) import", source):
        source += (NODES / f"{part.replace('.', '/')}.py").read_text()
    if "start_setting(" in source:
        source += (NODES / "inputs" / "simulation.py").read_text()
    maps = {"use_map", "use_obstacles", "use_free_cells"} if 'f"use_{name}"' in source else ()
    return {"use_sim_time", *maps, *re.findall(DECLARED, source)}


def problems(path):
    calls = record(path)
    declared = {args[0] for name, args, _ in calls if name == "DeclareLaunchArgument"}
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    packages = {"brt_planner", *(each.text for each in manifest if each.tag.endswith("depend"))}
    packages |= {"ros_gz_bridge", "ros_gz_sim"}  # Optional, and named in the manual.
    for name, args, kwargs in calls:
        if name == "Node" and kwargs["package"] not in packages:
            yield f"package {kwargs['package']}"
        elif name == "Node" and kwargs["package"] == "brt_planner":
            if kwargs["executable"] not in executables():
                yield f"executable {kwargs['executable']}"
                continue
            given = {key for each in kwargs.get("parameters", ()) for key in each}
            yield from (f"parameter {key}" for key in given - parameters_of(kwargs["executable"]))
        elif name == "PathJoinSubstitution" and not own_file(args).exists():
            yield f"file {own_file(args).name}"
        elif name == "IncludeLaunchDescription" and (file := own_file(args)).exists():
            theirs = {a[0] for n, a, _ in record(file) if n == "DeclareLaunchArgument"}
            given = dict(kwargs.get("launch_arguments", ()))
            yield from (f"argument {key}" for key in given.keys() - theirs)
            declared |= theirs
    used = {args[0] for name, args, _ in calls if name == "LaunchConfiguration"}
    yield from (f"argument {key}" for key in used - declared)


def own_file(args):
    """Return the file of a path substitution's arguments, through whatever wraps them."""
    while not isinstance(args[0], list):
        args = args[0][1]
    share, *parts = args[0]
    assert share[:2] == ("FindPackageShare", ("brt_planner",))
    return ROOT.joinpath(*parts)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_executable_parameter_argument_and_file_exists(path):
    assert list(problems(path)) == []


@pytest.mark.parametrize(
    ("right", "wrong", "problem"),
    [
        ('node("control"', 'node("controller"', "executable brt_controller_node"),
        ('texts("airframe")', 'texts("tolerance")', "parameter tolerance"),
        ('LaunchConfiguration("rviz")', 'LaunchConfiguration("view")', "argument view"),
        ('package="brt_planner"', 'package="brt"', "package brt"),
    ],
)
def test_the_check_finds_mistakes(tmp_path, right, wrong, problem):
    path = tmp_path / "broken.launch.py"
    path.write_text((ROOT / "launch" / "plan.launch.py").read_text().replace(right, wrong, 1))
    assert set(problems(path)) == {problem}


def test_rviz_shows_topics_that_the_planner_has_in_the_frame_that_it_announces():
    manager = yaml.safe_load((ROOT / "config" / "plan.rviz").read_text())["Visualization Manager"]
    topics = {e["Topic"]["Value"] for e in manager["Displays"] + manager["Tools"] if "Topic" in e}
    parts = "rviz/display", "rviz/vehicle_view", "inputs/route", "inputs/maps", "frames"
    source = "".join((NODES / f"{part}.py").read_text() for part in parts)
    assert topics == {
        "markers",
        "path",
        "trail",
        "vehicle_markers",
        "goal_pose",
        "map",
        "obstacles",
    }
    assert all(f'"{topic}"' in source for topic in topics)
    assert manager["Global Options"]["Fixed Frame"] in source


def evaluated(expression, **arguments):
    """Return what `launch` makes of a recorded PythonExpression: the `eval` of its joined parts."""
    parts = expression[1][0]
    return eval("".join(p if isinstance(p, str) else arguments[p[1][0]] for p in parts))


def test_the_scenario_explore_brings_a_world_a_scanner_and_its_map():
    calls = record(ROOT / "launch" / "plan.launch.py")
    defaults = {a[0]: k["default_value"] for n, a, k in calls if n == "DeclareLaunchArgument"}
    nodes = {k["executable"]: k for n, _, k in calls if n == "Node"}
    for scenario, world in ("explore", "rooms"), ("", ""), ("it's.yaml", ""):
        assert evaluated(defaults["world"], scenario=scenario, sim="true") == world
        assert evaluated(defaults["use_map"], world=world, use_obstacles="false") == bool(world)
        assert evaluated(nodes["brt_scanner_node"]["condition"][1][0], world=world) == bool(world)
    assert not evaluated(defaults["world"], scenario="explore", sim="False")
    assert not evaluated(defaults["use_map"], world="windows", use_obstacles="True")


@pytest.mark.parametrize("node", ["brt_planner_node", "brt_control_node"])
def test_a_mappers_topics_and_settings_reach_both_nodes(node):
    calls = record(ROOT / "launch" / "plan.launch.py")
    defaults = {a[0]: k["default_value"] for n, a, k in calls if n == "DeclareLaunchArgument"}
    given = next(k for n, _, k in calls if n == "Node" and k["executable"] == node)
    settings = re.findall(DECLARED, (NODES / "inputs" / "maps.py").read_text())
    assert set(settings) <= {key for each in given["parameters"] for key in each}
    unless_given = {topic: defaults[argument[1][0]] for topic, argument in given["remappings"]}
    topics = "odom", "pose", "battery", "map", "obstacles", "free_cells", "tracks"
    assert unless_given == {name: name for name in topics}


def test_the_manual_lists_every_parameter_and_argument():
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("ros.md", "parameters.md"))
    calls = record(ROOT / "launch" / "plan.launch.py")
    names = {args[0] for name, args, _ in calls if name == "DeclareLaunchArgument"}
    for node in ("builder", "planner", "control", "sim", "scanner", "view"):
        names |= parameters_of(f"brt_{node}_node")
    assert {name for name in names if f"`{name}`" not in manual} == set()


@pytest.mark.parametrize("method", ["fast", "tree", "route", "paper"])
def test_method_and_objective_reach_the_planner_and_only_paper_changes_the_build(method):
    calls = record(ROOT / "launch" / "plan.launch.py")
    given = {
        k["executable"]: {key: value for each in k["parameters"] for key, value in each.items()}
        for n, _, k in calls
        if n == "Node"
    }
    assert {"method", "objective"} <= given["brt_planner_node"].keys()
    build = evaluated(given["brt_builder_node"]["method"][1][0], method=method)
    assert build == ("paper" if method == "paper" else "")
