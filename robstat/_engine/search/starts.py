"""Where the search begins: deterministic fits, and samples of the rows for its early stages."""

from functools import lru_cache

import numpy as np

from robstat._engine.design import Design
from robstat._kernels import GramBuffer, fitting
from robstat._parallel import run_on_threads
from robstat._util import Floats, Indices, read_only, task_rng

# Some rows, and their frequencies unless all are 1.
Sample = tuple[Indices, Floats | None]

# A sample aims to hold this many rows of every level of a factor.
_ROWS_PER_LEVEL = 10


def deterministic_starts(design: Design) -> Floats:
    """Fits that need no luck, one to a row, the most trusted first.

    They are least squares on the half of the rows nearest the coordinatewise median of (X, y),
    on the half nearest that of X alone, and on all rows; and the median of y.
    """
    data, scales, p = design.data, design.scales, design.p
    half = max(data.n / 2, min(2 * p, (data.n + p) / 2))
    columns, freq = design.columns, design.freq
    starts, distances = np.zeros((4, p)), np.zeros((2, len(freq)))
    fitting.distances_from(data.X, data.target, scales.median, scales.spread, distances)

    def fit(k: int) -> None:
        max_outliers = data.n - half if k < 2 else 0
        scratch = np.empty(len(freq)), GramBuffer(p).values
        fitting.fit_nearest(columns, freq, distances[k % 2], max_outliers, *scratch, starts[k])

    run_on_threads(fit, range(3), 3 * design.pass_seconds)
    return starts


@lru_cache(maxsize=8)  # Refits and submodels would draw the same rows again and again.
def _plain_samples(n_rows: int, size: int, count: int, seed: int, stream: int) -> list[Sample]:
    rng = task_rng(seed, stream)
    draws = (rng.choice(n_rows, size, replace=False, shuffle=False) for _ in range(count))
    return [(read_only(np.sort(rows)), None) for rows in draws]


def draw_samples(design: Design, size: int, count: int, seed: int, stream: int) -> list[Sample]:
    """Samples of about ``size`` rows. Rare levels and heavy rows come more, and count less.

    ``stream`` picks one of the seed's independent streams of random numbers.
    """
    data = design.data
    if design.level_support is None and data.weights is None:
        return _plain_samples(data.n_rows, size, count, seed, stream)
    weights = np.ones(data.n_rows) if data.weights is None else data.weights
    rate, rng = size / data.n, task_rng(seed, stream)
    if design.level_support is not None:
        chance = weights * np.maximum(rate, _ROWS_PER_LEVEL * design.level_support.leverage)
    else:
        chance = weights * rate
    draws = (np.flatnonzero(rng.random(data.n_rows) < chance) for _ in range(count))
    return [(rows, rate * weights[rows] / np.minimum(chance[rows], 1)) for rows in draws]
