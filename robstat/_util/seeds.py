"""Random streams that depend on the task, never on the worker that runs it."""

from functools import lru_cache

import numpy as np

from robstat._util.types import Rng


def _first_draw(rng: Rng) -> int:
    return int(np.random.default_rng(rng).bit_generator.random_raw())


# Setting up a generator is a visible part of a small fit.
_remembered_draw = lru_cache(maxsize=64)(_first_draw)


def draw_seed(rng: Rng) -> int:
    """One number that stands for ``rng``. A generator is advanced by the draw."""
    try:
        return _remembered_draw(rng) if type(rng) is int else _first_draw(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a whole number of at least 0, or a NumPy Generator; got {rng!r}."
        ) from None


def task_rng(seed: int, task: int = 0) -> np.random.Generator:
    """The generator of one task."""
    return np.random.Generator(np.random.PCG64((seed, task)))
