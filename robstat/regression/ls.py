"""Least squares, for comparison."""

import math

import numpy as np

from robstat._engine.design import Design, read_design
from robstat._parallel.workers import Team
from robstat._util.docstrings import shared_docs
from robstat._util.types import Collinear, Data, Floats, NanPolicy
from robstat.losses._lookup import SQUARED
from robstat.regression import _objective
from robstat.regression._assemble import run
from robstat.regression._covariance import Covariance, check_covariance
from robstat.regression._descent import Minimum, weighted_fit
from robstat.regression._solution import Solution, settle_exact
from robstat.regression.fit import RegressionFit

__all__ = ["fit_ls"]


def residual_sum_of_squares(fit: Minimum, weights: Floats) -> float:
    """In working units, by frequency."""
    return float((fit.design.freq * weights * fit.residuals) @ fit.residuals)


def least_squares(design: Design, team: Team) -> Solution:
    """Fit the design."""
    design.require_unclipped("least squares")
    ones = np.ones(len(design.freq))
    fit = weighted_fit(design, ones)
    squares = residual_sum_of_squares(fit, ones)
    solution = Solution.at(
        fit,
        "LS",
        scale=math.sqrt(squares / (design.data.n - design.p)),
        objective=squares * design.y_unit * design.y_unit,
        loss=SQUARED,
        score=SQUARED,
        step=_objective.at_fixed_scale(SQUARED),
    )
    return settle_exact(solution, 0)


@shared_docs
def fit_ls(
    X: Data,
    y: Data,
    *,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    covariance: Covariance = "classical",
    clusters: Data = None,
) -> RegressionFit:
    r"""Fit by least squares, which one outlier can ruin.

    The ``objective`` is :math:`\sum_i r_i^2`. With `clusters`, the classical covariance gives
    way to the cluster sandwich.

    Parameters
    ----------
    $xy
    $data
    $cov

    Returns
    -------
    RegressionFit
        The fit.

    References
    ----------
    MacKinnon and White (1985), *Journal of Econometrics* 29, 305–325, for ``"hc3"``.

    Examples
    --------
    >>> rs.fit_ls(*rs.datasets.load_xy("telef")).coef.round(2)
    array([-26.01,   0.5 ])
    """
    if clusters is not None and covariance == "classical":
        covariance = "sandwich"
    check_covariance(covariance, clusters)
    with Team():
        design = read_design(
            X,
            y,
            intercept=intercept,
            weights=weights,
            nan_policy=nan_policy,
            collinear=collinear,
            offset=offset,
            precision_weights=precision_weights,
            clusters=clusters,
        )
        return run(least_squares, design, covariance)
