"""Growth for a bounded scene: the optimiser's flights from rest, merged and cut into edges."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from brt_planner.guidance.endpoint_checks import check_goal, check_start
from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.query import Query, make_query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Workers
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.steering.budget import branch_budget
from brt_planner.steering.controller import Controller
from brt_planner.tree.graft import cut, graft
from brt_planner.tree.growth.tips import Tips
from brt_planner.tree.hop import hop_onto
from brt_planner.tree.joins import Joins
from brt_planner.tree.tree import Node, Tree

#: The factor on the noise that branches leave room for, unless `tree.noise_scale` gives one.
#: A real vehicle that nobody has calibrated needs about this much.
NOISE_SCALE = 1.6
#: The standard deviation, in metres, of the further position error that they leave room for.
POSITION_ERROR = 0.05
#: A factor on both, since a belief that has just joined is not yet as narrow as the branch's own.
_UNSETTLED = 1.03


@dataclass(frozen=True, eq=False)
class Branch:
    """The optimiser's flight from a tip, and the query with headroom that it answers."""

    query: Query
    controller: Controller
    covs: Array


def grow_branches(
    tree: Tree, setup: Setup, nodes: int | None, most: int, workers: Workers
) -> Iterator[tuple[Tree, float]]:
    """Yield the tree as it grows, with the fraction of the work that is done.

    Growth ends at `nodes` nodes if that is given, and otherwise once the tips cover the scene.
    Workers fly from the tips, and the flights join the tree in order, so that the tree is the same
    for any workers. A tip that the tree already has is passed over, which resumes a build.
    """
    scenario, limit = tree.scenario, nodes or most
    fly = partial(_fly, setup)
    tips = Tips(setup, GainSchedule(setup, _queries(setup, scenario.goal.mean, 0)[0]).needs())
    have = {
        (node.mean.tobytes(), root) for node, root in zip(tree.nodes, tree.roots(), strict=True)
    }
    for batch in tips.batches(tree.recipe.seed, without_end=nodes is not None):
        if len(tree) >= limit:
            return
        batch = [(tip, root) for tip, root in batch if (tip.tobytes(), root) not in have]
        for done, ((tip, root), flown) in enumerate(
            zip(batch, workers.map(fly, batch), strict=True)
        ):
            if flown:
                level, controller, covs = flown
                branch = Branch(_queries(setup, tip, root)[level], controller, covs)
                tree = graft(tree, _chain(tree, root, setup, branch)[: limit - len(tree)])
            yield tree, len(tree) / nodes if nodes else (done + 1) / len(batch)
            if len(tree) >= limit:
                return


def _queries(setup: Setup, tip: Array, root: int) -> list[Query]:
    """Return the queries for a branch from a hover: with full headroom, and then with none."""
    scenario, queries = setup.scenario, []
    wanted = scenario.tree.noise_scale or NOISE_SCALE
    for scale, error in (wanted, POSITION_ERROR * (wanted > 1)), (1.0, 0.0):
        scale, error = _UNSETTLED * scale, _UNSETTLED * error
        hover = setup.ladder.covs[setup.ladder.rungs(scale * setup.design.z_state)[0]]
        query = make_query(
            scenario,
            Gaussian(tip, scale**2 * hover),
            error_cov=scenario.position_error_cov + error**2 * np.eye(scenario.system.axes),
            max_risk=branch_budget(scenario),
            noise_scale=scale,
        )
        queries.append(query.with_goal(scenario.root_means[root]))
    return queries


def _fly(setup: Setup, task: tuple[Array, int]) -> tuple[int, Controller, Array] | None:
    for level, query in enumerate(_queries(setup, *task)):
        with suppress(Refusal):
            check_goal(query.scenario)
            check_start(query.scenario, query.start)
            flight = RouteSearch(setup, query).run()
            return level, flight.controller, flight.certificate.covs
    return None


def _chain(tree: Tree, root: int, setup: Setup, branch: Branch) -> list[Node]:
    """Return a branch's new nodes: up to the first place where merging costs no time."""
    joins, flight, horizon = Joins(tree, [root]), branch.controller, tree.scenario.horizon
    cov = branch.covs[0] / branch.query.noise_scale**2
    for step in range(0, len(flight) - horizon, horizon):
        rest = replace(branch.query, start=Gaussian(flight.mean[step], branch.covs[step]))
        if merged := hop_onto(joins, setup, rest, len(flight) - step):
            own = merged.controller.part(0, merged.steps - horizon * (len(merged.nodes) - 1))
            with suppress(Refusal):
                return cut(tree, cov, flight.part(0, step).then(own), merged.nodes[0])
    with suppress(Refusal):
        return cut(tree, cov, flight, root)
    return []
