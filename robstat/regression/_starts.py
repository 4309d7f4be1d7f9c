"""Where the search begins: deterministic fits, and samples of the rows for its early stages."""

import numpy as np

from robstat._kernels import fitting
from robstat._kernels.specs import padded
from robstat._support.design import LIMIT, Design
from robstat._support.types import Floats

# A sample aims to hold this many rows of every level of a factor.
_ROWS_PER_LEVEL = 10


def deterministic_starts(design: Design) -> Floats:
    """Fits that need no luck, one to a row, the most trusted first.

    They are least squares on the half of the rows nearest the coordinatewise median of (X, y),
    on the half nearest that of X alone, and on all rows; and the median of y.
    """
    data, frame = design.data, design.frame
    with np.errstate(over="ignore"):
        in_x = (data.X - frame.median[:-1]) / frame.spread[:-1]
        in_y = (data.y - frame.median[-1]) / frame.spread[-1]
        from_x = np.einsum("ij,ij->i", in_x, in_x)
        distances = [padded(np.minimum(d, LIMIT)) for d in (from_x + in_y * in_y, from_x)]
    half = max(data.n / 2, min(2 * design.p, (data.n + design.p) / 2))
    subsets = [
        d <= fitting.largest_kept(d, design.freq, data.n - half, design.p) for d in distances
    ]

    starts = np.zeros((4, design.p))
    for k, subset in enumerate([*subsets, design.freq > 0]):
        starts[k] = design.least_squares(subset.astype(np.float64), design.columns[-1])[0]
    return starts if np.isfinite(starts).all() else np.where(np.isfinite(starts), starts, 0)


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
