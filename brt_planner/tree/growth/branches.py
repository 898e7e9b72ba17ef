"""Growth for a bounded scene: the optimiser's flights from rest, merged and cut into edges.

A branch is the flight from a tip to its root, and the furthest tips come first. It merges at the
first edge's end from which a hop onto the tree arrives no later than it would itself. It is then
cut into edges of `horizon` steps, with a hover in front to make the first one whole.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from brt_planner.guidance.endpoint_checks import check_endpoints
from brt_planner.guidance.route.direct import first_answer
from brt_planner.guidance.route.gain_schedule import GainSchedule
from brt_planner.guidance.route.query import Query, make_query
from brt_planner.guidance.route.search import RouteSearch
from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Workers
from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import Array, Gaussian, is_definite
from brt_planner.steering.budget import branch_budget
from brt_planner.steering.controller import Controller, roll_covs
from brt_planner.tree.graft import cut, graft
from brt_planner.tree.growth.tips import Tip, Tips
from brt_planner.tree.hop import USUAL_ROUND, HopSearch
from brt_planner.tree.joins import Joins
from brt_planner.tree.tree import Node, Tree

#: The factor on the noise that branches leave room for, unless `tree.noise_scale` gives one.
#: A real vehicle that nobody has calibrated needs about this much.
_NOISE_SCALE = 1.6
#: The standard deviation, in metres, of the further position error that they leave room for.
_POSITION_ERROR = 0.05
#: A further factor on the noise, since a belief that has just joined has not quite settled.
_UNSETTLED = 1.03
#: The least total factor, under which such a belief settles within one hop.
_LEAST_SCALE = 1.1
#: A merge is planned for this fraction of the noise: the branch that it joins has no margin to
#: spare.
_MERGING = 0.98
#: This fraction of the goal's covariance is added to a hover's if that is singular, as with no
#: noise. Nodes are scaled up from the hover's covariance, so it needs width in every direction.
_NOISELESS_FRACTION = 1e-3


def grow_branches(
    tree: Tree, setup: Setup, nodes: int | None, most: int, workers: Workers
) -> Iterator[tuple[Tree, float]]:
    """Yield the tree as it grows, with the fraction of the work that is done.

    Growth ends at `nodes` nodes if that is given, and otherwise once the tips cover the scene.
    Workers fly from the tips, and the flights join the tree in order, so that the tree is the same
    for any workers. A tip that the tree already has is passed over, which resumes a build.
    """
    limit = nodes or most
    branchers = _branchers(setup)
    at_goal = branchers[0].query(Tip(tuple(tree.scenario.goal.mean), 0))
    tips = Tips(setup, GainSchedule(setup, at_goal).needs())
    for batch in tips.batches(tree.recipe.seed, without_end=nodes is not None):
        for brancher in branchers:
            have = set(map(Tip, (tuple(node.mean) for node in tree.nodes), tree.roots()))
            left = [tip for tip in batch if tip not in have]
            done = len(batch) - len(left)
            for tip, flight in zip(left, workers.map(brancher.fly, left), strict=True):
                if len(tree) >= limit:
                    return
                if flight:
                    tree = graft(tree, brancher.chain(tree, tip, flight)[: limit - len(tree)])
                    done += 1
                yield tree, len(tree) / nodes if nodes else done / len(batch)


def _branchers(setup: Setup) -> list["Brancher"]:
    """Return branchers with less and less headroom. Later ones serve tips behind narrow gaps."""
    scale = setup.scenario.tree.noise_scale or _NOISE_SCALE
    levels = [(scale, _POSITION_ERROR), (scale, _POSITION_ERROR / 2)] if scale > 1 else []
    levels.append((1.0, 0.0))
    return [
        Brancher(setup, max(_UNSETTLED * scale, _LEAST_SCALE), error) for scale, error in levels
    ]


@dataclass(frozen=True, eq=False)
class Brancher:
    """Makes branches with room for a factor on the noise, and a further position error."""

    setup: Setup
    noise_scale: float
    position_error: float

    def query(self, tip: Tip) -> Query:
        """Return the query from a hover at a tip."""
        scenario = self.setup.scenario
        error = self.position_error**2 * np.eye(scenario.system.axes)
        query = make_query(
            scenario,
            Gaussian(tip.mean, self.noise_scale**2 * self._hover()[1]),
            error_cov=scenario.position_error_cov + error,
            max_risk=branch_budget(scenario),
            noise_scale=self.noise_scale,
        )
        return query.with_goal(scenario.root_means[tip.root])

    def fly(self, tip: Tip) -> Controller | None:
        """Return the optimiser's flight from a tip to its root."""
        query = self.query(tip)
        with suppress(Refusal):
            check_endpoints(query)
            return RouteSearch(self.setup, query).run().controller
        return None

    def chain(self, tree: Tree, tip: Tip, flight: Controller) -> list[Node]:
        """Return a flight's new nodes: up to the first place where merging costs no time."""
        query = replace(self, noise_scale=_MERGING * self.noise_scale).query(tip)
        joins = Joins(tree, [tip.root])
        horizon = tree.scenario.horizon
        covs = roll_covs(query.scenario, query.start.cov, flight.K)
        for step in range(0, len(flight) - horizon, horizon):
            rest = replace(query, start=Gaussian(flight.mean[step], covs[step]))
            search = HopSearch(joins, self.setup, rest, len(flight) - step)
            if merged := first_answer(rest, search.proposers(USUAL_ROUND)):
                parent = merged.nodes[0]
                own = merged.controller.part(0, merged.steps - len(tree.controller(parent)))
                with suppress(Refusal):
                    return cut(tree, *self._hover(), flight.part(0, step).then(own), parent)
        with suppress(Refusal):
            return cut(tree, *self._hover(), flight, tip.root)
        return []

    def _hover(self) -> tuple[Array, Array]:
        """Return the usual gain, and the covariance that it keeps under the scenario's noise."""
        ladder = self.setup.ladder
        rung = ladder.rungs(self.noise_scale * self.setup.design.z_state)[0]
        cov = ladder.covs[rung]
        if not is_definite(cov):
            cov = cov + _NOISELESS_FRACTION * self.setup.scenario.target.cov
        return ladder.gains[rung], cov
