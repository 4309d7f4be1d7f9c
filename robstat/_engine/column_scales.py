"""A robust centre and unit for each column."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robstat._input import Dataset
from robstat._kernels import portable
from robstat._util import EPSILON, Flags, Floats, Indices, read_only

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_ENOUGH_OTHER_VALUES = 9
_ROUNDING = 4 * EPSILON  # As a share of the median.


class ColumnScales(NamedTuple):
    """One entry for each predictor, then one for the response."""

    median: Floats
    spread: Floats  # The MAD or, where that is 0, the median distance of the other values.
    discrete: Flags  # Mostly one value, or only two.

    def origin(self, intercept: bool) -> tuple[Floats, Floats]:
        """What to take from each column, and what to divide it by."""
        if intercept:
            return self.median, self.spread
        return np.zeros_like(self.median), np.maximum(self.spread, np.abs(self.median))

    def take(self, columns: Indices) -> "ColumnScales":
        """Some of the entries."""
        return ColumnScales(self.median[columns], self.spread[columns], self.discrete[columns])


@lru_cache(maxsize=8)
def _even_positions(size: int) -> Floats:
    return read_only(np.sort(np.arange(1, size + 1) * _GOLDEN_RATIO % 1))


def typical_rows(data: Dataset, size: int = 1001) -> Indices | slice:
    """Enough rows to show the columns' sizes, drawn without chance and in no periodic pattern."""
    size = max(size, 5 * data.p)
    if data.weights is None and data.n_rows <= size:
        return slice(0, data.n_rows)
    positions = _even_positions(size)
    if data.weights is None:
        return (positions * data.n_rows).astype(np.intp)
    cumulative = np.cumsum(data.weights)
    rows: Indices = np.searchsorted(cumulative, positions * cumulative[-1])
    return rows


def _spread_of_others(column: Floats, median: float) -> float:
    """The median distance of the values that are off the median."""
    with np.errstate(over="ignore"):
        distances = np.abs(column - median)
    others = np.sort(distances[distances > _ROUNDING * abs(median)])
    return float(others[(len(others) - 1) // 2] if len(others) else abs(median) or 1.0)


def find_scales(data: Dataset, rows: Indices | slice) -> ColumnScales:
    """Medians and spreads over the given rows."""
    response = data.target[rows]
    values = np.empty((data.X.shape[1] + 1, len(response)))
    values[:-1], values[-1] = data.X[rows].T, response
    values.sort()
    found = np.empty((4, len(values)))
    portable.describe_columns(values, _ROUNDING, np.empty(len(response)), found)
    median, spread, discrete, counts = found
    # A sample may hold too few of the other values to tell.
    enough = 1 if isinstance(rows, slice) else _ENOUGH_OTHER_VALUES
    for j, count in enumerate(counts.tolist()):
        if count < enough:
            spread[j] = _spread_of_others(
                data.X[:, j] if j < data.X.shape[1] else data.target, median[j]
            )
        if not 1e-300 < spread[j] < 1e300:
            name = (*data.predictors, data.source.response)[j]
            raise ValueError(
                f"The spread of {name!r} is outside 1e-300 to 1e300. Rescale the column."
            )
    return ColumnScales(median, spread, discrete.astype(bool))
