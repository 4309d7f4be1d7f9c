"""Cerioli's (2010) p-values for the rows, which hold with few rows for each column.

A generous cut-off on the first stage's distances keeps nearly every regular row. The distances from
the mean and covariance of those rows then have known distributions: Beta for a row that was kept,
and F for another.

With few rows for each column, that cut-off still leaves out too many: 9% at 50 x 10 for the MCD.
They then look far, for having been chosen so. There, those that the test does not flag are taken
back, and the test is made again.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from robstat._engine import Design
from robstat._kernels import padded
from robstat._util import Flags, Floats
from robstat.multivariate._geometry import Flat, Geometry, moments
from robstat.multivariate._normal import chi2_quantile, consistency
from robstat.multivariate._scatter import Scatter

KEPT_SHARE = 0.975

_FEW_ROWS_PER_COLUMN = 10


def mcd_freedom(n: float, p: int, h: float) -> float:
    """Hardin and Rocke's (2005) degrees of freedom of the raw MCD."""
    a = h / n
    if a > 1 - 1e-9:
        return n - 1
    q, K = chi2_quantile(p, a), consistency(p, a)
    P2, P4 = float(scipy.special.chdtr(p + 2, q)), float(scipy.special.chdtr(p + 4, q))
    b1, b2 = P4 / P2, 0.5 - (P4 + (a - P2) * q / p) / (2 * P2)
    b3 = b1 - p * b2
    variance = a * b1**2 * ((1 - a) * (K * q / p - 1) ** 2 - 1)
    variance += P4 * K**2 * (3 * b3**2 + (p + 2) * b2 * (b1 + b3))
    small_sample = math.exp(0.725 - 0.00663 * p - 0.078 * math.log(n))
    return 2 * n * (a * b1 * b3) ** 2 * small_sample / variance


def smooth_freedom(n: float, p: int, efficiency: float) -> float:
    """The same for a scatter whose shape has this efficiency."""
    return efficiency * (n - 1)


def first_cutoff(p: int, freedom: float) -> float:
    """The squared distance that holds most regular rows, under a scatter of this freedom."""
    freedom = max(freedom, p + 1)  # The approximation has no quantile for less.
    rest = freedom - p + 1
    return p * freedom / rest * float(scipy.special.fdtri(p, rest, KEPT_SHARE))


@dataclass(frozen=True, eq=False)
class OutlierTest:
    """The rows that the first stage keeps, and their mean and covariance."""

    geometry: Geometry
    kept: Flags
    count: float

    @classmethod
    def of(cls, scatter: Scatter) -> "OutlierTest":
        """From a fit's first stage."""
        design, first = scatter.design, scatter.first_stage
        if isinstance(first, Flat):
            return cls._on_plane(design, first)
        cutoff = first_cutoff(first.rank, scatter.freedom)
        test = cls._keeping(design, first.distances[: design.data.n_rows] <= math.sqrt(cutoff))
        if design.data.n >= _FEW_ROWS_PER_COLUMN * first.rank or isinstance(test.geometry, Flat):
            return test
        distances = test.geometry.distances[: design.data.n_rows]
        return cls._keeping(design, test.kept | (distances <= math.sqrt(test.cutoff_for_new_rows)))

    @classmethod
    def _on_plane(cls, design: Design, flat: Flat) -> "OutlierTest":
        return cls(flat, flat.on_plane, float(design.freq[: len(flat.on_plane)] @ flat.on_plane))

    @classmethod
    def _keeping(cls, design: Design, kept: Flags) -> "OutlierTest":
        geometry = moments(design, padded(kept))
        if isinstance(geometry, Flat):
            return cls._on_plane(design, geometry)
        count = float(design.freq[: len(kept)] @ kept)
        return cls(geometry.times(consistency(geometry.rank, KEPT_SHARE)), kept, count)

    @property
    def cutoff_for_new_rows(self) -> float:
        """The squared distance past which a row that was not kept has a p-value under 0.025."""
        p, w = self.geometry.rank, self.count
        quantile = float(scipy.special.fdtri(p, w - p, KEPT_SHARE)) if p else 0.0
        return quantile * (w * w - 1) * p / (w * (w - p))

    def pvalues(self, distances: Floats, kept: Flags) -> Floats:
        """For rows at these distances from `geometry`."""
        p, w, squares = self.geometry.rank, self.count, np.square(distances)
        pvalues = np.isfinite(distances) * 1.0
        if p == 0:
            return pvalues
        if w > p + 1:  # Or else the kept rows are all equally far.
            shares = np.minimum(squares[kept] * w / (w - 1) ** 2, 1)
            pvalues[kept] = scipy.special.betainc((w - p - 1) / 2, p / 2, 1 - shares)
        ratios = squares[~kept] * w * (w - p) / ((w * w - 1) * p)
        pvalues[~kept] = scipy.special.fdtrc(p, max(w - p, 1), ratios)
        return pvalues
