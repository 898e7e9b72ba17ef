"""Running pure functions on every core, or on a Dask cluster, with results in order."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from functools import lru_cache
from math import ceil
from multiprocessing import resource_tracker
from types import TracebackType
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from brt_planner.problem.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: About the time that starting processes takes. Shorter work is done in this process.
_START_SECONDS = 1.0
_CONNECT_SECONDS = 10
_CHUNKS_PER_JOB = 4
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Workers:
    """A context in which `map` spreads work over processes. No result depends on how.

    Args:
        jobs: How many processes: by default one for each core.
        scheduler: The address of a Dask scheduler, whose workers are then used instead.

    Raises:
        InputError: `jobs` is not positive, Dask is missing or the scheduler does not answer.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs must be at least 1, not {jobs}")
        self._client = _connect(scheduler) if scheduler else None
        self._executor: Executor | None = None
        self._spent = 0.0
        # A worker recognises its last function by its bytes, so each is pickled only once.
        self._pickled = lru_cache(maxsize=1)(pickle.dumps)
        if self._client:
            self._executor = self._client.get_executor(pure=False)
            self.jobs = jobs or max(1, sum(self._client.nthreads().values()))
        else:
            import loky

            self.jobs = min(jobs or loky.cpu_count(), 4 * loky.cpu_count())

    def __enter__(self) -> "Workers":
        # The matrices are small: one BLAS thread is quicker, and rounds as the workers do.
        self._blas = threadpool_limits(1)
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._blas.restore_original_limits()
        if self._client:
            self._client.close()
        elif self._executor:
            self._executor.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]

    def start(self) -> None:
        """Start the processes now, for a caller who knows that its work is long."""
        if self._executor is None and self.jobs > 1:
            self._executor = _processes(self.jobs)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `function(item)` for each item. The function and items must pickle."""
        todo = deque(items)
        times: list[float] = []
        if self._spent > _START_SECONDS and len(todo) > 1:
            self.start()
        while todo and self._executor is None:
            began = time.perf_counter()
            result = function(todo.popleft())
            times.append(time.perf_counter() - began)
            self._spent += times[-1]
            yield result
            # The first item fills caches, and says little about the rest.
            if len(times) > 2 and min(times[-3:]) * len(todo) > 2 * _START_SECONDS:
                self.start()
        if not todo or self._executor is None:
            return
        rest = list(todo)
        payload = self._pickled(function)
        size = ceil(len(todo) / (_CHUNKS_PER_JOB * self.jobs))
        chunks = [rest[at : at + size] for at in range(0, len(rest), size)]
        for future in [self._executor.submit(_run, payload, chunk) for chunk in chunks]:
            yield from future.result()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: install this package's `dask` extra") from error
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}") from error


def _processes(jobs: int) -> Executor:
    """Start processes that leave Ctrl-C to their parent, even while they are starting."""
    import loky.backend.resource_tracker

    # Starting a resource tracker would unblock the signal again.
    resource_tracker.ensure_running()
    loky.backend.resource_tracker.ensure_running()
    executor = loky.ProcessPoolExecutor(jobs, initializer=_end_with_parent, env=_ONE_THREAD)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        executor.submit(int)  # The first task starts them all, and they inherit the mask.
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return executor


def _end_with_parent() -> None:
    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


@lru_cache(maxsize=1)
def _unpickled(payload: bytes) -> Callable[[Any], Any]:
    """A worker keeps its last function, so that the function's own set-up serves every chunk."""
    return pickle.loads(payload)


def _run(payload: bytes, chunk: list[Any]) -> list[Any]:
    return list(map(_unpickled(payload), chunk))
