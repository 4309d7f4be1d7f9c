"""Tests of a smaller model against a larger one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from scipy.linalg import null_space

from robstat._engine import Solution, invert, linearize, require_scale
from robstat._util import Floats, Result, Table, check_choice
from robstat.regression import (
    RegressionFit,
    at_scale,
    check_same_rows,
    require_smooth,
    solution_of,
    working_covariance,
)

__all__ = ["NestedTest", "compare_nested"]


@dataclass(frozen=True, eq=False, repr=False)
class NestedTest(Result):
    """What `compare_nested` returns.

    Attributes
    ----------
    statistic : float
        Chi-squared if the smaller model is true.
    df : int
        The number of extra coefficients in the larger model.
    pvalue : float
        A small value speaks for the larger model.
    method : str
        ``"wald"`` or ``"deviance"``.
    """

    statistic: float
    df: int
    pvalue: float
    method: str

    def _table(self) -> Table:
        columns = {"statistic": [self.statistic], "df": [self.df], "p": [self.pvalue]}
        return Table("Test of nested models", [self.method], columns)


def _embedding(small: Solution, large: Solution) -> Floats:
    """The small model's working columns as combinations of the large one's."""
    inner, outer = (solution.design.columns[:-1].T for solution in (small, large))
    sizes = np.abs(outer).max(axis=1, initial=1.0, keepdims=True)
    inner, outer = inner / sizes, outer / sizes
    combinations: Floats = np.linalg.lstsq(outer, inner)[0]
    misfit = np.abs(inner - outer @ combinations).max(axis=0)
    if inner.shape[1] >= outer.shape[1] or (misfit > 1e-6 * np.abs(inner).max(axis=0)).any():
        raise ValueError(
            "The models are not nested: small must have fewer coefficients than large, and each "
            "of its columns must be a column of large, or a combination of them."
        )
    return combinations


def _wald(small: Solution, large: RegressionFit, embedding: Floats) -> float:
    solution = solution_of(large)
    design = solution.design
    restrictions = null_space(embedding.T, rcond=1e-13).T
    beta = solution.beta
    if design.data.intercept and not small.data.intercept:
        beta = beta - design.beta(np.zeros(design.p))  # The centring of y is not part of small.
    inverse, undetermined = invert(restrictions @ working_covariance(large) @ restrictions.T)
    if undetermined.size or not np.isfinite(large.stderr[design.data.estimated]).all():
        raise ValueError(
            "The covariance of the extra coefficients is singular, so there is no Wald test. "
            "Too few rows or clusters bear on them."
        )
    return float(restrictions @ beta @ inverse @ restrictions @ beta)


def _deviance(small: Solution, solution: Solution) -> float:
    require_smooth(solution, "The deviance test")
    if solution.design.data.clusters is not None:
        raise ValueError("The deviance test takes the rows as independent; use method='wald'.")
    at = solution.terms()
    refit = at_scale(small, solution.score, solution.user_scale, at.weight)
    influence = linearize(solution)
    gain = max(refit.objective - float(solution.design.freq @ at.rho), 0)
    return 2 * gain * influence.mean_dpsi / influence.mean_psi2


def compare_nested(
    small: RegressionFit, large: RegressionFit, *, method: Literal["wald", "deviance"] = "wald"
) -> NestedTest:
    r"""Test whether a larger model is needed.

    The Wald statistic is :math:`b' V^{-1} b` for the extra coefficients b and their covariance V.
    The deviance test refits the small model with the large one's loss and scale, and takes

    .. math:: 2 (\textstyle\sum \rho_\text{small} - \sum \rho_\text{large})
              \operatorname{mean}(\psi') / \operatorname{mean}(\psi^2)

    Both are referred to :math:`\chi^2`. Only the Wald test allows unequal variances and clusters.
    Both reject too often in modest samples: 7% to 8% of the time at the 5% level, with 200 rows.

    Parameters
    ----------
    small, large : RegressionFit
        Fits to the same rows, with the columns of `small` among, or combinations of, those of
        `large`.
    method : {"wald", "deviance"}
        The test.

    Returns
    -------
    NestedTest
        The statistic, its degrees of freedom and the p-value.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 4.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> test = rs.compare_nested(rs.fit_mm(X[:, :2], y), rs.fit_mm(X, y))
    >>> test.df, round(test.pvalue, 3)
    (1, 0.106)
    """
    check_choice("method", method, ("wald", "deviance"))
    inner, outer = solution_of(small, "small"), solution_of(large, "large")
    check_same_rows(inner.data, outer.data, "small and large")
    if not np.array_equal(inner.data.target, outer.data.target):
        raise ValueError("The models are not nested: small and large must have the same offset.")
    embedding = _embedding(inner, require_scale(outer, "A test"))
    statistic = _wald(inner, large, embedding) if method == "wald" else _deviance(inner, outer)
    df = outer.data.p - inner.data.p
    return NestedTest(statistic, df, float(scipy.special.chdtrc(df, statistic)), method)
