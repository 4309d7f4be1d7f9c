"""Running tasks serially, on threads, or on an executor, with the same results on each."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial
from itertools import chain, count, pairwise
from typing import Any, Self, TypeVar

from robstat._support.extras import require
from robstat._support.options import check_count
from robstat._support.types import Workers

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# An executor gets the data once with each bundle of tasks.
MAX_BUNDLES = 32

_thread = threading.local()


def checkpoint() -> None:
    """Give up if the call that this thread works for was interrupted or has failed."""
    stop = getattr(_thread, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def spans(total: int, size: int) -> list[range]:
    """Cut ``range(total)`` into pieces of the given size."""
    size = max(size, 1)
    return [range(start, min(start + size, total)) for start in range(0, total, size)]


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """Holds BLAS to one thread while any robstat call runs, from whichever threads.

    BLAS threads would compete with the workers, and can change the order of a sum.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.previous: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                found = [(library, library.get_num_threads()) for library in _blas_libraries()]
                self.previous = [(library, n) for library, n in found if n and n > 1]
                for library, _ in self.previous:
                    library.set_num_threads(1)
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for library, threads in self.previous:
                    library.set_num_threads(threads)

    def renew_lock(self) -> None:
        """A forked child may inherit the lock from a thread that it does not have."""
        self.lock = threading.Lock()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.renew_lock)


def _run_bundle(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    with serial_blas:
        return [function(task) for task in tasks]


def _thread_count(workers: Any) -> int:
    if workers == -1:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(cores) or os.cpu_count() or 1
    try:
        return check_count("workers", workers)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "workers must be a number of threads, -1 for all cores, or a "
            f"concurrent.futures.Executor; got {workers!r}."
        ) from None


class Team:
    """The workers of one call. Leaving the ``with`` block stops every thread that it started."""

    def __init__(self, workers: Workers = 1, progress: bool = False) -> None:
        self._executor = workers if isinstance(workers, Executor) else None
        self.threads = 1 if self._executor else _thread_count(workers)
        self._tqdm = require("tqdm.auto", "progress", "progress=True").tqdm if progress else None
        self._pool: ThreadPoolExecutor | None = None
        self._pending: set[Future[Any]] = set()
        self._bars: list[Any] = []
        self._stop = None if workers == 1 else threading.Event()

    def __enter__(self) -> Self:
        serial_blas.__enter__()
        if self.threads > 1:
            self._pool = ThreadPoolExecutor(self.threads, "robstat")
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._stop is not None:
                self._stop.set()
            for future in self._pending:
                future.cancel()
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
            for bar in self._bars:
                bar.close()
        finally:
            serial_blas.__exit__()

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], unit: str = "task"
    ) -> Iterator[Outcome]:
        """The outcomes in order. ``function`` carries its data, and may go to another process.

        A task that is a range counts as its length in the progress bar.
        """
        outcomes: Iterator[Outcome]
        pool = self._executor or self._pool
        if pool is None:
            outcomes = (self._run(function, task) for task in tasks)
        elif isinstance(pool, ThreadPoolExecutor):
            ahead = 4 * max(self.threads, os.cpu_count() or 1)
            outcomes = self._submit(pool, partial(self._run_for_team, function), tasks, ahead)
        else:
            n_bundles = min(len(tasks), MAX_BUNDLES)
            edges = [len(tasks) * k // max(n_bundles, 1) for k in range(n_bundles + 1)]
            bundles = [tasks[start:stop] for start, stop in pairwise(edges)]
            run = partial(_run_bundle, function)
            outcomes = chain.from_iterable(self._submit(pool, run, bundles, MAX_BUNDLES))
        return outcomes if self._tqdm is None else self._tracked(outcomes, tasks, unit)

    def share(self, function: Callable[[int], Outcome], n_tasks: int) -> list[Outcome]:
        """Like `map` over ``range(n_tasks)``, for short tasks that need this process's memory."""
        if self._pool is None or n_tasks < 2:
            return [self._run(function, task) for task in range(n_tasks)]
        outcomes: dict[int, Outcome] = {}
        tickets, lock = count(), threading.Lock()

        def drain(_: object) -> None:
            while True:
                with lock:
                    task = next(tickets)
                if task >= n_tasks:
                    return
                outcomes[task] = self._run(function, task)

        # The context carries NumPy's error state.
        helpers = [
            self._pool.submit(copy_context().run, self._run_for_team, drain, None)
            for _ in range(min(self.threads, n_tasks) - 1)
        ]
        drain(None)
        for helper in helpers:
            helper.result()
        return [outcomes[task] for task in range(n_tasks)]

    @staticmethod
    def _run(function: Callable[[Task], Outcome], task: Task) -> Outcome:
        checkpoint()
        return function(task)

    def _run_for_team(self, function: Callable[[Task], Outcome], task: Task) -> Outcome:
        _thread.stop = self._stop
        try:
            return self._run(function, task)
        finally:
            _thread.stop = None

    def _submit(
        self, pool: Executor, function: Callable[[Any], Outcome], tasks: Iterable[Any], ahead: int
    ) -> Iterator[Outcome]:
        """At most ``ahead`` outcomes wait in memory."""
        queue: deque[Future[Outcome]] = deque()

        def oldest() -> Outcome:
            outcome = queue[0].result()
            self._pending.discard(queue.popleft())
            return outcome

        for task in tasks:
            queue.append(pool.submit(function, task))
            self._pending.add(queue[-1])
            if len(queue) > ahead:
                yield oldest()
        while queue:
            yield oldest()

    def _tracked(
        self, outcomes: Iterator[Outcome], tasks: Sequence[object], unit: str
    ) -> Iterator[Outcome]:
        assert self._tqdm is not None
        sizes = [len(task) if isinstance(task, range) else 1 for task in tasks]
        # tqdm's monitor thread would outlive the call.
        bar_type = type("Bar", (self._tqdm,), {"monitor_interval": 0})
        bar = bar_type(total=sum(sizes), unit=unit)
        self._bars.append(bar)
        for size, outcome in zip(sizes, outcomes, strict=True):
            bar.update(size)
            yield outcome
        bar.close()


SERIAL = Team()
