"""Tau regression: high breakdown and high efficiency from a single objective."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import scipy
from numpy.typing import ArrayLike

from robstat._engine import (
    MAX_ITER,
    TOL,
    Covariance,
    Design,
    Estimator,
    Solution,
    Starts,
    Stopping,
    check_covariance,
    find_minima,
    read_design,
    settle_exact,
    tau_objective,
)
from robstat._parallel import parallel
from robstat._util import (
    Collinear,
    Data,
    Floats,
    NanPolicy,
    Rng,
    Workers,
    check_number,
    shared_docs,
)
from robstat.losses import Biweight, Loss
from robstat.regression.fit import RegressionFit, run

__all__ = ["fit_tau"]

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True)
class _Blend(Loss):
    """The loss whose M equation a tau fit solves."""

    robust: Loss
    efficient: Loss
    share: float

    def _blend(self, first: Value, second: Value) -> Value:
        return self.share * first + (1 - self.share) * second

    def rho(self, t: ArrayLike) -> Floats:
        return self._blend(self.robust.rho(t), self.efficient.rho(t))

    def psi(self, t: ArrayLike) -> Floats:
        return self._blend(self.robust.psi(t), self.efficient.psi(t))

    def _terms(self, t: Floats) -> Floats:
        return self._blend(self.robust._terms(t), self.efficient._terms(t))

    def _knots(self) -> tuple[float, ...]:
        return self.robust._knots() + self.efficient._knots()

    @property
    def _mean_weight(self) -> float:
        return self._blend(self.robust._mean_weight, self.efficient._mean_weight)

    @property
    def _mean_psi_t(self) -> float:
        return self._blend(self.robust._mean_psi_t, self.efficient._mean_psi_t)


@lru_cache(maxsize=64)
def _second_loss(robust: Biweight, efficiency: float) -> Biweight:
    """The biweight that gives the tau-estimator this efficiency at the normal."""
    if (robust.breakdown, efficiency) == (0.5, 0.95):
        return Biweight(6.08)  # The published constant, for 95.1%. Solving would give 6.04.

    def gap(c: float) -> float:
        second = Biweight(c)
        ratio = (2 * second._expect(second.rho) - second._mean_psi_t) / robust._mean_psi_t
        return _Blend(robust, second, ratio / (1 + ratio)).efficiency - efficiency

    if not gap(robust.c) < 0 < gap(100.0):
        raise ValueError(
            f"At breakdown={robust.breakdown:g}, efficiency must be between "
            f"{robust.efficiency:.3f} and 0.9999; got {efficiency:g}."
        )
    return Biweight(scipy.optimize.brentq(gap, robust.c, 100.0, xtol=1e-10))


@dataclass(frozen=True)
class TauEstimator(Estimator):
    """Yohai and Zamar's estimator."""

    robust: Loss
    efficient: Loss
    starts: Starts
    stopping: Stopping
    name = "tau"
    has_fast_bootstrap = False

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        objective = tau_objective(design, self.robust, self.efficient)
        best = find_minima(design, objective, self.starts, self.stopping)[0]
        tau = design.y_unit * best.value
        score = _Blend(self.robust, self.efficient, best.mix)
        solution = Solution.at(
            best, self, objective=tau * tau, loss=self.efficient, score=score, step=objective
        )
        return settle_exact(solution, objective.max_outliers)

    def advice_on_exact_fit(self, breakdown: float) -> str:
        """At a very low breakdown point, the S-scale alone is more efficient than tau's default."""
        return (
            f"breakdown={breakdown}" if breakdown >= 0.2 else super().advice_on_exact_fit(breakdown)
        )


@shared_docs
def fit_tau(
    X: Data,
    y: Data,
    *,
    efficiency: float = 0.95,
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
    r"""Fit a tau regression, which minimises a scale that is both robust and efficient.

    With :math:`s` the M-scale under one biweight, reported as ``scale``, and :math:`\chi_2` a
    wider biweight, the ``objective`` is

    .. math:: s^2 \, \frac{1}{n} \sum_i \chi_2(r_i / s)

    A tight cluster of leverage points can win this objective from about 35% of the rows,
    where `fit_mm` still holds.

    Parameters
    ----------
    $xy
    $efficiency
    $breakdown
    $data
    $search
    $solve
    $cov

    Returns
    -------
    RegressionFit
        The fit. Its ``loss`` is the wider biweight.

    References
    ----------
    Yohai and Zamar (1988), *Journal of the American Statistical Association* 83, 406–413.

    Examples
    --------
    >>> fit = rs.fit_tau(*rs.datasets.load_xy("telef"))
    >>> fit.coef.round(1), fit.loss
    (array([-5.3,  0.1]), Biweight(c=6.08))
    """
    check_covariance(covariance, clusters)
    robust = Biweight.for_breakdown(breakdown)
    efficient = _second_loss(robust, check_number("efficiency", efficiency, 0, 1))
    estimator = TauEstimator(robust, efficient, Starts.of(n_starts, rng), Stopping(max_iter, tol))
    with parallel(workers):
        design = read_design(
            X, y, intercept, weights, nan_policy, collinear, offset, precision_weights, clusters
        )
        return run(estimator, design, covariance)
