"""Running tasks serially, on threads, or on an executor, with the same results on each."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import chain, pairwise
from typing import Any, Self, TypeVar

from robstat._parallel.blas import serial_blas
from robstat._parallel.crew import Crew
from robstat._parallel.settings import WithCallerSettings, warning_filters_kept
from robstat._util.extras import require
from robstat._util.options import check_count
from robstat._util.types import Floats, Workers

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# An executor gets the data once with each bundle of tasks.
MAX_BUNDLES = 32

_PIECE_VALUES = 2**15
_MAX_PIECES = 8


class _Thread(threading.local):
    stop: threading.Event | None = None


_thread = _Thread()


def checkpoint() -> None:
    """Give up if the call that this thread works for was interrupted or has failed."""
    stop = _thread.stop
    if stop is not None and stop.is_set():
        raise CancelledError


def spans(total: int, size: int) -> list[range]:
    """Cut ``range(total)`` into pieces of the given size."""
    size = max(size, 1)
    return [range(start, min(start + size, total)) for start in range(0, total, size)]


def tapering(total: int, count: int) -> list[int]:
    """Edges of about ``count`` pieces that shrink evenly, so that threads finish together."""
    whole = count * (count + 1)
    return sorted({total - total * left * (left + 1) // whole for left in range(count + 1)})


def row_edges(table: Floats) -> list[int]:
    """Where to cut the rows of a table, for a light pass such as a copy."""
    count = min(table.size // _PIECE_VALUES, _MAX_PIECES)
    return tapering(len(table), count) if count > 1 else [0, len(table)]


def by_slices(
    function: Callable[[slice], Outcome], edges: list[int]
) -> tuple[Callable[[int], Outcome], int]:
    """The numbered tasks, and their count, that apply a function between each pair of edges."""
    return lambda k: function(slice(edges[k], edges[k + 1])), len(edges) - 1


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
    """The workers of one call. Leaving the ``with`` block stops every thread that it started.

    `map` streams outcomes and shows progress, from an executor or a pool. `share`, and the methods
    built on it, use the caller's thread and a crew, which is quicker to set to work.
    """

    def __init__(self, workers: Workers = 1, progress: bool = False) -> None:
        self._executor = workers if isinstance(workers, Executor) else None
        self.threads = 1 if self._executor else _thread_count(workers)
        self._tqdm = require("tqdm.auto", "progress", "progress=True").tqdm if progress else None
        self._pool: ThreadPoolExecutor | None = None
        self._crew: Crew | None = None
        self._pending: set[Future[Any]] = set()
        self._bars: list[Any] = []
        self._stop = None if workers == 1 else threading.Event()

    def __enter__(self) -> Self:
        serial_blas.__enter__()
        if self.threads > 1:
            self._pool = ThreadPoolExecutor(self.threads, "robstat")
            self._crew = Crew(self.threads - 1)
        self._filters = warning_filters_kept() if self._stop else nullcontext()
        self._filters.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._stop is not None:
                self._stop.set()
            for future in self._pending:
                future.cancel()
            if self._crew is not None:
                self._crew.dismiss()
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
            for bar in self._bars:
                bar.close()
        finally:
            self._filters.__exit__(None, None, None)
            serial_blas.__exit__()

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], unit: str | None = "task"
    ) -> Iterator[Outcome]:
        """The outcomes in order. ``function`` carries its data, and may go to another process.

        The progress bar needs a ``unit``, and counts a task that is a range as its length.
        """
        outcomes: Iterator[Outcome]
        pool = self._executor or self._pool
        function = function if pool is None else WithCallerSettings(function)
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
        return self._tracked(outcomes, tasks, unit) if self._tqdm and unit else outcomes

    def share(
        self, function: Callable[[int], Outcome], n_tasks: int, in_turns: bool = False
    ) -> list[Outcome]:
        """Like `map` over ``range(n_tasks)``, for short tasks that need this process's memory."""
        if self._crew is None or n_tasks < 2:
            return [self._run(function, task) for task in range(n_tasks)]
        function = WithCallerSettings(function)
        return self._crew.start(partial(self._run_for_team, function), n_tasks, in_turns)()

    def start(
        self, function: Callable[[int], Outcome], n_tasks: int
    ) -> Callable[[], list[Outcome]]:
        """A `share` for the helpers' idle moments. Call the result to join in and finish it."""
        if self._crew is None or n_tasks < 2:
            return partial(self.share, function, n_tasks)
        return self._crew.start(partial(self._run_for_team, function), n_tasks, gives_way=True)

    def together(self, function: Callable[[], object], most: int, in_turns: bool = False) -> None:
        """Call a function on several threads at once, which divide its work among themselves."""
        if self._crew is None:
            function()
        else:
            self.share(lambda _: function(), min(self.threads, most), in_turns)

    def over_slices(self, function: Callable[[slice], Outcome], edges: list[int]) -> list[Outcome]:
        """`share` the slices between some edges."""
        return self.share(*by_slices(function, edges))

    def over_rows(self, function: Callable[[slice], Outcome], table: Floats) -> list[Outcome]:
        """`share` the rows of a table, for work that does not depend on where they are cut."""
        edges = row_edges(table)
        return self.over_slices(function, edges) if len(edges) > 2 else [function(slice(*edges))]

    def gather(
        self,
        function: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        unit: str | None = None,
        in_turns: bool = False,
    ) -> list[Outcome]:
        """Like `map`, for short tasks whose outcomes are wanted all at once.

        ``in_turns`` suits tasks that are much Python between kernels: see `waiting.Baton`.
        """
        if self._executor is not None or (self._tqdm and unit):
            return list(self.map(function, tasks, unit))
        return self.share(lambda k: function(tasks[k]), len(tasks), in_turns)

    @staticmethod
    def _run(function: Callable[[Task], Outcome], task: Task) -> Outcome:
        checkpoint()
        return function(task)

    def _run_for_team(self, function: Callable[[Task], Outcome], task: Task) -> Outcome:
        outer, _thread.stop = _thread.stop, self._stop
        try:
            return self._run(function, task)
        finally:
            _thread.stop = outer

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
