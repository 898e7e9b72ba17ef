import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from brt_planner.problem.errors import InputError
from brt_planner.tree.storage.cache import (
    build_into,
    cache_path,
    checkpoint_of,
    load_or_build,
    stored_tree,
)
from brt_planner.tree.storage.file import load_tree, save_tree

SMALL = {"method": "paper", "nodes": 4, "jobs": 1}


class Cancelled(Exception):
    pass


def never(step):
    raise AssertionError("the tree was built again")


def cancel_with_nodes(step):
    if len(step.tree) > 1:
        raise Cancelled


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BRT_CACHE", str(tmp_path / "cache"))


def test_a_stored_tree_is_reused_for_the_same_scenario_and_recipe_only(paper):
    assert stored_tree(paper, **SMALL) is None
    load_or_build(paper, **SMALL)
    assert len(load_or_build(paper, progress=never, **SMALL)) == 4
    assert stored_tree(paper, **SMALL, seed=paper.tree.seed) is not None
    assert stored_tree(paper, **SMALL, seed=1) is None
    assert stored_tree(paper.with_goal([1, 0, 0, 0, 0, 0]), **SMALL) is None


def test_a_named_file_is_reused_until_its_scenario_changes(paper, tmp_path):
    path, moved = tmp_path / "tree.brt", paper.with_goal([1, 0, 0, 0, 0, 0])
    build_into(path, paper, **SMALL)
    assert len(load_or_build(paper, path, progress=never)) == 4
    load_or_build(moved, path, **SMALL)
    assert load_tree(path).scenario.fingerprint == moved.fingerprint


@pytest.mark.parametrize("content", ["horizon: 20\n", "BRT-TREE 3 of a later version"])
def test_a_named_file_that_is_no_tree_of_ours_is_never_replaced(paper, tmp_path, content):
    (tmp_path / "mine").write_text(content)
    with pytest.raises(InputError, match=r"not a tree file|newer format"):
        load_or_build(paper, tmp_path / "mine", **SMALL)
    assert (tmp_path / "mine").read_text() == content


def test_a_damaged_tree_in_the_cache_is_named_and_built_again(paper, caplog):
    load_or_build(paper, **SMALL)
    path = cache_path(paper, **SMALL)
    good = path.read_bytes()
    path.write_bytes(good[:-9])
    load_or_build(paper, **SMALL)
    assert "cut short" in caplog.text
    assert path.read_bytes() == good


def test_of_two_builders_one_builds_and_the_other_waits_for_it(paper):
    building, waiting, notes = threading.Event(), threading.Event(), set()

    def first(step):
        building.set()
        assert waiting.wait(60)

    def second(step):
        notes.add(step.note)
        waiting.set()

    with ThreadPoolExecutor() as pool:
        built = pool.submit(load_or_build, paper, progress=first, **SMALL)
        assert building.wait(60)
        loaded = load_or_build(paper, progress=second, **SMALL)
    assert notes == {"waiting for another builder of the same tree"}
    assert len(loaded) == len(built.result()) == 4


@pytest.mark.slow
def test_a_cancelled_build_spares_the_old_tree_and_goes_on_to_the_same_result(
    paper, rooms_tree, tmp_path
):
    path, options = tmp_path / "tree.brt", {**SMALL, "nodes": 30}
    save_tree(rooms_tree, path)
    old = path.read_bytes()
    with pytest.raises(Cancelled):
        build_into(path, paper, progress=cancel_with_nodes, **options)
    kept = load_tree(checkpoint_of(path))
    assert path.read_bytes() == old
    assert 1 < len(kept) < 30
    assert not kept.recipe.finished

    sizes = []
    load_or_build(paper, path, progress=lambda step: sizes.append(len(step.tree)), **options)
    build_into(tmp_path / "straight.brt", paper, **options)
    assert min(sizes) >= len(kept)
    assert path.read_bytes() == (tmp_path / "straight.brt").read_bytes()
    assert not checkpoint_of(path).exists()


def test_checkpoints_are_on_the_disk_while_the_build_runs(paper, tmp_path, monkeypatch):
    monkeypatch.setattr("brt_planner.tree.storage.cache._CHECKPOINT_SECONDS", 0.0)
    checkpoint, seen = checkpoint_of(tmp_path / "tree"), []

    def look(step):
        if len(step.tree) > 1:
            seen.append(len(load_tree(checkpoint)))

    build_into(tmp_path / "tree", paper, progress=look, **SMALL)
    assert seen[0] > 1
