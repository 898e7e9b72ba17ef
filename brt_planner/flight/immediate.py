"""An executor for flight code whose clock stands still while it works."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from brt_planner.problem.errors import BrtError

_Result = TypeVar("_Result")


class ImmediateExecutor(Executor):
    """Runs each job as it is submitted, so that it takes no simulated time."""

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Return the finished job."""
        future: Future[_Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except BrtError as error:
            future.set_exception(error)
        return future
