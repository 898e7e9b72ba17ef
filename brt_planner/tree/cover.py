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

#: Growth ends when, of this many starts in a row, few still called for a branch.
_WINDOW = 1000
_FEW_GAPS, _FEW_DETOURS = 2, 15
#: A flight is a detour if it takes this factor, and these seconds, more than the roadmap's route.
_DETOUR_FACTOR, _DETOUR_SECONDS = 1.15, 2.0
#: A start is given up after this many whole branches that did not help it.
_PATIENCE = 2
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
        flight = None if self.insist else self._boarding.flight(start)
        if flight is None:
            return True, self._brancher.toward(position, vertex)
        steps, slack = len(flight.controller), _DETOUR_SECONDS / scenario.system.dt
        if steps <= _DETOUR_FACTOR * roadmap.to_goal[vertex] + slack:
            return False, None
        branch = self._brancher.toward(position, vertex)
        if branch and branch.whole and branch.steps > steps - slack / 2:
            return False, None
        return False, branch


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
    recent = deque[tuple[bool, bool]](maxlen=_WINDOW)
    waiting: list[tuple[Gaussian, int]] = []
    insist, last_draw = False, tree.recipe.draws + _MOST_DRAWS
    while len(tree) < limit and tree.recipe.draws < last_draw:
        size = int(np.clip(len(tree) // 2 + len(recent) // 4, 4, 200))
        count = max(size - len(waiting), 1)
        rng = np.random.default_rng([tree.recipe.seed, tree.recipe.draws])
        fresh = [s for s in free_starts(scenario, rng, count) if not field.enclosed(s.mean[:axes])]
        tree = replace(tree, recipe=replace(tree.recipe, draws=tree.recipe.draws + count))
        batch, waiting = waiting + [(start, 0) for start in fresh], []
        results = list(workers.map(_Gardener(tree, insist), [start for start, _ in batch]))
        added: Array = np.empty((0, axes))
        for (start, tries), (gap, branch) in zip(batch, results, strict=True):
            recent.append((bool(branch and gap and not tries), bool(branch and not tries)))
            if branch is None:
                continue
            # Branches of one round know nothing of each other: of two alike, one is asked again.
            tip = branch.chain[-1].mean[:axes]
            if np.abs(added - tip).max(axis=1).min(initial=np.inf) < apart:
                waiting.append((start, tries))
                continue
            tree = graft(tree, branch.chain[: limit - len(tree)])
            added = np.vstack([added, *(node.edge.mean[:, :axes] for node in branch.chain)])
            if not insist and (tries := tries + branch.whole) < _PATIENCE:
                waiting.append((start, tries))
        gaps, branches = np.sum(recent, axis=0) if recent else (0, 0)
        yield tree, len(tree) / nodes if nodes else _done(len(recent), gaps, branches)
        if len(recent) == _WINDOW and gaps <= _FEW_GAPS and branches <= _FEW_DETOURS + gaps:
            if nodes is None or insist:
                return
            insist = True
            recent.clear()


def _done(seen: int, gaps: int, branches: int) -> float:
    return min(seen / _WINDOW, ((_FEW_GAPS + _FEW_DETOURS) / max(gaps + branches, 1)) ** 0.25, 1.0)
