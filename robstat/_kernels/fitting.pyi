from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robstat._kernels.specs import LossSpec, ObjectiveSpec

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.intp]
_Bytes: TypeAlias = NDArray[np.uint8]

BLOCK_ROWS: int

class Family(IntEnum):
    BIWEIGHT = 0
    HUBER = 1
    HAMPEL = 2
    EILERS = 3
    WELSH = 4
    OPTIMAL = 5
    LQQ = 6
    ABSOLUTE = 7
    SQUARED = 8

class Kind(IntEnum):
    FIXED_SCALE = 0
    M_SCALE = 1
    TAU_SCALE = 2
    TRIMMED_SQUARES = 3
    QUANTILE = 4

class Correlation(IntEnum):
    PEARSON = 0
    UNIVARIATE = 1
    ADJUSTED = 2
    BIVARIATE = 3
    M_ESTIMATE = 4
    GNANADESIKAN_KETTENRING = 5

class Descent:
    finished: bool
    pivot: float
    outcome: tuple[float, float, float, int, bool]
    def __init__(
        self,
        columns: _Floats,
        freq: _Floats,
        spec: ObjectiveSpec,
        scale: float,
        bounds: _Indices,
        support: float,
        tolerance: float,
        max_iter: int,
        beta: _Floats,
        residuals: _Floats,
        sums: _Floats,
        losses: _Floats,
    ) -> None: ...
    def allow(self, scans: int) -> None: ...
    def run(self) -> None: ...

def evaluate_loss(spec: LossSpec, t: _Floats, out: _Floats) -> None: ...
def m_scale(spec: LossSpec, r: _Floats, freq: _Floats, allowance: float) -> float: ...
def largest_kept(r: _Floats, freq: _Floats, allowance: float, guess: float) -> float: ...
def residuals(columns: _Floats, beta: _Floats, out: _Floats) -> None: ...
def standardize(
    X: _Floats,
    y: _Floats,
    weights: _Floats | None,
    center: _Floats,
    unit: _Floats,
    limit: float,
    start: int,
    stop: int,
    out: _Floats,
) -> bool: ...
def update_equations(
    columns: _Floats,
    freq: _Floats,
    weights: _Floats | None,
    pull: _Floats | None,
    sums: _Floats,
) -> None: ...
def pass_work(rows: float, p: float) -> float: ...
def solve_equations(sums: _Floats) -> float: ...
def invert(gram: _Floats, sums: _Floats, out: _Floats) -> float: ...
def distances_from(
    X: _Floats, y: _Floats, median: _Floats, spread: _Floats, out: _Floats
) -> None: ...
def fit_nearest(
    columns: _Floats,
    freq: _Floats,
    distances: _Floats,
    allowance: float,
    weights: _Floats,
    sums: _Floats,
    beta: _Floats,
) -> None: ...
def symmetrize(gram: _Floats) -> None: ...
def fit_folds(
    columns: _Floats,
    freq: _Floats,
    weights: _Floats,
    pull: _Floats,
    full: _Floats,
    beta: _Floats,
    spec: ObjectiveSpec,
    scale: float,
    mix: float,
    steps: int,
    rows: _Indices,
    bounds: _Indices,
    coef: _Floats,
    held_out: _Floats,
    row_space: _Floats,
    sums: _Floats,
    block_space: _Floats,
    checkpoint: Callable[[], None],
) -> int: ...
def tally(drawn: _Indices, counts: _Floats) -> None: ...
def fit_resamples(
    fast: object, counts: _Floats, betas: _Floats, sums: _Floats, checkpoint: Callable[[], None]
) -> int: ...
def distinct(
    betas: _Floats, values: _Floats, margin: float, apart: float, limit: int
) -> list[int]: ...
def step_by_weights(
    columns: _Floats, freq: _Floats, weights: _Floats, beta: _Floats, sums: _Floats
) -> float: ...
def resampled_loss(
    fast: object,
    counts: _Floats,
    betas: _Floats,
    sums: _Floats,
    freq: _Floats,
    spec: LossSpec,
    scale: float,
    checkpoint: Callable[[], None],
) -> float: ...
def tau_estimates(x: _Floats, freq: _Floats, median: float, mad: float) -> tuple[float, float]: ...
def correlate(
    columns: _Floats,
    unclipped: _Bytes,
    freq: _Floats,
    method: int,
    target: int,
    start: int,
    out: _Floats,
    space: _Floats,
) -> None: ...
def add_influence_sums(
    columns: _Floats,
    freq: _Floats,
    t: _Floats,
    terms: _Floats,
    chi_terms: _Floats,
    start: int,
    sums: _Floats,
    totals: _Floats,
) -> None: ...
def describe_rows(
    columns: _Floats,
    freq: _Floats,
    beta: _Floats,
    r: _Floats,
    weights: _Floats,
    start: int,
    center: float,
    unit: float,
    fitted: _Floats,
    residuals: _Floats,
) -> tuple[float, ...]: ...
def frequency_within(r: _Floats, freq: _Floats, bound: float) -> float: ...
def divide(r: _Floats, scale: float, out: _Floats) -> None: ...
