"""The working design: centred, scaled and well conditioned, laid out as the kernels want it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.linalg import qr, solve_triangular

from robstat._engine.column_scales import ColumnScales
from robstat._engine.gram import invert_triangle
from robstat._engine.large_factor import LargeFactor
from robstat._engine.level_support import LevelSupport, find_level_support
from robstat._engine.levels import Levels, typical_for_lost
from robstat._input import Dataset
from robstat._kernels import ROW_MULTIPLE, GramBuffer, aligned, aligned_rows, fitting, padded_length
from robstat._parallel import OPERATIONS_PER_SECOND, raise_if_cancelled, run_on_threads, slices
from robstat._util import LIMIT, Floats, Indices, cached_property

Outcome = TypeVar("Outcome")

# Under this relative pivot, normal equations lose too many digits in double precision, and the
# columns are replaced by orthogonal ones from a QR factorization.
DOUBLE_PIVOT = 1e-7

_BLOCK_WORK = 1e7
_MAX_BLOCKS = 64
_NARROW = 128  # With more columns, BLAS makes better use of the cache than a kernel's plain loop.


@lru_cache(maxsize=256)
def _row_blocks(length: int, p: int) -> tuple[slice, ...]:
    """The blocks of rows that threads share. They depend on the data's shape alone."""
    # Each block has a Gram matrix of its own, which must be small beside its rows.
    count = min(fitting.pass_work(length, p) / _BLOCK_WORK, max(length / (6 * p), 2), _MAX_BLOCKS)
    even = max(int(count) // 2 * 2, 1)
    return tuple(slices(length, ROW_MULTIPLE * -(-length // (ROW_MULTIPLE * even))))


@dataclass(frozen=True, eq=False)
class Design:
    """Working columns, and the way back from their coefficients ``beta`` to the user's.

    Vectors over the rows have a padded length, and the padding has frequency 0.
    """

    data: Dataset
    scales: ColumnScales
    center: Floats  # What was taken from each predictor and from the response,
    unit: Floats  # and what each was then divided by.
    columns: Floats  # The p working columns and then the response, each one row of this array.
    freq: Floats
    clipped: bool = False  # Whether a value was cut at the limit.
    basis: Floats | None = None  # Standardised columns times this are the working ones.
    level_support: LevelSupport | None = None  # How thinly the rows cover any discrete columns.
    levels: Levels | None = None  # If a factor is absorbed. The columns are then centred by level.
    factor: LargeFactor | None = None  # If many of the columns are the dummies of one factor.

    @cached_property
    def p(self) -> int:
        """The number of coefficients, without the effects of absorbed levels."""
        return len(self.columns) - 1

    @property
    def y_unit(self) -> float:
        """One working unit of the residuals and of their scale, in the user's units."""
        return float(self.unit[-1]) * self.data.source.precision_unit

    @cached_property
    def pass_seconds(self) -> float:
        """About how long it takes to form the normal equations."""
        return fitting.pass_work(len(self.freq), self.p) / OPERATIONS_PER_SECOND

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """The blocks into which a pass over the rows is cut."""
        return _row_blocks(len(self.freq), self.p)

    @cached_property
    def support(self) -> float:
        """About how many rows decide the least well supported coefficient."""
        levels = self.level_support
        thinnest = np.inf if levels is None else levels.effective_rows.min()
        return float(max(min((self.data.n - self.data.n_levels) / self.p, thinnest), 1))

    def over_blocks(
        self, function: Callable[[slice], Outcome], share: float = 1.0
    ) -> list[Outcome]:
        """Apply a function to each block of rows. It costs about this ``share`` of a full pass."""
        return run_on_threads(function, self.blocks, share * self.pass_seconds)

    def over_rows(self, function: Callable[[slice], Floats], share: float = 1.0) -> Floats:
        """The same for a function with a value for each row."""
        parts = self.over_blocks(function, share)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def residuals(self, beta: Floats) -> Floats:
        """The working residuals."""
        out = aligned(len(self.freq), np.float64)
        fitting.residuals(self.columns, beta, out)
        return out

    @property
    def response(self) -> Floats:
        """The working response, before any centring by level."""
        return (self.columns if self.levels is None else self.levels.uncentred)[-1, :]

    def fitted(self, betas: Floats, rows: slice) -> Floats:
        """The working fitted values, along the last axis.

        With absorbed levels, ``betas`` holds the slopes and then the effects.
        """
        if self.levels is None:
            return betas @ self.columns[:-1, rows]
        effects = self.levels.by_row(betas[..., self.p :])[..., rows]
        return betas[..., : self.p] @ self.levels.uncentred[:-1, rows] + effects

    def with_effects(self, beta: Floats) -> Floats:
        """The slopes, and then the effects of any absorbed levels."""
        return beta if self.levels is None else np.append(beta, self.levels.effects(beta))

    def within(
        self, weights: Floats | None, beta: Floats | None = None, effects: Floats | None = None
    ) -> "Design":
        """The design with any absorbed levels centred on their weighted means; on 0 for None.

        If ``effects`` are given, the response is centred so that they go with ``beta``.
        """
        if self.levels is None:
            return self
        if weights is None:
            means = np.zeros_like(self.levels.means)
        else:
            means = self.levels.weighted_means(self.freq * weights)
        if effects is not None and beta is not None:
            means[:, -1] = effects + means[:, :-1] @ beta
        levels = replace(self.levels, means=means)
        return replace(self, columns=levels.centred_columns(), levels=levels)

    def equations(self, weights: Floats | None, weighted_residuals: Floats | None) -> GramBuffer:
        """X'WX and X' times the second vector, by frequency. None stands for 1 and for 0."""
        sums = GramBuffer(self.p)
        fitting.update_equations(self.columns, self.freq, weights, weighted_residuals, sums.values)
        return sums

    def gram(self, weights: Floats | None = None) -> Floats:
        """X'WX, by frequency."""
        return self.equations(weights, None).gram

    def least_squares(self, weights: Floats, start: Floats) -> tuple[Floats, float]:
        """The weighted fit, found as a step from ``start``, and its smallest relative pivot."""
        beta, buffer = start.copy(), GramBuffer(self.p).values
        return beta, fitting.step_by_weights(self.columns, self.freq, weights, beta, buffer)

    def quadratic_form(self, matrix: Floats) -> Floats:
        """The value of x' matrix x for each working row x."""
        square, out = np.ascontiguousarray(matrix), aligned(len(self.freq), np.float64)

        def write(rows: slice) -> None:
            if self.p <= _NARROW:
                fitting.quadratic_form(self.columns, square, rows.start, rows.stop, out)
            else:
                X = self.columns[:-1, rows]
                np.einsum("ji,ji->i", square @ X, X, out=out[rows])

        self.over_blocks(write)
        return out

    def take(self, rows: Indices, weights: Floats | None = None) -> "Design":
        """Some of the rows, in the same coordinates, and without any levels absorbed."""
        # Rows are quicker to pick out of X than out of the columns.
        sample = self.with_rows(self.data.take(rows, weights))
        support = self.level_support and find_level_support(sample.data, self.scales)
        return replace(sample, level_support=support)

    def with_rows(self, data: Dataset) -> "Design":
        """Other rows of the same columns, in the same coordinates."""
        design = standardize(data, self.scales, self.center, self.unit)
        if self.basis is not None:
            design.columns[:-1] = self.basis.T @ design.columns[:-1]
        return replace(design, basis=self.basis)

    def triangle(self, row_factor: Callable[[slice], Floats]) -> Floats:
        """R of the QR factorization of the rows, each times its factor and root frequency."""
        R = np.zeros((self.p, self.p))
        for rows in slices(len(self.freq), max(8192, 4 * self.p)):
            raise_if_cancelled()
            block = self.columns[:-1, rows] * (row_factor(rows) * np.sqrt(self.freq[rows]))
            R = qr(np.vstack([R, block.T]), mode="r", check_finite=False)[0][: self.p]
        return R / math.sqrt(self.data.n)

    def rotated(self, R: Floats, in_place: bool = False) -> "Design":
        """The design X R^-1, whose coefficients are R beta."""
        change = invert_triangle(R)
        basis = change if self.basis is None else self.basis @ change

        def rotate(old: Floats) -> Floats:
            new = old if in_place else aligned_rows(*old.shape)
            new[-1] = old[-1]
            for rows in slices(old.shape[1], 8192):
                new[:-1, rows] = change.T @ old[:-1, rows]
            return new

        levels = self.levels
        if levels is not None:
            means = np.ascontiguousarray(rotate(levels.means.T).T)
            levels = replace(levels, uncentred=rotate(levels.uncentred), means=means)
        return replace(self, columns=rotate(self.columns), basis=basis, levels=levels)

    @cached_property
    def to_user(self) -> tuple[Floats, Floats]:
        """A matrix and units such that a change in beta changes coef by units * (matrix @ it)."""
        matrix, (*x_units, y_unit) = np.eye(self.p), self.unit.tolist()
        # Python's floats overflow to infinity without a warning.
        units = np.array([y_unit / unit for unit in [1.0] * self.data.intercept + x_units])
        if self.data.intercept:
            matrix[0, 1:] = -self.center[:-1] / self.unit[:-1]
        return (matrix if self.basis is None else matrix @ self.basis), units

    def coef(self, beta: Floats) -> Floats:
        """The user's coefficients, along the last axis."""
        matrix, units = self.to_user
        coef = (beta @ matrix.T) * units
        if self.data.intercept:
            coef[..., 0] += self.center[-1]
        return coef

    def beta(self, coef: Floats) -> Floats:
        """The working coefficients for the user's."""
        matrix, units = self.to_user
        shifted = coef.copy()
        if self.data.intercept:
            shifted[0] -= self.center[-1]
        beta: Floats = solve_triangular(matrix, shifted / units)
        return beta

    def working_rows(self, X: Floats, codes: Indices | None = None) -> Floats:
        """New rows of predictors, at these absorbed levels, in the working coordinates."""
        rows = np.ones((len(X), self.p))
        rows[:, self.data.intercept :] = (X - self.center[:-1]) / self.unit[:-1]
        rows = rows if self.basis is None else rows @ self.basis
        return rows if self.levels is None else rows - self.levels.means[codes, :-1]

    def predict(self, beta: Floats, X: Floats, codes: Indices | None = None) -> Floats:
        """Predictions without the offset. Centring first keeps the digits of large predictors."""
        standard = beta if self.basis is None else self.basis @ beta
        offset = int(self.data.intercept)
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = standard[offset:] * self.to_user[1][offset:]
            level = self.center[-1] + self.unit[-1] * standard[0] if offset else 0.0
            if self.levels is not None:
                effects = typical_for_lost(self.levels.effects(beta), self.data.level_sizes == 0)
                level = self.center[-1] + self.unit[-1] * effects[codes]
            prediction: Floats = (X - self.center[:-1]) @ slopes + level
        return prediction

    def user_residuals(self, working: Floats, rows: Indices | slice) -> Floats:
        """Working residuals of some rows, along the last axis, in the units of y."""
        residuals: Floats = self.unit[-1] * working
        return residuals if self.data.row_scale is None else residuals / self.data.row_scale[rows]

    def user_fitted(self, working: Floats, rows: Indices | slice) -> Floats:
        """Working fitted values of some rows as predictions of y, with the offset."""
        with np.errstate(over="ignore"):
            fitted: Floats = self.user_residuals(working, rows) + self.center[-1]
        return fitted if self.data.offset is None else fitted + self.data.offset[rows]

    def mean_fit(self, values: Floats, weights: Floats) -> Floats | float:
        """The weighted fit of the intercept alone to working values; 0 without an intercept."""
        if not self.data.has_constant:
            return 0.0
        # It varies only with the precision weights.
        constant = self.columns[0] if self.levels is None else self.levels.constant
        weighted = weights * constant
        mass = weighted.dot(constant)
        return constant * (weighted.dot(values) / mass) if mass > 0 else 0.0

    def require_unclipped(
        self, method: str, cure: str = "use fit_mm, which treats it as an outlier"
    ) -> None:
        """Estimators that give every row some weight cannot take values beyond the limit."""
        if self.clipped:
            values = np.column_stack([self.data.X, self.data.target])
            far = np.abs(values / 2 - self.center / 2) / (LIMIT / 4) > self.unit
            row, j = np.argwhere(far)[0]
            name = (*self.data.predictors, self.data.source.response)[j]
            raise ValueError(
                f"Row {self.data.rows[row]} of {name!r} "
                f"holds {values[row, j]:g}, too large beside the other values for {method}, whose "
                f"sums would overflow. Remove it, or {cure}."
            )


def standardize(data: Dataset, scales: ColumnScales, center: Floats, unit: Floats) -> Design:
    """The design whose columns have lost ``center`` and are over ``unit``."""
    length = padded_length(data.n_rows)
    out = aligned_rows(data.p + 2, length)
    given = data.X, data.target, data.weights, center, unit, LIMIT
    clipped = run_on_threads(
        lambda rows: fitting.standardize(*given, rows.start, rows.stop, out),
        _row_blocks(length, data.p),
        seconds=20 * out.size / OPERATIONS_PER_SECOND,
    )
    if data.row_scale is not None:
        scaled = out[:-1, : data.n_rows]
        np.clip(scaled * data.row_scale, -LIMIT, LIMIT, out=scaled)
    return Design(data, scales, center, unit, out[:-1], out[-1], any(clipped))
