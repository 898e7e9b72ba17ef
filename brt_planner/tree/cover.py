"""Growth for a bounded scene: add branches until sampled starts have short flights."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.steering.pace import pace_of
from brt_planner.tree.boarding import Boarding
from brt_planner.tree.branch import Branch, Brancher
from brt_planner.tree.clearance import clearance_of
from brt_planner.tree.graft import graft
from brt_planner.tree.roadmap import roadmap_of
from brt_planner.tree.starts import free_starts
from brt_planner.tree.tree import Tree
from brt_planner.tree.workers import Task, Workers

#: Growth ends when, of this many starts in a row, few still called for a branch. "Few" doubles
#: after the given number of draws, and so on in proportion, which bounds the work.
_WINDOW = 1000
_FEW_GAPS, _GAP_DRAWS = 2, 4000
_FEW_DETOURS, _DETOUR_DRAWS = 20, 1000
#: A flight is a detour if it takes this factor, and these seconds, more than the roadmap's route.
_DETOUR_FACTOR, _DETOUR_SECONDS = 1.15, 2.0
#: A branch for a detour must save this many seconds.
_WORTH_SECONDS = 1.0
#: Starts in one round: few while their branches would be alike, and then more.
_ROUND = (2, 200)
_MOST_DRAWS = 200_000


@dataclass(frozen=True, eq=False)
class _Gardener(Task):
    """Says what one start needs from a tree: whether it had no plan, and a branch for it."""

    tree: Tree
    insist: bool

    @cached_property
    def _boarding(self) -> Boarding:
        return Boarding(self.tree)

    @cached_property
    def _brancher(self) -> Brancher:
        return Brancher(self._boarding)

    def __call__(self, start: Gaussian) -> tuple[bool, Branch | None]:
        scenario = self.tree.scenario
        roadmap, position = roadmap_of(scenario), start.mean[: scenario.system.axes]
        vertex = roadmap.vertex(position)
        if vertex is None or not np.isfinite(roadmap.to_goal[vertex]):
            return False, None
        dt, flight = scenario.system.dt, None if self.insist else self._boarding.flight(start)
        steps = np.inf if flight is None else len(flight.controller)
        if steps <= _DETOUR_FACTOR * roadmap.to_goal[vertex] + _DETOUR_SECONDS / dt:
            return False, None
        for branch in self._brancher.toward(position, vertex):
            if self.insist or not branch.whole:
                return flight is None, branch
            better = Boarding(graft(self.tree, branch.chain)).flight(start)
            if better and len(better.controller) < steps - _WORTH_SECONDS / dt:
                return flight is None, branch
            if flight:  # A detour is not worth a cramped branch.
                break
        return flight is None, None


def grow_to_cover(
    tree: Tree, nodes: int | None, most: int, workers: Workers
) -> Iterator[tuple[Tree, float]]:
    """Yield the tree as it grows, with the share of the work that seems done.

    Growth ends at `nodes` nodes if that is given. Otherwise it ends once starts are covered, or
    at `most` nodes. Rounds have sizes of their own, so the tree is the same for any workers.
    """
    scenario, limit = tree.scenario, nodes or most
    field, axes = clearance_of(scenario), scenario.system.axes
    apart = pace_of(scenario).usual_speed.max()
    recent, waiting = deque[tuple[bool, bool]](maxlen=_WINDOW), list[Gaussian]()
    insist, first_draw, size = False, tree.recipe.draws, _ROUND[0]
    while len(tree) < limit and (drawn := tree.recipe.draws - first_draw) < _MOST_DRAWS:
        count = max(size - len(waiting), 1)
        rng = np.random.default_rng([tree.recipe.seed, tree.recipe.draws])
        fresh = [s for s in free_starts(scenario, rng, count) if not field.enclosed(s.mean[:axes])]
        tree = replace(tree, recipe=replace(tree.recipe, draws=tree.recipe.draws + count))
        batch, waiting = waiting + fresh, []
        results = list(workers.map(_Gardener(tree, insist), batch))
        added: Array = np.empty((0, axes))
        wasted = 0
        for start, (gap, branch) in zip(batch, results, strict=True):
            if start in fresh:
                recent.append((bool(branch and gap), bool(branch and not gap)))
            if branch is None:
                continue
            # Branches of one round know nothing of each other. Of two alike, the second start is
            # asked again, unless it is far off: the first is then already leading the way.
            tip = branch.chain[-1].mean[:axes]
            alike = np.abs(added - tip).max(axis=1).min(initial=np.inf) < apart
            if not alike:
                tree = graft(tree, branch.chain[: limit - len(tree)])
                added = np.vstack([added, *(node.edge.mean[:, :axes] for node in branch.chain)])
            wasted += alike
            if not insist and alike == branch.whole:
                waiting.append(start)
        size = int(np.clip(1.6 * size - 4 * wasted, *_ROUND))
        few = _FEW_GAPS * (1 + drawn / _GAP_DRAWS), _FEW_DETOURS * (1 + drawn / _DETOUR_DRAWS)
        excess = max(1.0, *(np.reshape(recent, (-1, 2)).sum(axis=0) / few))
        settled = len(recent) / _WINDOW / excess**0.5
        yield tree, len(tree) / nodes if nodes else settled
        if settled == 1:
            if nodes is None or insist:
                return
            insist = True
            recent.clear()
