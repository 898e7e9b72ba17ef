"""Rewiring: give a node a way to the goal that is at least one edge shorter."""

from dataclasses import dataclass, replace
from functools import cached_property

from brt_planner.problem.errors import Refusal
from brt_planner.problem.gaussian import fill
from brt_planner.steering.gains import cruising
from brt_planner.steering.hop import Hop
from brt_planner.steering.library import library_of
from brt_planner.tree.boarding import CAUTIOUS, STRAY, Boarding
from brt_planner.tree.graft import cut, graft, renumber, widest_node
from brt_planner.tree.tree import Node, Tree
from brt_planner.tree.workers import Task, Workers

_JOINS_TRIED = 3


@dataclass(frozen=True, eq=False)
class _Shortcut(Task):
    """Finds a chain that replaces a node's edge, and carries all that the old edge did."""

    tree: Tree

    @cached_property
    def _boarding(self) -> Boarding:
        return Boarding(self.tree)

    def __call__(self, index: int) -> list[Node] | None:
        tree, boarding, node = self.tree, self._boarding, self.tree.nodes[index]
        horizon, library = tree.scenario.horizon, library_of(tree.scenario)
        allowed = horizon * (len(tree.route(index)) - 2)
        for candidate in boarding.candidates(node.belief)[:_JOINS_TRIED]:
            join, spare = boarding.joins[candidate], allowed - int(boarding.joins.to_go[candidate])
            least = max(boarding.estimate(node.mean, join.mean), library.lengths[0])
            if spare < least:
                continue
            steps = spare - horizon * int((spare - least) // horizon)
            if steps > library.lengths[-1]:
                continue
            headroom = cruising(tree.scenario).headroom
            cov = node.cov / headroom**2
            hop = Hop(library, node.mean, cov, join.mean, join.cov, headroom)
            found = hop.along(boarding.guide(node.mean, join.mean, steps), CAUTIOUS, STRAY)
            if found is None:
                continue
            try:
                chain = cut(tree, cov, found.then(join.onward), join.node)
            except Refusal:
                continue
            if fill(node.cov, chain[-1].cov) <= 1:
                return chain
        return None


def rewire(tree: Tree, most: int, workers: Workers) -> Tree:
    """Return the tree with every shortcut found that keeps it within `most` nodes.

    A rewired node keeps its mean and its children. Its covariance can only grow, so their edges
    stay certified, and they are widened in turn. A shortcut leads to a node that was nearer the
    goal, so no cycle can form.
    """
    indices = [index for index, depth in enumerate(tree.depths()) if depth > 1]
    changed = set()
    for index, chain in zip(indices, list(workers.map(_Shortcut(tree), indices)), strict=True):
        if chain and len(tree) + len(chain) - 1 <= most:
            *nodes, moved = graft(tree, chain).nodes
            nodes[index] = moved
            tree = replace(tree, nodes=tuple(nodes))
            changed.add(id(moved.edge))

    nodes = list(renumber(dict(enumerate(tree.nodes))))
    grown = {index for index, node in enumerate(nodes) if id(node.edge) in changed}
    for index, node in enumerate(nodes):
        if node.parent is not None and node.parent in grown:
            target = nodes[node.parent].belief
            try:
                nodes[index] = widest_node(tree.scenario, node.cov, node.edge, node.parent, target)
            except Refusal:
                continue  # It stays certified as it was.
            grown.add(index)
    return replace(tree, nodes=tuple(nodes))
