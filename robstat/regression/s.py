"""S regression: the fit whose residuals have the smallest M-scale."""

from dataclasses import dataclass

from robstat._engine.design import Design, read_design
from robstat._parallel.workers import Team
from robstat._util.docstrings import shared_docs
from robstat._util.types import Collinear, Data, NanPolicy, Rng, Workers
from robstat.losses import Loss
from robstat.losses._lookup import bounded_loss
from robstat.regression import _objective
from robstat.regression._assemble import run
from robstat.regression._covariance import Covariance, check_covariance
from robstat.regression._descent import MAX_ITER, TOL, Stopping
from robstat.regression._search import Starts, search
from robstat.regression._solution import Solution, settle_exact
from robstat.regression.fit import RegressionFit

__all__ = ["fit_s"]


@dataclass(frozen=True)
class SEstimator:
    """Rousseeuw and Yohai's estimator."""

    loss: Loss
    starts: Starts
    stopping: Stopping

    def __call__(self, design: Design, team: Team) -> Solution:
        """Fit the design."""
        objective = _objective.m_scale(design, self.loss)
        best = search(design, objective, self.starts, self.stopping, team)[0]
        scale = design.y_unit * best.scale
        solution = Solution.at(
            best, "S", objective=scale, loss=self.loss, score=self.loss, step=objective
        )
        return settle_exact(solution, objective.allowance)


@shared_docs
def fit_s(
    X: Data,
    y: Data,
    *,
    loss: str | Loss = "biweight",
    breakdown: float = 0.5,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    n_starts: int = 500,
    rng: Rng = 0,
    workers: Workers = 1,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    covariance: Covariance = "sandwich",
    clusters: Data = None,
) -> RegressionFit:
    r"""Fit an S regression, which minimises a robust scale of the residuals.

    The scale :math:`\sigma`, which is also the ``objective``, solves

    .. math:: \sum_i \chi(r_i / \sigma) = b (n - p), \qquad \chi = \rho / \rho(\infty)

    At 50% breakdown its efficiency is only 29%, so `fit_mm` is the better default. Its 95%
    intervals cover about 89% at 200 rows and three predictors.

    Parameters
    ----------
    $xy
    loss : str or Loss
        A bounded loss. A name is tuned to `breakdown`; an object is used as it is.
    breakdown : float
        The share of outliers to withstand, at most 0.5.
    $data
    $search
    $solve
    $cov

    Returns
    -------
    RegressionFit
        The fit.

    References
    ----------
    Rousseeuw and Yohai (1984), *Robust and Nonlinear Time Series Analysis*, 256–272.
    Salibián-Barrera and Yohai (2006), *J. of Computational and Graphical Statistics* 15, 414–427.

    Examples
    --------
    >>> round(rs.fit_s(*rs.datasets.load_xy("hbk")).scale, 4)
    0.7892
    """
    check_covariance(covariance, clusters)
    estimator = SEstimator(
        bounded_loss(loss, breakdown), Starts.of(n_starts, rng), Stopping(max_iter, tol)
    )
    with Team(workers) as team:
        design = read_design(
            X,
            y,
            team,
            intercept=intercept,
            weights=weights,
            nan_policy=nan_policy,
            collinear=collinear,
            offset=offset,
            precision_weights=precision_weights,
            clusters=clusters,
        )
        return run(estimator, design, covariance, team)
