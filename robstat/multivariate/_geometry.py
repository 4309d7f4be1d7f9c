"""A centre and a scatter matrix: an ellipsoid, which may be flat."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_triangular

from robstat._engine import Design, build_design, invert_triangle, smallest_pivot
from robstat._input import Dataset, Dropped
from robstat._kernels import fitting, padded
from robstat._util import LIMIT, Flags, Floats, cached_property

# Above this relative pivot a Cholesky factor keeps ten digits, and the rows lie on no plane.
_CHOLESKY_PIVOT = 1e-6


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The distance of a working row, with its leading 1, is the length of ``whitening @ row``."""

    design: Design
    whitening: Floats

    @property
    def rank(self) -> int:
        """The number of dimensions."""
        return len(self.whitening)

    @cached_property
    def _from_sphere(self) -> Floats:
        """The standardised centre, and then a lower triangular root of the standardised scatter."""
        basis, matrix = self.design.basis, np.eye(self.design.p)
        matrix[1:] = self.whitening if basis is None else self.whitening @ basis.T
        return invert_triangle(matrix, lower=True)[1:]

    @property
    def center(self) -> Floats:
        """In the user's units, as is all that follows."""
        return self.design.center[:-1] + self.design.unit[:-1] * self._from_sphere[:, 0]

    @property
    def root(self) -> Floats:
        """R, such that the scatter is R R'. Unlike the scatter, it never overflows."""
        return self.design.unit[:-1, None] * self._from_sphere[:, 1:]

    @property
    def log_det(self) -> float:
        """The logarithm of the scatter's determinant."""
        return 2 * float(np.log(np.abs(self.root.diagonal())).sum())

    @cached_property
    def distances(self) -> Floats:
        """Those of the design's rows, padded."""
        out = np.zeros(len(self.design.freq))
        if self.rank:
            fitting.distances(self.design.columns, self.whitening.ravel(), out)
        return out

    def distances_of(self, X: Floats) -> Floats:
        """Those of any rows."""
        with np.errstate(over="ignore"):
            standard = (X - self.design.center[:-1]) / self.design.unit[:-1]
        standard = np.clip(standard, -LIMIT, LIMIT) - self._from_sphere[:, 0]
        coordinates = (
            solve_triangular(self._from_sphere[:, 1:], standard.T, lower=True)
            if self.rank
            else standard.T
        )
        distances: Floats = np.linalg.norm(coordinates, axis=0)
        return distances

    def times(self, factor: float) -> "Ellipsoid":
        """With the scatter multiplied."""
        return replace(self, whitening=self.whitening / np.sqrt(factor))


@dataclass(frozen=True, eq=False)
class Flat:
    """The mean and the singular covariance of the rows on a hyperplane."""

    data: Dataset
    plane: Dropped  # With one relation.
    on_plane: Flags
    within: Ellipsoid  # Of the rows on the plane, in the columns that are independent there.
    center: Floats
    root: Floats
    log_det = -np.inf

    @property
    def rank(self) -> int:
        """The number of dimensions."""
        return self.within.rank

    @property
    def equation(self) -> Floats:
        """The vector (a, b) such that a @ x = b on the plane. The largest entry of a is 1."""
        slopes = self.plane.slopes[:, 0]
        normal = np.where(np.abs(slopes) > 1e-9 * np.abs(slopes).max(), slopes, 0) / self.plane.unit
        normal /= normal[np.abs(normal).argmax()]
        terms = normal * self.center
        is_zero = abs(terms.sum()) < 1e-12 * (
            np.abs(terms).sum() + np.abs(normal) @ self.plane.unit
        )
        return np.asarray(np.append(normal, 0 if is_zero else terms.sum()) + 0.0)

    @cached_property
    def distances(self) -> Floats:
        """Those of the data's rows, padded."""
        return padded(self.distances_of(self.data.X))

    def distances_of(self, X: Floats) -> Floats:
        """Infinite for a row off the plane."""
        inner = self.within.design.data.dropped
        within = self.within.distances_of(X if inner is None else X[:, inner.kept])
        return np.where(self.plane.violated_by(X), np.inf, within)

    def times(self, factor: float) -> "Flat":
        """No factor makes a singular scatter consistent."""
        return self


Geometry: TypeAlias = Ellipsoid | Flat


def triangular_root(rows: Floats) -> Floats:
    """The lower triangular L with L L' = rows' rows, found without squaring."""
    return np.asarray(np.linalg.qr(rows, mode="r")).T


def _independent(data: Dataset, rows: Flags) -> Design:
    """Each row counts twice, since a design wants more rows than it takes to span it."""
    return build_design(data.reweighted(np.where(rows, 2.0, 0.0)), drop=True, tolerance=0)


def _ellipsoid(design: Design, weights: Floats, gram: Floats, ddof: int) -> Ellipsoid:
    if design.clipped and (weights * (np.abs(design.columns) >= LIMIT / 1e20)).any():
        design.require_unclipped("a covariance that counts it", "use a robust scatter")
    if smallest_pivot(gram) > _CHOLESKY_PIVOT:
        R = np.asarray(np.linalg.cholesky(gram), np.float64).T
    else:
        R = design.triangle(lambda rows: np.sqrt(weights[rows])) * np.sqrt(design.data.n)
    inverse = invert_triangle(R).T
    return Ellipsoid(design, inverse[1:] * np.sqrt(design.freq @ weights - ddof))


def find_flat(data: Dataset, rows: Flags) -> Flat | None:
    """If these rows lie on hyperplanes, the fit to the one that holds the most of all the rows."""
    found = _independent(data, rows).data.dropped
    if found is None:
        return None
    planes = [
        replace(found, slopes=found.slopes[:, [k]], constants=found.constants[[k]])
        for k in range(found.slopes.shape[1])
    ]
    plane = min(planes, key=lambda plane: np.count_nonzero(plane.violated_by(data.X)))
    on_plane = rows | ~plane.violated_by(data.X)
    freq = on_plane * (1.0 if data.weights is None else data.weights)
    design = _independent(data, on_plane)
    weights = padded(freq[on_plane] / 2)
    # A far row on the plane would rob the others of every digit.
    design.require_unclipped("the covariance of the rows on a hyperplane", "drop a column")
    within = _ellipsoid(design, weights, design.gram(weights), 1)
    X, freq = data.X[on_plane], freq[on_plane]
    center = X[0] + freq @ (X - X[0]) / freq.sum()
    root = triangular_root((X - center) * np.sqrt(freq / (freq.sum() - 1))[:, None])
    return Flat(data, plane, on_plane, within, center, root)


def moments(design: Design, weights: Floats, ddof: int = 1) -> Geometry:
    """The weighted mean and covariance. The weights multiply the frequencies."""
    gram, data = design.gram(weights), design.data
    if smallest_pivot(gram) <= _CHOLESKY_PIVOT and (
        flat := find_flat(data, weights[: data.n_rows] > 0)
    ):
        return flat
    return _ellipsoid(design, weights, gram, ddof)
