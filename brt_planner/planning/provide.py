"""The tree that a user means by a scenario, a tree file, both or neither."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brt_planner.files.kinds import TREE, kind_of
from brt_planner.files.scenario_reader import load_scenario
from brt_planner.files.shipped import locate
from brt_planner.files.text import naming
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.storage.file import load_tree
from brt_planner.tree.tree import Tree

if TYPE_CHECKING:
    from brt_planner.tree.growth.build import Progress

DEFAULT_SCENARIO = "demo"


def load_source(name: str) -> Tree | Scenario:
    """Return what a file holds: a tree or a scenario, whatever its name.

    Raises:
        InputError: The file is missing or bad.
        Refusal: The tree fails its certificate.
    """
    with naming(name):
        path = locate(name)
    return load_tree(name) if kind_of(path) in (TREE, None) else load_scenario(path)


def scenario_of(source: Tree | Scenario) -> Scenario:
    """Return a tree's scenario, or the scenario itself."""
    return source.scenario if isinstance(source, Tree) else source


def provide_tree(
    scenario: str, path: Path | None, progress: Callable[["Progress"], None], **options: Any
) -> tuple[Tree, Path]:
    """Return a verified tree and its file, building only if no stored tree will do.

    With no scenario, the tree at `path` is taken as it is. With no path, the cache is used.
    `options` are those of `build_tree`.

    Raises:
        InputError: The scenario is bad, or `path` holds something that is not a tree.
        Refusal: The tree fails its certificate, or none can be built.
    """
    from brt_planner.tree.storage.cache import cache_path, load_or_build  # Brings the builder.

    path = path.expanduser().resolve() if path else None
    if path and path.exists() and not scenario:
        return load_tree(path), path
    wanted = load_scenario(scenario or DEFAULT_SCENARIO)
    tree = load_or_build(wanted, path, progress=progress, **options)
    return tree, path or cache_path(wanted, **options).resolve()
