"""Holding BLAS to one thread while robstat works."""

import os
import threading
from functools import cache
from typing import Any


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
