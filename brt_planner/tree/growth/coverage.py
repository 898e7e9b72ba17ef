"""Growth for a bounded scene: add branches until sampled starts have short flights."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from brt_planner.guidance.setup import Setup
from brt_planner.parallel import Task, Workers
from brt_planner.problem.gaussian import Array, Gaussian
from brt_planner.tree.connector import Connection, TreeConnector, overlong
from brt_planner.tree.graft import graft
from brt_planner.tree.growth.branch import Branch, Brancher
from brt_planner.tree.growth.starts import free_starts
from brt_planner.tree.tree import Tree

#: Growth ends when, of this many starts in a row, few still called for a branch. "Few" doubles
#: after the given number of draws, and so on in proportion, which bounds the work.
_WINDOW = 1000
_FEW_GAPS, _GAP_DRAWS = 2, 4000
_FEW_DETOURS, _DETOUR_DRAWS = 20, 1000
#: A flight is a detour if it takes this factor, and these seconds, more than the roadmap's route.
_DETOUR_FACTOR, _DETOUR_SECONDS = 1.15, 2.0
#: The factor rises by a notch for this many detours that no branch could shorten.
_FUTILE_TRIES = 15
#: A branch for a detour must save this many seconds.
_WORTH_SECONDS = 1.0
#: Starts in one round: few while their branches would be alike, and then more.
_ROUND = (3, 200)
_MOST_DRAWS = 200_000


class _Need(Enum):
    NOTHING = auto()
    GAP = auto()
    DETOUR = auto()


@dataclass(frozen=True, eq=False)
class CoverageGrowth(Task):
    """Says what one start lacks in a tree, and grows a branch that helps, if it can.

    Attributes:
        to_goal: The roadmap's distance from each vertex to the goal.
        detour: The factor on the roadmap's route beyond which a flight is a detour.
        insist: Grow a branch whatever the start lacks.
    """

    connector: TreeConnector
    to_goal: Array
    detour: float
    insist: bool

    @cached_property
    def _brancher(self) -> Brancher:
        return Brancher(self.connector)

    def __call__(self, start: Gaussian) -> tuple[_Need, Branch | None]:
        tree, setup = self.connector.tree, self.connector.setup
        position = start.mean[tree.scenario.system.position]
        vertex = setup.roadmap.vertex(position)
        if vertex is None or not np.isfinite(self.to_goal[vertex]):
            return _Need.NOTHING, None
        if self.insist:
            return _Need.GAP, next(self._brancher.toward(position, vertex), None)
        dt, flight = tree.scenario.system.dt, self.connector.connect(start)
        need, steps = (_Need.DETOUR, _length(flight)) if flight else (_Need.GAP, np.inf)
        if steps <= self.detour * self.to_goal[vertex] + _DETOUR_SECONDS / dt:
            return _Need.NOTHING, None
        for branch in self._brancher.toward(position, vertex):
            if not branch.whole:
                return need, branch
            better = TreeConnector(graft(tree, branch.chain), setup).connect(start)
            if better and _length(better) < steps - _WORTH_SECONDS / dt:
                return need, branch
            if flight:  # A detour is not worth a cramped branch.
                break
        return need, None


def _length(flight: Connection) -> float:
    return len(flight.controller) + float(overlong(len(flight.hop)))


def grow_to_cover(
    tree: Tree, setup: Setup, nodes: int | None, most: int, workers: Workers
) -> Iterator[tuple[Tree, float]]:
    """Yield the tree as it grows, with the share of the work that seems done.

    Growth ends at `nodes` nodes if that is given. Otherwise it ends once starts are covered, or
    at `most` nodes. Rounds have sizes of their own, so the tree is the same for any workers.
    """
    scenario, limit, first_draw = tree.scenario, nodes or most, tree.recipe.draws
    position = scenario.system.position
    goal = scenario.goal.mean[position]
    to_goal = setup.roadmap.distances_to(goal)
    needs, waiting = deque[_Need](maxlen=_WINDOW), list[Gaussian]()
    size, detour, insist = _ROUND[0], _DETOUR_FACTOR, False
    while len(tree) < limit and (drawn := tree.recipe.draws - first_draw) < _MOST_DRAWS:
        count = max(size - len(waiting), 1)
        rng = np.random.default_rng([tree.recipe.seed, tree.recipe.draws])
        if not (free := free_starts(setup, rng, count)):
            return
        batch = [start for start in free if not setup.field.enclosed(start.mean[position], goal)]
        fresh, batch = len(batch), batch + waiting
        growth = CoverageGrowth(TreeConnector(tree, setup), to_goal, detour, insist)
        results = list(workers.map(growth, batch))
        needs.extend(need if branch else _Need.NOTHING for need, branch in results[:fresh])
        grown = [
            (start, branch) for start, (_, branch) in zip(batch, results, strict=True) if branch
        ]
        tree, waiting, wasted = _graft_round(tree, setup, grown, limit)
        tree = replace(tree, recipe=replace(tree.recipe, draws=tree.recipe.draws + count))

        size = int(np.clip(1.6 * size - 4 * wasted, *_ROUND))
        size = min(size, limit - len(tree) + 1) if insist else size
        # Where turns rather than distance set the time, the roadmap promises too much.
        if (futile := results.count((_Need.DETOUR, None))) > 0.03 * len(results):
            detour *= 1.05 ** max(1.0, futile / _FUTILE_TRIES)
        settled = _settled(needs, drawn)
        yield tree, len(tree) / nodes if nodes else settled
        if settled == 1:
            if nodes is None or insist:
                return
            insist, size = True, _ROUND[0]
            needs.clear()


def _graft_round(
    tree: Tree, setup: Setup, grown: list[tuple[Gaussian, Branch]], limit: int
) -> tuple[Tree, list[Gaussian], int]:
    """Return the tree with a round's branches, the starts to ask again, and the branches wasted.

    Branches of one round know nothing of each other. Of two alike, the second is dropped. Its
    start is asked again, unless it is far off: the first is then already leading the way.
    """
    system, apart = tree.scenario.system, setup.kinematics.usual_speed.max()
    added, again, wasted = np.empty((0, system.axes)), [], 0
    for start, branch in grown:
        tip = branch.chain[-1].mean[system.position]
        alike = bool(np.abs(added - tip).max(axis=1).min(initial=np.inf) < apart)
        if not alike:
            tree = graft(tree, branch.chain[: limit - len(tree)])
            added = np.vstack(
                [added, *(node.edge.mean[:, system.position] for node in branch.chain)]
            )
        if alike == branch.whole:
            again.append(start)
        wasted += alike
    return tree, again, wasted


def _settled(needs: deque[_Need], drawn: int) -> float:
    """Return how near growth is to its end, from 0 to 1."""
    gaps = needs.count(_Need.GAP) / (_FEW_GAPS * (1 + drawn / _GAP_DRAWS))
    detours = needs.count(_Need.DETOUR) / (_FEW_DETOURS * (1 + drawn / _DETOUR_DRAWS))
    return float(len(needs) / _WINDOW / max(1.0, gaps, detours) ** 0.5)
