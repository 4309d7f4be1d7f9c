from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robstat._kernels.specs import LossSpec, ObjectiveSpec

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.intp]
_Bytes: TypeAlias = NDArray[np.uint8]

TOTALS: int

# Its members are looked up by name, so a new loss needs no line here.
class Family(IntEnum): ...  # type: ignore[misc]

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

class Task(IntEnum):
    RESIDUALS = 0
    LOSS = 1
    BOTH_LOSSES = 2
    EQUATIONS = 3
    FINISHED = 4

class Descent:
    finished: bool
    request: dict[str, float]
    outcome: tuple[float, float, float, int, bool, float]
    def __init__(
        self,
        spec: ObjectiveSpec,
        beta: _Floats,
        step: _Floats,
        scale: float,
        n: float,
        support: float,
        tolerance: float,
        max_iter: int,
    ) -> None: ...
    def decide(self, buffer: _Floats) -> None: ...
    def run(
        self, columns: _Floats, freq: _Floats, residuals: _Floats, buffer: _Floats, most_passes: int
    ) -> None: ...

def sum_rows(
    spec: ObjectiveSpec,
    request: dict[str, float],
    columns: _Floats,
    freq: _Floats,
    beta: _Floats,
    residuals: _Floats,
    start: int,
    stop: int,
    buffer: _Floats,
) -> None: ...
def equations_size(p: int) -> int: ...
def block_space_size(p: int) -> int: ...
def evaluate_loss(spec: LossSpec, t: _Floats, out: _Floats) -> None: ...
def m_scale(spec: LossSpec, r: _Floats, freq: _Floats, max_outliers: float) -> float: ...
def largest_kept(r: _Floats, freq: _Floats, max_outliers: float, guess: float) -> float: ...
def residuals(columns: _Floats, beta: _Floats, out: _Floats) -> None: ...
def quadratic_form(
    columns: _Floats, matrix: _Floats, start: int, stop: int, out: _Floats
) -> None: ...
def all_finite(values: _Floats) -> bool: ...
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
    weighted_r: _Floats | None,
    buffer: _Floats,
) -> None: ...
def pass_work(rows: float, p: float) -> float: ...
def solve_equations(p: int, buffer: _Floats) -> float: ...
def invert(gram: _Floats, buffer: _Floats, out: _Floats) -> float: ...
def distances_from(
    X: _Floats, y: _Floats, median: _Floats, spread: _Floats, out: _Floats
) -> None: ...
def fit_nearest(
    columns: _Floats,
    freq: _Floats,
    distances: _Floats,
    max_outliers: float,
    weights: _Floats,
    buffer: _Floats,
    beta: _Floats,
) -> None: ...
def fit_folds(
    columns: _Floats,
    freq: _Floats,
    weights: _Floats,
    weighted_r: _Floats,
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
    buffer: _Floats,
    block_space: _Floats,
) -> int: ...
def tally(drawn: _Indices, counts: _Floats) -> None: ...
def fit_resamples(fast: object, counts: _Floats, betas: _Floats, buffers: _Floats) -> int: ...
def distinct(
    betas: _Floats, values: _Floats, margin: float, apart: float, limit: int
) -> list[int]: ...
def step_by_weights(
    columns: _Floats, freq: _Floats, weights: _Floats, beta: _Floats, buffer: _Floats
) -> float: ...
def resampled_loss(
    fast: object,
    counts: _Floats,
    betas: _Floats,
    buffers: _Floats,
    freq: _Floats,
    spec: LossSpec,
    scale: float,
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
    slope_buffer: _Floats,
    meat_buffer: _Floats,
) -> None: ...
def frequency_within(r: _Floats, freq: _Floats, bound: float) -> float: ...
def divide(r: _Floats, scale: float, out: _Floats) -> None: ...
def level_means(
    columns: _Floats,
    codes: _Indices,
    constant: _Floats,
    weights: _Floats,
    sums: _Floats,
    means: _Floats,
) -> None: ...
def subtract_level_means(
    columns: _Floats, codes: _Indices, constant: _Floats, means: _Floats, out: _Floats
) -> None: ...
def locate_levels(
    spec: LossSpec,
    scale: float,
    n_trials: int,
    r: _Floats,
    constant: _Floats,
    freq: _Floats,
    order: _Indices,
    edges: _Indices,
    effects: _Floats,
    out: _Floats,
    scratch: _Floats,
) -> None: ...
def take_pivots(
    columns: _Floats,
    freq: _Floats,
    level: float,
    outside: _Floats,
    most: int,
    basis: _Indices,
    edges: _Floats,
    beta: _Floats,
    scores: _Floats,
    residuals: _Floats,
    column_space: _Floats,
    row_space: _Floats,
    rows: _Indices,
) -> int: ...
def tau_scales(
    columns: _Floats, freq: _Floats, other: _Floats, sign: float, out: _Floats, space: _Floats
) -> None: ...
def ellipsoid_of(p: int, buffer: _Floats, ellipsoid: _Floats) -> None: ...
def distances(columns: _Floats, ellipsoid: _Floats, out: _Floats) -> None: ...
def reweight_ellipsoid(
    spec: ObjectiveSpec,
    columns: _Floats,
    freq: _Floats,
    scale: float,
    tolerance: float,
    most_steps: int,
    ellipsoid: _Floats,
    out: _Floats,
    buffer: _Floats,
) -> tuple[float, float, float, int, bool]: ...
def newton_size(most_active: int) -> int: ...
def descend_penalized(
    spec: ObjectiveSpec,
    columns: _Floats,
    freq: _Floats,
    penalties: _Floats,
    scale: float,
    tolerance: float,
    most_steps: int,
    most_work: float,
    beta: _Floats,
    rows: _Floats,
    curvature: _Floats,
    active: _Indices,
    most_active: int,
    space: _Floats,
) -> tuple[float, float, int, bool]: ...
