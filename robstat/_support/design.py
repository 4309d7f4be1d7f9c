"""The working design: centred, scaled and well conditioned, laid out as the kernels want it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.linalg import qr, solve_triangular

from robstat._kernels import fitting
from robstat._kernels.specs import ROW_MULTIPLE, aligned, aligned_rows, padded_length
from robstat._support.collinearity import check_rank
from robstat._support.dataset import Dataset
from robstat._support.lazy import cached_property
from robstat._support.standardize import Frame, Rarity, find_frame, find_rarity, typical_rows
from robstat._support.types import Floats, Indices
from robstat._support.workers import SERIAL, Team, checkpoint, spans

Outcome = TypeVar("Outcome")

# Working values are cut here, so that their products stay finite.
LIMIT = 1e100

# Under these relative pivots, normal equations lose too many digits in single and in double
# precision, and the columns are replaced by orthogonal ones from a QR factorization.
SINGLE_PIVOT = 1e-3
DOUBLE_PIVOT = 1e-7

_CHUNK_WORK = 4e6
_MAX_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class Design:
    """Working columns, and the way back from their coefficients ``beta`` to the user's.

    Vectors over the rows have the padded length of the columns. Padding has frequency 0.
    """

    data: Dataset
    columns: Floats  # p columns of the design and the response, each one row of this array.
    freq: Floats
    frame: Frame
    center: Floats
    unit: Floats
    basis: Floats | None = None  # Standardised columns times this are the working ones.
    clipped: bool = False

    @property
    def p(self) -> int:
        """The number of coefficients."""
        return len(self.columns) - 1

    @property
    def y_unit(self) -> float:
        """One working unit of the response, in the user's units."""
        return float(self.unit[-1])

    @cached_property
    def bounds(self) -> Indices:
        """Edges of the chunks of rows that threads share. They depend on the data's shape alone."""
        length = self.columns.shape[1]
        count = min(int(length * self.p * (self.p / 2 + 20) / _CHUNK_WORK), _MAX_CHUNKS)
        count = max(min(count - count % 2, length // ROW_MULTIPLE), 1)
        edges = [length // ROW_MULTIPLE * k // count * ROW_MULTIPLE for k in range(count + 1)]
        return np.array(edges, np.intp)

    @cached_property
    def rarity(self) -> Rarity | None:
        """How thinly the rows cover the discrete columns, if there are any."""
        return find_rarity(self.data, self.frame)

    @cached_property
    def support(self) -> float:
        """About how many rows decide the least well supported coefficient."""
        thinnest = np.inf if self.rarity is None else self.rarity.effective_rows.min()
        return float(max(min(self.data.n / self.p, thinnest), 1))

    def over_chunks(
        self, function: Callable[[slice], Outcome], team: Team = SERIAL
    ) -> list[Outcome]:
        """Apply a function to each chunk of rows."""
        edges = self.bounds.tolist()
        return team.share(lambda k: function(slice(edges[k], edges[k + 1])), len(edges) - 1)

    def residuals(self, beta: Floats) -> Floats:
        """The working residuals."""
        out = aligned(len(self.freq), np.float64)
        fitting.residuals(self.columns, beta, 0, len(out), out)
        return out

    def equations(self, weights: Floats | None, pull: Floats | None) -> Floats:
        """X'WX in the first p rows of the result, and X' pull in the next; by frequency.

        The last two rows are solver scratch.
        """
        sums = np.zeros((self.p + 3, self.p))
        fitting.update_equations(self.columns, self.freq, weights, pull, 0, len(self.freq), sums)
        fitting.symmetrize(sums)
        return sums

    def least_squares(self, weights: Floats, residuals: Floats) -> tuple[Floats, float]:
        """The weighted fit to ``residuals``, and its smallest relative pivot."""
        sums = self.equations(weights, weights * residuals)
        pivot = fitting.solve_equations(sums)
        return sums[self.p], pivot

    def quadratic_form(self, matrix: Floats) -> Floats:
        """The value of x' matrix x for each working row x."""

        def chunk(rows: slice) -> Floats:
            X = self.columns[:-1, rows]
            form: Floats = np.einsum("ji,ji->i", matrix @ X, X)
            return form

        return np.concatenate(self.over_chunks(chunk))

    def take(self, rows: Indices, weights: Floats | None = None) -> "Design":
        """Some of the rows, in the same coordinates."""
        data = self.data.take(rows, weights)
        columns = aligned_rows(self.p + 1, padded_length(len(rows)))
        columns[:, : len(rows)], columns[:, len(rows) :] = self.columns.take(rows, axis=1), 0
        return replace(self, data=data, columns=columns, freq=_frequencies(data))

    def triangle(self, row_factor: Callable[[slice], Floats]) -> Floats:
        """R of the QR factorization of the rows, each times its factor and root frequency."""
        R = np.zeros((self.p, self.p))
        for span in spans(len(self.freq), max(8192, 4 * self.p)):
            checkpoint()
            rows = slice(span.start, span.stop)
            block = self.columns[:-1, rows] * (row_factor(rows) * np.sqrt(self.freq[rows]))
            R = qr(np.vstack([R, block.T]), mode="r", check_finite=False)[0][: self.p]
        return R / math.sqrt(self.data.n)

    def rotated(self, R: Floats, in_place: bool = False) -> "Design":
        """The design X R^-1, whose coefficients are R beta."""
        columns = self.columns if in_place else aligned_rows(*self.columns.shape)
        columns[-1] = self.columns[-1]
        change = solve_triangular(R, np.eye(self.p))
        for span in spans(len(self.freq), 8192):
            rows = slice(span.start, span.stop)
            columns[:-1, rows] = change.T @ self.columns[:-1, rows]
        basis = change if self.basis is None else self.basis @ change
        return replace(self, columns=columns, basis=basis)

    @cached_property
    def to_user(self) -> tuple[Floats, Floats]:
        """A matrix and units such that a change in beta changes coef by units * (matrix @ it)."""
        matrix = np.eye(self.p)
        units = np.full(self.p, self.y_unit)
        with np.errstate(over="ignore"):
            units[self.data.intercept :] /= self.unit[:-1]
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

    def working_rows(self, X: Floats) -> Floats:
        """New rows of predictors in the working coordinates."""
        rows = np.ones((len(X), self.p))
        rows[:, self.data.intercept :] = (X - self.center[:-1]) / self.unit[:-1]
        return rows if self.basis is None else rows @ self.basis

    def predict(self, beta: Floats, X: Floats) -> Floats:
        """Predictions in the user's units. Centring first keeps the digits of large predictors."""
        standard = beta if self.basis is None else self.basis @ beta
        offset = int(self.data.intercept)
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = standard[offset:] * self.to_user[1][offset:]
            level = self.center[-1] + self.y_unit * standard[0] if offset else 0.0
            prediction: Floats = (X - self.center[:-1]) @ slopes + level
        return prediction

    def require_unclipped(self, method: str) -> None:
        """Estimators that give every row some weight cannot take values beyond the limit."""
        if self.clipped:
            values = np.column_stack([self.data.X, self.data.y])
            far = np.abs(values / 2 - self.center / 2) / (LIMIT / 4) > self.unit
            row, j = np.argwhere(far)[0]
            raise ValueError(
                f"Row {self.data.rows[row]} of {(*self.data.predictors, self.data.response)[j]!r} "
                f"holds {values[row, j]:g}, too large beside the other values for {method}, whose "
                "sums would overflow. Remove it, or use fit_mm, which treats it as an outlier."
            )


def _frequencies(data: Dataset) -> Floats:
    freq = aligned(padded_length(data.n_rows), np.float64)
    freq[: data.n_rows], freq[data.n_rows :] = 1 if data.weights is None else data.weights, 0
    return freq


def _shrinkage(columns: Floats) -> Floats:
    """Factors that pull far rows in, so that outliers do not decide the conditioning."""
    factors: Floats = 1 / np.abs(columns).max(axis=0, initial=2.0)
    return factors


def smallest_pivot(gram: Floats) -> float:
    """The least share of a diagonal entry that Cholesky retains; 0 if not positive definite."""
    sums = np.empty((len(gram) + 3, len(gram)))
    return fitting.invert(gram, sums, sums[:0])


def build_design(data: Dataset, team: Team = SERIAL) -> Design:
    """Standardise the data, and check that its columns are independent."""
    data.check_size()
    sample = typical_rows(data)
    frame = find_frame(data, sample)
    if data.intercept:
        center, unit = frame.median, frame.spread
    else:
        center, unit = np.zeros_like(frame.median), np.maximum(frame.spread, np.abs(frame.median))
    freq = _frequencies(data)
    columns = aligned_rows(data.p + 1, len(freq))
    design = Design(data, columns, freq, frame, center, unit)

    def fill(rows: slice) -> bool:
        X, y = data.X, data.y
        return fitting.standardize(X, y, center, unit, LIMIT, rows.start, rows.stop, columns)

    if any(design.over_chunks(fill, team)):
        design = replace(design, clipped=True)

    typical = columns[:-1, sample]
    typical = typical * _shrinkage(typical)
    if smallest_pivot(typical @ typical.T) > SINGLE_PIVOT:
        return design
    R = design.triangle(lambda rows: _shrinkage(columns[:-1, rows]))
    check_rank(R, data, np.abs(center[:-1]) / unit[:-1])
    return (
        design if smallest_pivot(R.T @ R) > SINGLE_PIVOT else design.rotated(2 * R, in_place=True)
    )
