"""The plain tuples and padded buffers that the kernels take."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from robstat._kernels import cpu

Float = TypeVar("Float", np.float32, np.float64)

CACHE_LINE = 64
ROW_MULTIPLE = 32  # Four cells of the widest vector: no kernel has a remainder loop.


class LossSpec(NamedTuple):
    """A member of ``fitting.Family`` and its constants."""

    family: int
    a: float = 1.0
    b: float = 1.0
    c: float = 1.0


class ObjectiveSpec(NamedTuple):
    """A member of ``fitting.Kind``, its losses, and the total frequency of tolerated outliers."""

    kind: int
    loss: LossSpec
    efficient: LossSpec
    allowance: float


class Screen(NamedTuple):
    """Some rows in single precision, and what candidates minimise on them."""

    columns: NDArray[np.float32]
    freq: NDArray[np.float32]
    pool: NDArray[np.intp]  # Rows to draw subsets from; heavier rows appear more often.
    objective: ObjectiveSpec


class Stage(NamedTuple):
    """Reweighting steps for many candidates, after which they are ranked.

    A stage with ``draws`` is a heat: it starts that many random candidates, and adds the best
    ``size`` to the field. One without is a round, for the first ``size`` of the field.
    """

    screen: Screen
    size: int
    steps: int
    # A step minimises a quadratic that lies above the objective, so any stretch under 2 descends.
    stretch: float = 1.0
    tolerance: float = 3e-3  # A scale is good to about the square of this.
    seed: int = 0
    draws: int = 0


def padded_length(n: int) -> int:
    """The stored length of a column of n rows."""
    length = -(-n // ROW_MULTIPLE) * ROW_MULTIPLE
    # Columns a large power of two apart would compete for the same cache sets.
    return length + ROW_MULTIPLE if length % 256 == 0 else length


def aligned(size: int, dtype: type[Float]) -> NDArray[Float]:
    """An uninitialised buffer that starts on a cache line."""
    buffer = np.empty(size + CACHE_LINE // 4, dtype)
    start = cpu.bytes_to_boundary(buffer, CACHE_LINE) // buffer.itemsize
    return buffer[start : start + size]


def aligned_rows(rows: int, length: int) -> NDArray[np.float64]:
    """An uninitialised matrix that starts on a cache line."""
    return aligned(rows * length, np.float64).reshape(rows, length)


def padded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A copy of a column, followed by zeros."""
    column = np.zeros(padded_length(len(values)))
    column[: len(values)] = values
    return column
