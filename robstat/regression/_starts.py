"""Where the search begins: deterministic fits, and samples of the rows for its early stages."""

import numpy as np

from robstat._kernels import fitting
from robstat._kernels.specs import aligned_rows
from robstat._support.design import Design
from robstat._support.types import Floats

# A sample aims to hold this many rows of every level of a factor.
_ROWS_PER_LEVEL = 10


def deterministic_starts(design: Design) -> Floats:
    """Fits that need no luck, one to a row, the most trusted first.

    They are least squares on the half of the rows nearest the coordinatewise median of (X, y),
    on the half nearest that of X alone, and on all rows; and the median of y.
    """
    data, frame, p = design.data, design.frame, design.p
    half = max(data.n / 2, min(2 * p, (data.n + p) / 2))
    starts = np.zeros((4, p))
    fitting.central_fits(
        design.columns,
        design.freq,
        data.X,
        data.y,
        frame.median,
        frame.spread,
        data.n - half,
        aligned_rows(4, len(design.freq)),
        np.empty((p + 3, p)),
        starts,
    )
    return starts


def subsample(design: Design, size: int, rng: np.random.Generator) -> Design:
    """About ``size`` random rows. Rare levels and heavy rows are drawn more and count less."""
    data = design.data
    if design.rarity is None and data.weights is None:
        return design.take(np.sort(rng.choice(data.n_rows, size, replace=False, shuffle=False)))
    weights = design.freq[: data.n_rows]
    rate = size / data.n
    if design.rarity is not None:
        chance = weights * np.maximum(rate, _ROWS_PER_LEVEL * design.rarity.leverage)
    else:
        chance = weights * rate
    rows = np.flatnonzero(rng.random(data.n_rows) < chance)
    return design.take(rows, rate * weights[rows] / np.minimum(chance[rows], 1))
