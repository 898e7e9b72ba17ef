"""Scenarios and trees that many tests share, and the confinement of everything to loopback."""

import os
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import pytest

from brt_planner import Planner, build_tree, load_scenario, load_tree, save_tree

DATA = Path(__file__).parent / "data"


def stored_tree(name, scenario):
    """Return a tree that version 0.1.0 built: loading one is quicker than building it."""
    tree = load_tree(DATA / f"{name}_format_1.brt")
    assert tree.scenario.fingerprint == scenario.fingerprint
    return replace(tree, scenario=scenario)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BRT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def paper():
    return load_scenario("paper")


@pytest.fixture(scope="session")
def rooms():
    return load_scenario("rooms")


@pytest.fixture(scope="session")
def paper_tree(paper):
    return stored_tree("paper", paper)


@pytest.fixture(scope="session")
def rooms_tree(rooms):
    return stored_tree("rooms", rooms)


@pytest.fixture(scope="session")
def built_rooms_tree(rooms):
    """For tests of the builder, which are slow."""
    return build_tree(rooms)


@pytest.fixture(scope="session")
def paper_planner(paper_tree):
    return Planner(paper_tree)


@pytest.fixture(scope="session")
def rooms_planner(rooms_tree):
    return Planner(rooms_tree)


@pytest.fixture(scope="session")
def paper_tree_file(paper_tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("trees") / "paper.brt"
    save_tree(paper_tree, path)
    return path


@pytest.fixture(scope="session")
def rooms_tree_file(rooms_tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("trees") / "rooms.brt"
    save_tree(rooms_tree, path)
    return path
