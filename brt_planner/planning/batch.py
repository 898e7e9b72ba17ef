"""Many queries on one tree or scenario, spread over workers."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from brt_planner.files.query_reader import Request
from brt_planner.parallel import Workers
from brt_planner.planning.plan import Plan
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import BrtError
from brt_planner.problem.scenario import Scenario
from brt_planner.tree.tree import Tree


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan or the error in its place, and the seconds that the query took."""

    plan: Plan | None
    error: BrtError | None
    seconds: float


@dataclass(frozen=True, eq=False)
class _Answerer:
    """A function from request to outcome that can be sent to a worker."""

    source: Tree | Scenario
    options: dict[str, Any]

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.source)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Each worker makes its own planner."""
        return _Answerer, (self.source, self.options)

    def __call__(self, request: Request) -> Outcome:
        return answer(self._planner, request, **self.options)


def answer(planner: Planner, request: Request, **options: Any) -> Outcome:
    """Return the outcome of one query. The request's own options override these."""
    began = time.perf_counter()
    try:
        plan = planner.plan(request.start, **options | request.options)
    except BrtError as error:
        return Outcome(None, error, time.perf_counter() - began)
    return Outcome(plan, None, time.perf_counter() - began)


def plan_many(
    source: Tree | Scenario, requests: Iterable[Request], workers: Workers, **options: Any
) -> Iterator[Outcome]:
    """Yield the `answer` to each request, in order."""
    return workers.map(_Answerer(source, options), requests)
