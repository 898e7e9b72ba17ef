"""The paper's growth: expand the node nearest a random point, with a MAXCOVAR edge."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from brt_planner.guidance.distance_field import extent
from brt_planner.parallel import Workers
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.lqr.gains import control_scale
from brt_planner.steering.sdp.steering import max_covar
from brt_planner.tree.graft import exact_node, graft, widest_node
from brt_planner.tree.tree import Node, Tree

#: How often a fast edge moves its tangents and is solved again.
_REFINEMENTS = 2
#: Growth gives up after this many failed draws in a row.
_PATIENCE = 3000
#: A build of more nodes than this repays the time that workers take to start.
_WORTH_WORKERS = 30


def sample_radius(scenario: Scenario) -> Array:
    """Return the half-widths of the box that a child's mean is drawn from.

    The default is a fraction of what the controls can undo in one edge, within the state's limits.
    """
    if scenario.tree.sample_radius is not None:
        return scenario.tree.sample_radius
    system = scenario.system
    effect = system.B * control_scale(scenario)
    reach = np.zeros(system.n)
    for _ in range(scenario.horizon):
        reach = reach + np.abs(effect).sum(axis=1)
        effect = system.A @ effect
    # An unstable mode magnifies the start as much as it does the controls.
    growth = max(1.0, np.abs(np.linalg.eigvals(system.A)).max() ** scenario.horizon)
    radius = np.minimum(0.06 * reach / growth, 0.3 * scenario.limits.state.half_widths())
    if system.axes:
        travel = scenario.limits.state.half_widths()[system.velocity] * scenario.horizon * system.dt
        radius[system.position] = np.minimum(2 * radius[system.position], 0.5 * travel)
    return radius


def _sample_box(scenario: Scenario) -> tuple[Array, Array]:
    """Return the corners of the box whose samples choose the node to expand."""
    goal = scenario.goal.mean
    position = scenario.system.position
    if scenario.tree.region is not None:
        return goal - scenario.tree.region, goal + scenario.tree.region
    reach = 5 * sample_radius(scenario)
    lower, upper = scenario.limits.state.box()
    low = np.maximum(goal - reach, lower)
    high = np.minimum(goal + reach, upper)
    if len(scenario.scene) or scenario.limits.workspace is not None:
        low[position], high[position] = extent(scenario)
    return low, high


def _with_headroom(scenario: Scenario) -> Scenario:
    """Return the scenario with every margin widened by `tree.noise_scale`, if that is given."""
    if not (scale := scenario.tree.noise_scale):
        return scenario
    state, control = ndtr(-scale * np.array([scenario.z_state, scenario.z_control])).clip(1e-300)
    return replace(scenario, risk_state=float(state), risk_control=float(control))


def _child(scenario: Scenario, fast: bool, task: tuple[Array, int, Gaussian]) -> Node | None:
    """Solve MAXCOVAR from a mean to a parent.

    Covariances have the goal's shape. For a round goal that is the paper's t·I, and the terminal
    condition is then the paper's too.
    """
    mean, parent, target = task
    shape = scenario.target.cov
    try:
        start, edge = max_covar(
            scenario, mean, target, terminal="loewner", shape=shape, refinements=_REFINEMENTS * fast
        )
        if fast:
            return widest_node(scenario, start.cov, edge, parent, target)
    except Refusal:
        return None
    return exact_node(start, edge, parent)


def grow_by_voronoi(tree: Tree, nodes: int, workers: Workers) -> Iterator[tuple[Tree, float]]:
    """Yield the tree as it grows to `nodes` nodes, with the fraction of the work that is done.

    Draws are solved ahead, against the tree as it stands, and accepted in order. One whose
    nearest node has changed meanwhile is solved again. So the tree is that of the plain loop,
    whatever the workers, and whether or not the build was interrupted.
    """
    scenario = tree.scenario
    seed = tree.recipe.seed
    draw = tree.recipe.draws
    radius = sample_radius(scenario)
    box = _sample_box(scenario)
    make = partial(_child, _with_headroom(scenario), tree.recipe.method == "fast")
    last_success = draw
    means = np.array([node.mean for node in tree.nodes])
    drawn: dict[int, tuple[Array, Array]] = {}
    solved: dict[tuple[int, int], Node | None] = {}

    def parent_of(number: int) -> int:
        if number not in drawn:
            rng = np.random.default_rng([seed, number])
            drawn[number] = rng.uniform(*box), rng.uniform(-radius, radius)
        offsets = means - drawn[number][0]
        return int(np.einsum("ij,ij->i", offsets, offsets).argmin())

    if nodes - len(tree) > _WORTH_WORKERS:
        workers.start()
    while len(tree) < nodes and draw - last_success < _PATIENCE:
        ahead = 1 if workers.jobs == 1 else max(4 * workers.jobs, int(2 * len(tree) ** 0.5))
        keys = [(number, parent_of(number)) for number in range(draw, draw + ahead)]
        keys = [key for key in keys if key not in solved]
        tasks = [(means[p] + drawn[number][1], p, tree.nodes[p].belief) for number, p in keys]
        solved.update(zip(keys, workers.map(make, tasks), strict=True))
        while len(tree) < nodes and (key := (draw, parent_of(draw))) in solved:
            del drawn[draw]
            draw += 1
            if node := solved.pop(key):
                tree = graft(tree, [node])
                means = np.vstack([means, node.mean])
                last_success = draw
        tree = replace(tree, recipe=replace(tree.recipe, draws=draw))
        yield tree, len(tree) / nodes
