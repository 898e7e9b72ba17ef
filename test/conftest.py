"""Scenarios and trees that many tests share, and the confinement of everything to loopback."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import pytest

from brt_planner import Planner, build_tree, load_scenario, save_tree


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
    return build_tree(paper, nodes=12, jobs=1)


@pytest.fixture(scope="session")
def rooms_tree(rooms):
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
