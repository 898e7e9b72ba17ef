"""The backward reachable tree: beliefs, each with a controller that leads to its parent."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from brt_planner.problem.gaussian import Array, Gaussian, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.steering.controller import Controller

Method = Literal["fast", "tree", "route", "paper"]
BuildMethod = Literal["fast", "paper"]
Edges = Literal["maxcovar", "randcovar"]


@dataclass(frozen=True, eq=False)
class Node:
    """A belief and its edge, which steers it into its parent's belief in `horizon` steps.

    Attributes:
        mean: The belief's mean, which is also the first mean of the edge.
        cov: Its covariance. The edge serves every smaller one too.
        parent: Index of the next node toward the goal. None for a root, whose edge has no steps.
        room: At each step, a factor (1 or more) by which the covariance is known to be able to
            grow. The file format holds it, and nothing relies on it.
    """

    mean: Array
    cov: Array
    parent: int | None
    edge: Controller
    room: Array

    @property
    def belief(self) -> Gaussian:
        """The node's mean and covariance."""
        return Gaussian(self.mean, self.cov)


@dataclass(frozen=True, eq=False)
class Coverage:
    """A survey of the finished tree.

    Attributes:
        starts: The means (k x n) of sampled free starts.
        covered: Whether each got a certified plan.
        enclosed: Whether each is walled off from the goal, so that no tree could serve it.
    """

    starts: Array
    covered: Mask
    enclosed: Mask

    @property
    def share(self) -> float:
        """The fraction of the starts that got a plan, among those not walled off."""
        return float(self.covered.sum() / max(1, (self.covered | ~self.enclosed).sum()))

    def __str__(self) -> str:
        walled = int((self.enclosed & ~self.covered).sum())
        text = f"{self.share:.1%} of {len(self.starts) - walled} sampled free starts have a plan"
        return f"{text}; {walled} more are walled off from the goal" if walled else text


@dataclass(frozen=True)
class Recipe:
    """How a tree was built, and how far that got, so that a build can go on.

    Attributes:
        draws: How many random draws the build has used.
        finished: False if the build was interrupted.
    """

    method: BuildMethod = "fast"
    edges: Edges = "maxcovar"
    seed: int = 0
    draws: int = 0
    finished: bool = True


@dataclass(frozen=True, eq=False)
class Tree:
    """Certified nodes for one scenario.

    The roots come first: node 0 is the goal, and the scenario's `sites` follow. Parents come before
    their children.
    """

    scenario: Scenario
    nodes: tuple[Node, ...]
    recipe: Recipe = Recipe()
    coverage: Coverage | None = None

    def __len__(self) -> int:
        return len(self.nodes)

    def route(self, index: int) -> list[int]:
        """Return the nodes from `index` to its root, both included."""
        route = [index]
        while (parent := self.nodes[route[-1]].parent) is not None:
            route.append(parent)
        return route

    def depths(self) -> list[int]:
        """Return the number of edges from each node to its root."""
        depths: list[int] = []
        for node in self.nodes:
            depths.append(0 if node.parent is None else depths[node.parent] + 1)
        return depths

    def roots(self) -> list[int]:
        """Return the root that each node leads to."""
        roots: list[int] = []
        for index, node in enumerate(self.nodes):
            roots.append(index if node.parent is None else roots[node.parent])
        return roots

    def controller(self, index: int) -> Controller:
        """Return the stored controllers from a node to its root, as one."""
        first, *others = (self.nodes[each].edge for each in self.route(index))
        return first.then(*others)

    def nearest(self, state: Array, count: int) -> list[int]:
        """Return the nodes whose means are nearest, of those that lead to the goal."""
        numbers = np.flatnonzero(np.equal(self.roots(), 0))
        offsets = np.array([self.nodes[each].mean for each in numbers]) - state
        return numbers[np.argsort((offsets**2).sum(axis=1), kind="stable")[:count]].tolist()


def root_alone(scenario: Scenario) -> Tree:
    """Return the tree that is only the goal and the sites."""
    return Tree(scenario, tuple(root_of(scenario, at) for at in range(len(scenario.root_means))))


def root_of(scenario: Scenario, index: int = 0) -> Node:
    """Return a root of every tree for this scenario."""
    n = scenario.system.n
    m = scenario.system.m
    mean = scenario.root_means[index]
    stay = Controller(np.empty((0, m, n)), np.empty((0, m)), mean[None])
    return Node(mean, scenario.target.cov, None, stay, np.empty(0))
