"""Executors for flight code on a simulated clock, which stands still while they work."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

from brt_planner.problem.errors import BrtError

_Result = TypeVar("_Result")
#: Two times that differ by less than this count as equal.
_ROUNDING_SECONDS = 1e-6


class ImmediateExecutor(Executor):
    """Runs each job as it is submitted, so that it takes no simulated time."""

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Return the finished job."""
        future: Future[_Result] = Future()
        _run(future, partial(fn, *args, **kwargs))
        return future


class DelayedExecutor(Executor):
    """Runs jobs in turn, as one thread would if each took so many simulated seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._now = 0.0
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._first_began = 0.0

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Return a job that `advance` finishes."""
        future: Future[_Result] = Future()
        if not self._waiting:
            self._first_began = self._now
        self._waiting.append((future, partial(fn, *args, **kwargs)))
        self.advance(self._now)
        return future

    def advance(self, now: float) -> None:
        """Finish the jobs that are due. One that is cancelled before it begins takes no time."""
        self._now = now
        self._first_began = min(self._first_began, now)
        while self._waiting:
            future, job = self._waiting[0]
            if future.running() or future.set_running_or_notify_cancel():
                if now + _ROUNDING_SECONDS < self._first_began + self._seconds:
                    return
                self._first_began += self._seconds
                _run(future, job)
            self._waiting.popleft()


def _run(future: Future[_Result], job: Callable[[], _Result]) -> None:
    try:
        future.set_result(job())
    except BrtError as error:
        future.set_exception(error)
