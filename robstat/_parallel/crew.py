"""Threads that join the caller in short tasks, such as the chunks of one pass over the rows."""

import threading
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from robstat._kernels.waiting import Baton, Bell

Outcome = TypeVar("Outcome")
_Calls = SimpleQueue[Callable[[], None] | None]


def _take(queue: deque[int]) -> int | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


class _Job(Generic[Outcome]):
    """Numbered tasks, which any thread may take in order."""

    def __init__(
        self, function: Callable[[int], Outcome], n_tasks: int, helpers: int, in_turns: bool
    ) -> None:
        self.function = function
        self.waiting = deque(range(n_tasks))
        self.outcomes: list[Any] = [None] * n_tasks
        self.places = deque(range(helpers))
        self.helpers = helpers
        self.reports: SimpleQueue[BaseException | None] = SimpleQueue()
        self.reported = Bell()
        self.baton = Baton() if in_turns else nullcontext()

    def work(self, between: Callable[[], None] | None = None) -> None:
        try:
            with self.baton:
                while (task := _take(self.waiting)) is not None:
                    self.outcomes[task] = self.function(task)
                    if between is not None:
                        between()
        finally:
            self.waiting.clear()  # After a failure, nobody starts another task.

    def assist(self, between: Callable[[], None] | None) -> None:
        if _take(self.places) is None:
            return
        failure = None
        try:
            self.work(between)
        except BaseException as error:
            failure = error
        self.reports.put(failure)
        self.reported.ring()

    def lead(self) -> list[Outcome]:
        self.work()
        while _take(self.places) is not None:  # A helper that has not woken is not waited for.
            self.helpers -= 1
        for _ in range(self.helpers):
            if self.reports.empty():
                self.reported.listen()
            if (failure := self.reports.get()) is not None:
                raise failure
        return self.outcomes


def _serve_waiting(calls: _Calls) -> None:
    with suppress(Empty):
        while (call := calls.get_nowait()) is not None:
            call()
        calls.put(None)  # That one is for `_serve`.


def _serve(calls: _Calls, called: Bell) -> None:
    while (call := calls.get()) is not None:
        call()
        del call  # It holds the job's data.
        if calls.empty():
            called.listen()
    calls.put(None)  # For the next helper.


class Crew:
    """Helpers that start when first needed, and wait on a queue between jobs.

    A large fit hands out work a dozen times. A `ThreadPoolExecutor`, with its futures, takes
    three times as long over each.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._calls: _Calls = SimpleQueue()
        self._called = Bell()
        self._threads: list[threading.Thread] = []
        # Ctrl-C can strike before `dismiss`. The threads then end with the crew, or with Python.
        self._send_home = weakref.finalize(self, self._calls.put, None)

    def start(
        self,
        function: Callable[[int], Outcome],
        n_tasks: int,
        in_turns: bool = False,
        gives_way: bool = False,
    ) -> Callable[[], list[Outcome]]:
        """Set the helpers to ``range(n_tasks)``. Calling the result joins in, for the outcomes.

        A job that ``gives_way`` lets later jobs go first, and so fills the gaps between them.
        """
        between = partial(_serve_waiting, self._calls) if gives_way else None
        job = _Job(function, n_tasks, min(self._size, n_tasks - 1), in_turns)
        for k in range(job.helpers):
            # The context carries NumPy's error state.
            self._calls.put(partial(copy_context().run, job.assist, between))
            if k == len(self._threads):
                serve = partial(_serve, self._calls, self._called)
                self._threads.append(
                    threading.Thread(target=serve, name=f"robstat-{k}", daemon=True)
                )
                self._threads[k].start()
        self._called.ring()
        return job.lead

    def dismiss(self) -> None:
        """End the threads, once each has finished the task in hand."""
        self._send_home()
        self._called.ring()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
