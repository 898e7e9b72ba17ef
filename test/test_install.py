"""Installs the package in each of the three ways, and runs it outside the checkout.

Each environment is new, and borrows only the dependencies of the one that runs the tests.
"""

import ast
import importlib.util
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import PathDistribution
from pathlib import Path
from xml.etree import ElementTree
from zipfile import Path as ZipPath

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
NODES = ["brt_builder_node", "brt_planner_node", "brt_control_node", "brt_sim_node"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
#: Messages that come with Gazebo's bridge or with an autopilot's link.
OPTIONAL = {"actuator_msgs", "mavros_msgs", "px4_msgs"}
FROM_PIP_ALONE = {
    "backports",
    "clarabel",
    "osqp",
    "daqp",
    "loky",
    "lz4",
    "plotly",
    "pypcd4",
    "rosbags",
    "threadpoolctl",
    "trimesh",
}
NOT_SOURCE = (".*", "build", "install", "log", "dist", "*.egg-info", "__pycache__")


def run(*command, cwd):
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    others = [path for path in paths if path and Path(path).resolve() != ROOT.resolve()]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(others), "BRT_CACHE": str(cwd / "cache")}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def new_python(folder):
    venv.create(folder, symlinks=True)
    packages = sysconfig.get_path("purelib", "posix_prefix", {"base": str(folder)})
    Path(packages, "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return folder / "bin" / "python"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository with the files of the work tree."""
    copy = tmp_path_factory.mktemp("source") / "brt_planner"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(*NOT_SOURCE))
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run(*git, *words, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, source, cwd=source.parent)
    return next(source.parent.glob("*.whl"))


def check_installation(source, prefix, executables, setup, cwd):
    """Check the files under `prefix`, and build a tree in a shell prepared by `setup`."""

    def shell(line):
        return run("bash", "-c", f"{setup} && {line}", cwd=cwd)

    share = prefix / "share" / "brt_planner"
    where = "from brt_planner.files import shipped as s; print(s.__file__, s.share_folder())"
    module, found = shell(f"python -c '{where}'").split()
    assert Path(module).is_relative_to(prefix)
    assert Path(found) == share
    assert Path(shell("command -v brt").strip()) == executables / "brt"
    assert (prefix / "share/ament_index/resource_index/packages/brt_planner").exists()
    for shipped in (*source.glob("config/*"), *source.glob("launch/*.py"), source / "package.xml"):
        assert (share / shipped.relative_to(source)).read_bytes() == shipped.read_bytes()
    assert all(os.access(executables / node, os.X_OK) for node in NODES)

    shell("brt init && brt build paper -o tree.brt --nodes 3 --method paper")
    return shell


@pytest.mark.parametrize("way", ["wheel", "git URL"])
def test_pip_installs_it(way, source, wheel, tmp_path):
    prefix, wanted = tmp_path / "env", wheel if way == "wheel" else f"git+{source.as_uri()}"
    python = new_python(prefix)
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", wanted, cwd=tmp_path)
    shell = check_installation(source, prefix, prefix / "bin", "source env/bin/activate", tmp_path)
    shell("brt demo paper --tree tree.brt --start 2 1")
    assert (tmp_path / "demo.png").exists()


def test_colcon_builds_it_and_its_nodes_fly(source, tmp_path):
    python = new_python(tmp_path / "env")
    run("git", "clone", source, "src/brt_planner", cwd=tmp_path)
    run(python, "-m", "colcon", "build", cwd=tmp_path)
    prefix = tmp_path / "install" / "brt_planner"
    setup = "source env/bin/activate && source install/local_setup.bash"
    shell = check_installation(source, prefix, prefix / "lib" / "brt_planner", setup, tmp_path)
    with_ros = importlib.util.find_spec("rclpy") is not None
    said = shell("brt demo paper --tree tree.brt --start 2 1 --ros 2>&1")
    assert ("ROS 2 is not available" not in said) == with_ros
    assert (tmp_path / "demo.png").exists()


def imported_modules():
    for file in ROOT.glob("brt_planner/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")[0]


def test_every_import_is_declared_for_pip_and_for_rosdep(wheel):
    info = next(each for each in ZipPath(wheel).iterdir() if each.name.endswith(".dist-info"))
    required = {
        re.match(r"[\w-]+", line)[0]: "extra" in line for line in PathDistribution(info).requires
    }
    keys = {key.text for key in ElementTree.parse(ROOT / "package.xml").findall("exec_depend")}
    owners = {"PIL": "pillow", "mpl_toolkits": "matplotlib", "yaml": "pyyaml"}
    for module in {*imported_modules()} - {*sys.stdlib_module_names, "brt_planner", *OPTIONAL}:
        assert module in keys or owners.get(module, module) in required, module

    renamed = {"cvxpy": "cvxpy-pip", "pillow": "pil", "pyyaml": "yaml"}
    for name in {name for name, optional in required.items() if not optional} - FROM_PIP_ALONE:
        assert f"python3-{renamed.get(name, name)}" in keys


def test_rosdep_knows_every_key():
    """One unknown key fails the whole of `rosdep install`."""
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {each.text for each in manifest if each.tag.endswith("depend")}
    known = (ROOT / "test" / "data" / "rosdep_keys.txt").read_text().splitlines()
    assert keys - set(known) == set()
