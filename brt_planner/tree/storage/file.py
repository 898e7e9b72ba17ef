"""Saving and loading a tree. docs/file-format.md describes the file."""

from dataclasses import asdict
from math import prod
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeInt

from brt_planner.files.atomic import write_atomically
from brt_planner.files.fields import Section, validate
from brt_planner.files.kinds import TREE, reading
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.files.text import PathLike
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError, Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.steering.controller import Controller
from brt_planner.tree.storage.container import DamagedTree, pack, unpack
from brt_planner.tree.tree import Coverage, Node, Recipe, Tree
from brt_planner.tree.verify import verify_tree


class _Header(Section):
    scenario: dict[str, Any]
    recipe: Recipe
    parents: Annotated[list[NonNegativeInt | None], Field(min_length=1, max_length=bounds.NODES)]
    steps: list[NonNegativeInt]
    survey: list[tuple[bool, bool]] | None = None


def save_tree(tree: Tree, path: PathLike) -> None:
    """Write a tree and its scenario to one file, atomically. Equal trees give equal bytes.

    Raises:
        InputError: The file cannot be written. Whatever was at `path` is untouched.
    """
    header = {
        "scenario": tree.scenario.document,
        "recipe": {name: np.asarray(value).tolist() for name, value in asdict(tree.recipe).items()},
        "parents": [None if node.parent is None else int(node.parent) for node in tree.nodes],
        "steps": [len(node.edge) for node in tree.nodes],
    }
    arrays = [
        array
        for node in tree.nodes
        for array in (node.mean, node.cov, node.edge.K, node.edge.v, node.edge.mean, node.room)
    ]
    if tree.coverage:
        header["survey"] = np.c_[tree.coverage.covered, tree.coverage.enclosed].tolist()
        arrays.append(tree.coverage.starts)
    # A tree that format 1 can hold is written in it, so that older releases open it too.
    version = 2 if len(tree.scenario.sites) or tree.scenario.tree.noise_scale else 1
    floats = np.concatenate([array.ravel() for array in arrays])
    write_atomically(path, pack(header, floats, version))


def load_tree(path: PathLike, *, verify: bool = True) -> Tree:
    """Read a tree, and replay every edge unless `verify` is False.

    Raises:
        InputError: The file is missing, cut, altered, of a newer format or past a limit.
        Refusal: An edge fails its certificate.
    """
    with reading(path, "a tree file", TREE):
        header, floats = unpack(path)
        try:
            tree = _assemble(validate(_Header, header), floats)
        except InputError as error:
            raise DamagedTree(f"the tree file does not hold a valid tree: {error}") from error
    if verify:
        try:
            verify_tree(tree)
        except Refusal as refusal:
            raise Refusal(refusal.reason, f"{path}: {refusal}") from refusal
    return tree


def _assemble(header: _Header, floats: Array) -> Tree:
    if not isinstance(grid := header.scenario.get("map", {}), dict) or "file" in grid:
        raise InputError("its map is not embedded")
    if len(header.steps) != len(header.parents):
        raise InputError("it lists another number of edges than of nodes")
    if np.isnan(floats).any():
        raise InputError("it holds NaN")
    scenario = scenario_from_document(header.scenario)
    n = scenario.system.n
    m = scenario.system.m
    roots = len(scenario.root_means)
    if len(header.steps) < roots or any(header.steps[:roots]):
        raise InputError("its goal has an edge, or a site has one or is missing")
    floats.flags.writeable = False

    def take(*shape: int) -> Array:
        nonlocal floats
        if (size := prod(shape)) > floats.size:
            raise InputError("it has too few numbers")
        taken = floats[:size]
        floats = floats[size:]
        return taken.reshape(shape)

    nodes = []
    for index, (parent, steps) in enumerate(zip(header.parents, header.steps, strict=True)):
        if (parent is None) != (index < roots) or (parent is not None and parent >= index):
            raise InputError(f"the parent of node {index} does not come before it")
        mean = take(n)
        cov = take(n, n)
        edge = Controller(take(steps, m, n), take(steps, m), take(steps + 1, n))
        nodes.append(Node(mean, cov, parent, edge, take(steps)))
    for root in nodes[:roots]:
        Gaussian(root.mean, root.cov)  # Raises unless it is a belief.
    coverage = None
    if header.survey is not None:
        covered, enclosed = np.array(header.survey, bool).reshape(-1, 2).T
        coverage = Coverage(take(len(covered), n), covered, enclosed)
    if floats.size:
        raise InputError("it has too many numbers")
    return Tree(scenario, tuple(nodes), header.recipe, coverage)
