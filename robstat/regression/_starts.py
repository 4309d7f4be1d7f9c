"""Where the search begins: deterministic fits, and samples of the rows for its early stages."""

from functools import lru_cache

import numpy as np

from robstat._engine.design import Design
from robstat._kernels import fitting
from robstat._parallel.workers import SERIAL, Team
from robstat._util.reports import read_only
from robstat._util.seeds import task_rng
from robstat._util.types import Floats, Indices

# Some rows, and their frequencies unless all are 1.
Sample = tuple[Indices, Floats | None]

# A sample aims to hold this many rows of every level of a factor.
_ROWS_PER_LEVEL = 10


def deterministic_starts(design: Design, team: Team) -> Floats:
    """Fits that need no luck, one to a row, the most trusted first.

    They are least squares on the half of the rows nearest the coordinatewise median of (X, y),
    on the half nearest that of X alone, and on all rows; and the median of y.
    """
    data, frame, p = design.data, design.frame, design.p
    half = max(data.n / 2, min(2 * p, (data.n + p) / 2))
    columns, freq = design.columns, design.freq
    starts, distances = np.zeros((4, p)), np.zeros((2, len(freq)))
    fitting.distances_from(data.X, data.target, frame.median, frame.spread, distances)

    def fit(k: int) -> None:
        allowance = data.n - half if k < 2 else 0
        scratch = np.empty(len(freq)), np.empty((p + 3, p))
        fitting.fit_nearest(columns, freq, distances[k % 2], allowance, *scratch, starts[k])

    (team if len(design.bounds) > 2 else SERIAL).share(fit, 3)
    return starts


@lru_cache(maxsize=8)  # Refits and submodels would draw the same rows again and again.
def _plain_samples(n_rows: int, size: int, count: int, seed: int, task: int) -> list[Sample]:
    rng = task_rng(seed, task)
    draws = (rng.choice(n_rows, size, replace=False, shuffle=False) for _ in range(count))
    return [(read_only(np.sort(rows)), None) for rows in draws]


def draw_samples(design: Design, size: int, count: int, seed: int, task: int) -> list[Sample]:
    """Samples of about ``size`` rows. Rare levels and heavy rows come more, and count less."""
    data = design.data
    if design.rarity is None and data.weights is None:
        return _plain_samples(data.n_rows, size, count, seed, task)
    weights = np.ones(data.n_rows) if data.weights is None else data.weights
    rate, rng = size / data.n, task_rng(seed, task)
    if design.rarity is not None:
        chance = weights * np.maximum(rate, _ROWS_PER_LEVEL * design.rarity.leverage)
    else:
        chance = weights * rate
    draws = (np.flatnonzero(rng.random(data.n_rows) < chance) for _ in range(count))
    return [(rows, rate * weights[rows] / np.minimum(chance[rows], 1)) for rows in draws]
