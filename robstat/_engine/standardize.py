"""A robust centre and unit for each column, and what is known of the rarer values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robstat._engine.gram import invert
from robstat._input.dataset import Dataset
from robstat._parallel.workers import Team, spans
from robstat._util.order import middle
from robstat._util.types import EPSILON, Flags, Floats, Indices

_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Frame(NamedTuple):
    """One entry for each predictor, then one for the response."""

    median: Floats
    spread: Floats  # The MAD or, where that is 0, the median distance of the other values.
    discrete: Flags  # Mostly one value, or only two.

    def origin(self, intercept: bool) -> tuple[Floats, Floats]:
        """What to take from each column, and what to divide it by."""
        if intercept:
            return self.median, self.spread
        return np.zeros_like(self.median), np.maximum(self.spread, np.abs(self.median))

    def take(self, columns: Indices) -> "Frame":
        """Some of the entries."""
        return Frame(self.median[columns], self.spread[columns], self.discrete[columns])


def typical_rows(data: Dataset) -> Indices | slice:
    """Enough rows to show the columns' sizes, drawn without chance and in no periodic pattern."""
    size = max(1001, 5 * data.p)
    if data.weights is None and data.n_rows <= size:
        return slice(0, data.n_rows)
    positions = np.sort(np.arange(1, size + 1) * _GOLDEN_RATIO % 1)
    if data.weights is None:
        return (positions * data.n_rows).astype(np.intp)
    cumulative = np.cumsum(data.weights)
    rows: Indices = np.searchsorted(cumulative, positions * cumulative[-1])
    return rows


def find_frame(data: Dataset, rows: Indices | slice, team: Team) -> Frame:
    """Medians and spreads over the given rows."""
    response = data.target[rows]
    values = np.empty((data.X.shape[1] + 1, len(response)))
    values[:-1], values[-1] = data.X[rows].T, response
    median, spread = np.empty((2, len(values)))

    def measure(columns: slice) -> None:
        """Leaves sorted distances from the median in place of the values."""
        own = values[columns]
        own.sort()
        median[columns] = middle(own)
        own -= median[columns, None]
        np.abs(own, out=own).sort()
        spread[columns] = middle(own)

    with np.errstate(over="ignore"):
        team.over_rows(measure, values)
        rounding = 4 * EPSILON * np.abs(median)
        flat = spread <= rounding
        discrete = flat | (values[:, 0] == values[:, -1])
        for j in flat.nonzero()[0].tolist():
            distance = np.abs((data.X[:, j] if j < data.X.shape[1] else data.target) - median[j])
            others = np.sort(distance[distance > rounding[j]])
            spread[j] = others[(len(others) - 1) // 2] if len(others) else abs(median[j]) or 1.0
    if not (spread.min() > 1e-300 and spread.max() < 1e300):
        j = int(np.argmax((spread <= 1e-300) | (spread >= 1e300)))
        name = (*data.predictors, data.source.response)[j]
        raise ValueError(f"The spread of {name!r} is outside 1e-300 to 1e300. Rescale the column.")
    return Frame(median, spread, discrete)


@dataclass(frozen=True, eq=False)
class Rarity:
    """How thinly the rows cover the discrete columns, such as the dummies of a factor."""

    leverage: Floats  # For each row: about 1 / the number of rows at its level.
    effective_rows: Floats  # For each predictor; infinite for those that are not discrete.


def find_rarity(data: Dataset, frame: Frame) -> Rarity | None:
    """Leverages in the design that says only where each discrete column leaves its usual value."""
    # A constant column is the user's own intercept.
    discrete = [j for j, flag in enumerate(frame.discrete.tolist()[:-1]) if flag]
    columns = [j for j in discrete if (data.X[:, j] != data.X[0, j]).any()]
    if not columns:
        return None
    constant = data.intercept or len(columns) < len(discrete)
    usual = frame.median[columns]
    balanced = (data.X[:, columns] != usual).all(axis=0)
    usual = np.where(balanced, data.X[0, columns], usual)
    weights = np.ones(data.n_rows) if data.weights is None else data.weights
    blocks = [slice(span.start, span.stop) for span in spans(data.n_rows, 16384)]

    def pattern(block: slice) -> Floats:
        unusual = data.X[block][:, columns] != usual
        return np.column_stack([unusual, np.full(len(unusual), float(constant))])

    gram: Floats = np.sum(
        [(pattern(block).T * weights[block]) @ pattern(block) for block in blocks], axis=0
    )
    inverse, free = invert(gram)
    if free.size:  # Two columns can leave their usual values in the same rows.
        inverse[:] = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
    leverage = np.empty(data.n_rows)
    second, fourth = np.zeros((2, len(inverse)))
    for block in blocks:
        rows = pattern(block)
        influence = rows @ inverse
        leverage[block] = np.einsum("ij,ij->i", influence, rows)
        influence *= influence
        second += weights[block] @ influence
        fourth += weights[block] @ (influence * influence)
    effective = np.full(len(data.predictors), np.inf)
    effective[columns] = second[:-1] ** 2 / np.maximum(fourth[:-1], np.finfo(float).tiny)
    return Rarity(leverage, effective)
