"""Least absolute deviations."""

import math

import numpy as np
import scipy

from robstat._engine import (
    NORMAL_QUARTILE,
    Design,
    Estimator,
    Solution,
    Stopping,
    Uncertainty,
    invert,
    m_estimate,
    quantile_fit,
    read_design,
    settle_exact,
)
from robstat._kernels import fitting
from robstat._parallel import parallel
from robstat._util import Collinear, Data, NanPolicy, shared_docs
from robstat.losses import Absolute, Huber
from robstat.regression.fit import RegressionFit, run

__all__ = ["fit_lad"]

# Gives LAD its robustness weights: 1 within a scale, and falling as 1 / abs(t) beyond.
_SCORE = Huber(1.0)


class LADEstimator(Estimator):
    """The regression median."""

    name = "LAD"
    is_smooth = has_fast_bootstrap = False
    typical_passes = 3  # Its steps are short kernel calls, with Python between them.

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        design.require_unclipped("least absolute deviations")
        rough = m_estimate(design, Huber(0.3), np.zeros(design.p), None, Stopping(30, 0.3))
        design = rough.design
        beta = quantile_fit(design, 0.5, rough.beta)
        residuals = design.residuals(beta)
        # The fit passes through p rows, which say nothing of the scale.
        half = (design.data.n - design.p) / 2
        scale = fitting.largest_kept(residuals, design.freq, half, 1.0) / NORMAL_QUARTILE
        objective = design.y_unit * float(design.freq @ np.abs(residuals))
        solution = Solution(self, design, beta, residuals, scale, objective, Absolute(), _SCORE)
        return settle_exact(solution, half, objective=objective)

    def own_covariance(self, solution: Solution, kind: str) -> Uncertainty:
        """Hendricks and Koenker's covariance, with the Hall–Sheather bandwidth."""
        design = solution.design
        z = scipy.special.ndtri(0.975)
        bandwidth = (z * z * 1.5 / (2 * math.pi) / design.data.n) ** (1 / 3)
        while bandwidth >= 0.5:
            bandwidth /= 2
        low, high = (
            quantile_fit(design, 0.5 + side * bandwidth, solution.beta) for side in (-1, 1)
        )
        gap = (high - low) @ design.columns[:-1]
        apart = gap > 1e-7 * solution.scale  # Where the two fits cross, the density is unknown.
        density = np.divide(2 * bandwidth, gap, out=np.zeros_like(gap), where=apart)
        bread, undetermined = invert(design.gram(density))
        return Uncertainty(bread @ (design.gram() / 4) @ bread, undetermined)


LAD = LADEstimator()


@shared_docs
def fit_lad(
    X: Data,
    y: Data,
    *,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
) -> RegressionFit:
    r"""Fit by least absolute deviations: the regression counterpart of the median.

    Returns an exact minimum of the ``objective`` :math:`\sum_i |r_i|`, one of several if there
    are ties. It resists outliers in the response but not in the predictors. The covariance is
    that of ``se="nid"`` in R's quantreg, and the scale is the MAD of the residuals other than
    the p zeros.

    Parameters
    ----------
    $xy
    $data

    $returns_fit

    References
    ----------
    Hendricks and Koenker (1992), *Journal of the American Statistical Association* 87, 58–68.
    Portnoy and Koenker (1997), *Statistical Science* 12, 279–300.

    Examples
    --------
    >>> round(rs.fit_lad(*rs.datasets.load_xy("stackloss")).objective, 4)
    42.0812
    """
    with parallel():
        design = read_design(
            X, y, intercept, weights, nan_policy, collinear, offset, precision_weights
        )
        return run(LAD, design)
