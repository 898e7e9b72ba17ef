"""Building into a file with checkpoints, and a cache of trees that builders may share."""

import hashlib
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from brt_planner.files.atomic import check_writable
from brt_planner.files.text import PathLike, naming
from brt_planner.problem.errors import BrtError
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.growth.build import Progress, build_tree
from brt_planner.tree.storage.container import DamagedTree, unpack
from brt_planner.tree.storage.file import load_tree, save_tree
from brt_planner.tree.tree import Recipe, Tree, root_alone

_LOG = logging.getLogger(__name__)
_CHECKPOINT_SECONDS = 2.0
_RECIPE = ("method", "edges", "seed")
#: Part of each name in the cache. Raise it when the builder improves, so that trees are rebuilt.
_BUILDER_VERSION = 2

Report = Callable[[Progress], None]


def checkpoint_of(path: PathLike) -> Path:
    """Return where an unfinished build of the tree at `path` keeps its nodes."""
    return Path(f"{os.fspath(path)}.partial")


def build_into(
    path: PathLike, scenario: Scenario, *, progress: Report | None = None, **options: Any
) -> Tree:
    """Build a tree with the options of `build_tree`, and save it at `path`.

    Until it is finished the nodes go to `checkpoint_of(path)`, every few seconds and when the
    build is interrupted, so that an older tree at `path` stays whole.
    """
    check_writable(path)
    checkpoint = checkpoint_of(path)
    unsaved: Tree | None = None
    due = time.monotonic() + _CHECKPOINT_SECONDS

    def keep(step: Progress) -> None:
        nonlocal unsaved, due
        unsaved = step.tree if len(step.tree) > 1 else None
        if unsaved and (started := time.monotonic()) >= due:
            save_tree(unsaved, checkpoint)
            # However large the tree grows, saving takes at most a twentieth of the time.
            now = time.monotonic()
            unsaved = None
            due = now + max(_CHECKPOINT_SECONDS, 20 * (now - started))
        if progress:
            progress(step)

    try:
        tree = build_tree(scenario, progress=keep, **options)
        save_tree(tree, path)
        unsaved = None
    finally:
        if unsaved:
            with suppress(BrtError):
                save_tree(unsaved, checkpoint)
    checkpoint.unlink(missing_ok=True)
    return tree


def cache_path(scenario: Scenario, **options: Any) -> Path:
    """Return the cache's file for a scenario and the options of `build_tree`.

    The folder is `$BRT_CACHE`, or else `brt_planner` in `$XDG_CACHE_HOME` or `~/.cache`.
    """
    caches = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    folder = Path(os.path.expanduser(os.environ.get("BRT_CACHE") or caches / "brt_planner"))
    usual = {"method": Recipe.method, "edges": Recipe.edges, **vars(scenario.tree)}
    recipe = [
        usual[key] if options.get(key) is None else options[key] for key in (*_RECIPE, "nodes")
    ]
    key = hashlib.sha256(f"{scenario.fingerprint} {recipe} {_BUILDER_VERSION}".encode()).hexdigest()
    return folder / f"{key[:24]}.brt"


def stored_tree(scenario: Scenario, path: PathLike | None = None, **options: Any) -> Tree | None:
    """Return the finished, verified tree for this scenario at `path` or in the cache, if any.

    It must agree with those of `method`, `edges`, `seed` and `nodes` that are given.
    """
    tree = _matching(path or cache_path(scenario, **options), scenario, options)
    # A name in the cache says what size was asked for, even if the build could not reach it.
    least = (options.get("nodes") if path else None) or 1
    return tree if tree and tree.recipe.finished and len(tree) >= least else None


def load_or_build(
    scenario: Scenario,
    path: PathLike | None = None,
    *,
    progress: Report | None = None,
    **options: Any,
) -> Tree:
    """Return the `stored_tree`, or else build and store it, going on from its checkpoint.

    Of two builders that want the same tree, one builds while the other waits and then loads it.
    The waiting one reports progress too, so that its callback can cancel it by raising.

    Raises:
        InputError: The file at `path` is not one to replace, or cannot be written.
        Refusal: As `build_tree` does.
    """
    stored = partial(stored_tree, scenario, path, **options)
    if tree := stored():
        return tree
    if path and os.path.isfile(path):
        # A damaged or outdated tree is replaced, but no other file and no tree of a newer format.
        with naming(path), suppress(DamagedTree):
            unpack(path)
    path = path or cache_path(scenario, **options)
    check_writable(path)
    lock = FileLock(Path(path).with_name(f".{Path(path).name}.lock"))
    waiting = replace(root_alone(scenario), recipe=Recipe(finished=False))
    while not _acquire(lock):
        if progress:
            progress(Progress(waiting, 0.0, "waiting for another builder of the same tree"))
    try:
        if tree := stored():
            return tree
        if options.get("resume") is None:
            options["resume"] = _matching(checkpoint_of(path), scenario, options)
        return build_into(path, scenario, progress=progress, **options)
    finally:
        lock.release()


def _acquire(lock: FileLock) -> bool:
    with naming(lock.lock_file):
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            return False
    return True


def _matching(path: PathLike, scenario: Scenario, options: dict[str, Any]) -> Tree | None:
    if not os.path.exists(path):
        return None
    try:
        tree = load_tree(path)
    except BrtError as error:
        _LOG.warning("not using the stored tree %s", error)
        return None
    agrees = all(options.get(key) in (None, getattr(tree.recipe, key)) for key in _RECIPE)
    return tree if agrees and tree.scenario.fingerprint == scenario.fingerprint else None
