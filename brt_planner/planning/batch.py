"""Many queries on one tree, spread over workers."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from brt_planner.parallel import Task, Workers
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.gaussian import Gaussian
from brt_planner.tree.tree import Tree


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan or the error in its place, and the seconds that the query took."""

    plan: Plan | None
    error: BrtError | None
    seconds: float


@dataclass(frozen=True, eq=False)
class _Query(Task):
    tree: Tree
    options: dict[str, Any]

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.tree)

    def __call__(self, start: Gaussian) -> Outcome:
        planner, began = self._planner, time.perf_counter()
        try:
            plan = planner.plan(start, **self.options)
        except BrtError as error:
            return Outcome(None, error, time.perf_counter() - began)
        return Outcome(plan, None, time.perf_counter() - began)


def plan_many(
    tree: Tree, starts: Iterable[Gaussian], workers: Workers, **options: Any
) -> Iterator[Outcome]:
    """Yield the outcome of `Planner.plan` with these options for each start, in order."""
    return workers.map(_Query(tree, options), starts)
