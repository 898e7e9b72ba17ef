"""Building a tree: choose how it grows, report on the way, and survey the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import get_args

from brt_planner.guidance.endpoint_checks import check_goal, check_sites
from brt_planner.parallel import Workers
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError, Reason, Refusal
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.growth.randcovar import randcovar_twin
from brt_planner.tree.growth.voronoi import grow_by_voronoi
from brt_planner.tree.tree import BuildMethod, Edges, Recipe, Tree, root_alone

#: The size of a tree that grows the paper's way, when nobody has chosen one.
_USUAL_NODES = 100


@dataclass(frozen=True, eq=False)
class Progress:
    """A build so far: a certified tree that can be saved and resumed, and how far it has got."""

    tree: Tree
    fraction: float
    note: str


def build_tree(
    scenario: Scenario,
    *,
    method: BuildMethod = "fast",
    edges: Edges = "maxcovar",
    nodes: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: Tree | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Tree:
    """Grow a certified tree from the scenario's goal. The same arguments give the same tree.

    Args:
        method: "paper" grows as the paper does. "fast" does so with refined edges in open space
            or given `tree.sample_radius`. Otherwise it adds branches until the scene is covered.
        edges: "randcovar" gives the paper's rival, on the means of the paper's tree.
        nodes: The size, root included, in place of the scenario's.
        seed: In place of the scenario's.
        jobs: Processes to use: by default one for each core. The tree does not depend on it.
        scheduler: The address of a Dask scheduler to run on.
        resume: A tree of this scenario to finish or extend. Its method and seed are kept.
        progress: Called as the tree grows. An exception from it cancels the build.

    Raises:
        Refusal: The goal is blocked, too uncertain or walled off, or no edge leads to it.
        InputError: An argument is wrong.
    """
    scenario = scenario.with_tracks(None)  # A tree outlives them.
    nodes = scenario.tree.nodes if nodes is None else nodes
    seed = scenario.tree.seed if seed is None else seed
    _check_arguments(method, edges, nodes, seed)
    check_goal(scenario)
    check_sites(scenario)
    recipe = Recipe("paper" if edges == "randcovar" else method, edges, seed, finished=False)
    tree = replace(root_alone(scenario), recipe=recipe)
    if resume is not None:
        if resume.scenario.fingerprint != scenario.fingerprint:
            raise InputError("the tree to resume was built for another scenario")
        recipe = replace(resume.recipe, finished=False)
        if recipe.edges == "randcovar":  # Its twin is not stored, so both are grown anew.
            tree = replace(tree, recipe=replace(recipe, draws=0))
        else:
            tree = Tree(scenario, resume.nodes, recipe)

    with Workers(jobs, scheduler) as workers:
        for step in _stages(tree, nodes, workers):
            tree = step.tree
            if progress:
                progress(step)
    return replace(tree, recipe=replace(tree.recipe, finished=True))


def _stages(tree: Tree, nodes: int | None, workers: Workers) -> Iterator[Progress]:
    scenario = tree.scenario
    recipe = tree.recipe
    yield Progress(tree, 0.0, "setting up")
    bounded = len(scenario.scene) > 0 or scenario.limits.workspace is not None
    if bounded:  # These bring the gain library and the grids, which open space can do without.
        from brt_planner.guidance.setup import Setup
        from brt_planner.tree.growth import branches, survey

        survey.check_not_walled_off(setup := Setup(scenario))

    fast = recipe.method == "fast"
    if bounded and fast and scenario.tree.sample_radius is None:
        growth = branches.grow_branches(tree, setup, nodes, bounds.NODES, workers)
    else:
        nodes = nodes or _USUAL_NODES
        growth = grow_by_voronoi(tree, nodes, workers)
    twin = recipe.edges == "randcovar"
    for tree, fraction in growth:
        yield Progress(tree, fraction * (0.3 if twin else 0.85), f"{len(tree)} nodes")
    if len(tree) == len(scenario.root_means) < (nodes or 1):
        raise Refusal(
            Reason.NOT_FOUND,
            "no edge leads to the goal: try a longer horizon, a wider goal covariance or a "
            "smaller tree.sample_radius",
        )
    rivals = randcovar_twin(tree) if twin else ()
    for tree, fraction in rivals:
        yield Progress(tree, 0.3 + 0.6 * fraction, f"{len(tree)} random covariances")
    if bounded:
        tree = replace(tree, coverage=survey.survey(tree, setup, workers))
    yield Progress(tree, 1.0, f"{len(tree)} nodes")


def _check_arguments(method: str, edges: str, nodes: int | None, seed: int) -> None:
    for name, value, kind in (("method", method, BuildMethod), ("edges", edges, Edges)):
        if value not in get_args(kind):
            raise InputError(f"{name} must be {' or '.join(get_args(kind))}, not {value!r}")
    if nodes is not None and not 1 <= nodes <= bounds.NODES:
        raise InputError(f"nodes must be from 1 to {bounds.NODES}, not {nodes}")
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}")
