"""SMDM regression: an MM fit, then a scale that allows for the design, then the M step again."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from robstat._engine import (
    MAX_ITER,
    TOL,
    Covariance,
    Design,
    Estimator,
    Leverage,
    Solution,
    Uncertainty,
    at_fixed_scale,
    check_covariance,
    m_estimate,
    model_based_covariance,
    read_design,
    score_moments,
    standardized,
)
from robstat._parallel import parallel
from robstat._util import Collinear, Data, Floats, NanPolicy, Rng, Workers, shared_docs
from robstat.losses import Loss
from robstat.regression.fit import RegressionFit, run
from robstat.regression.mm import MMEstimator, mm_estimator

__all__ = ["fit_smdm"]


@dataclass(frozen=True)
class SMDMEstimator(Estimator):
    """Koller and Stahel's estimator."""

    initial: MMEstimator
    name = "SMDM"
    has_model_based_tests = True

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        mm, loss, stopping = self.initial(design), self.initial.loss, self.initial.initial.stopping
        if mm.is_exact:
            return replace(mm, estimator=self, initial=mm)

        # A residual of high leverage is smaller than its error, by the factor tau.
        kappa, c1, c2 = _constants(loss)
        h = np.minimum(Leverage.of(mm).h, 1)
        tau = (1 + c2 * h) * np.sqrt(1 - c1 * h)
        scale, settled = _design_adaptive_scale(mm, tau, kappa, stopping.max_iter)

        m = m_estimate(mm.design, loss, mm.beta, scale, stopping)
        converged = m.converged and settled and mm.converged
        step = at_fixed_scale(loss)
        return Solution.at(
            m,
            self,
            objective=m.value,
            loss=loss,
            score=loss,
            step=step,
            converged=converged,
            initial=mm,
            residual_spread=tau,
        )

    def own_covariance(self, solution: Solution, kind: str) -> Uncertainty | None:
        """The classical one is the model-based covariance of ``lmrob``."""
        if kind != "classical":
            return None
        mean_psi2, mean_dpsi = score_moments(solution)
        return model_based_covariance(solution, mean_psi2 / mean_dpsi**2)


def _design_adaptive_scale(
    mm: Solution, tau: Floats, kappa: float, max_iter: int
) -> tuple[float, bool]:
    """The sigma at which the sum of tau^2 w(u) (u^2 - kappa) is 0, for u = r / (tau sigma)."""
    residuals, mass, scale = mm.residuals / tau, mm.design.freq * tau**2, mm.scale
    for _ in range(max_iter):
        weights = mass * mm.score._terms(standardized(residuals, scale))[3]
        scale, before = (
            float(np.sqrt((weights * residuals) @ residuals / (kappa * weights.sum()))),
            scale,
        )
        if abs(scale - before) <= 1e-10 * scale:
            return scale, True
    return scale, False


@lru_cache(maxsize=64)
def _constants(loss: Loss) -> tuple[float, float, float]:
    """Kappa, and the c1 and c2 of tau = (1 + c2 h) sqrt(1 - c1 h), for any loss.

    With e and z standard normal, a residual of leverage h behaves like
    R = e - h psi(e) / E[psi'] + z sqrt((h - h^2) / efficiency). Its exact tau makes the mean of
    w(R / tau) ((R / tau)^2 - kappa) vanish, and c2 is fitted to those for h from 0.05 to 0.8.
    """
    kappa, c1 = loss._mean_psi_t / loss._mean_weight, 2 - 1 / loss.efficiency
    (e, e_mass), (z, z_mass) = map(scipy.special.roots_hermitenorm, (100, 40))

    def exact_tau(h: float) -> float:
        own = e - h * loss.psi(e) / loss._mean_psi_t
        R = own[:, None] + z * np.sqrt((h - h * h) / loss.efficiency)

        def equation(tau: float) -> float:
            return float(e_mass @ (loss.weight(R / tau) * ((R / tau) ** 2 - kappa)) @ z_mass)

        return float(scipy.optimize.brentq(equation, 0.2, 2, xtol=1e-7))

    h = np.arange(1, 17) / 20
    tau, root = np.array([exact_tau(each) for each in h]), np.sqrt(1 - c1 * h)
    return kappa, c1, float((h * root) @ (tau - root) / ((h * root) @ (h * root)))


def smdm_estimator(
    loss: str | Loss = "lqq",
    efficiency: float = 0.95,
    n_starts: int = 500,
    rng: Rng = 0,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> SMDMEstimator:
    """Check and tune the options of `fit_smdm`."""
    initial = mm_estimator(loss, efficiency, 0.5, None, n_starts, rng, max_iter, tol)
    if initial.loss.efficiency < 0.6:
        raise ValueError(
            f"SMDM needs an efficiency of at least 0.6; got {initial.loss.efficiency:.3g}."
        )
    return SMDMEstimator(initial)


@shared_docs
def fit_smdm(
    X: Data,
    y: Data,
    *,
    loss: str | Loss = "lqq",
    efficiency: float = 0.95,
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
    covariance: Covariance = "classical",
    clusters: Data = None,
) -> RegressionFit:
    r"""Fit an SMDM regression, which keeps its efficiency and its tests with few rows a predictor.

    With many predictors the S-scale is too small, and `fit_mm` discards good rows. This fit goes on
    from the MM fit to the design-adaptive scale, which solves

    .. math:: \sum_i \tau_i^2 \, w(u_i) (u_i^2 - \kappa) = 0, \qquad u_i = r_i / (\tau_i \sigma)

    where :math:`\tau_i` allows for row i's leverage, and then repeats the M step at that scale. The
    defaults are those of ``lmrob(setting="KS2014")`` in R's robustbase. The classical covariance
    assumes equal variances; pass ``"hc2"`` if they may differ. With `clusters`, HC2 is the default.

    Parameters
    ----------
    $xy
    loss : str or Loss
        A bounded loss, as for `fit_mm`. One that redescends slowly suits best.
    $efficiency
    $data
    $search
    $solve
    $cov

    Returns
    -------
    RegressionFit
        The fit, with the MM fit as ``initial``.

    References
    ----------
    Koller and Stahel (2011), *Computational Statistics & Data Analysis* 55, 2504–2515.

    Examples
    --------
    >>> fit = rs.fit_smdm(*rs.datasets.load_xy("stackloss"))
    >>> fit.coef.round(2), round(fit.scale, 2)
    (array([-41.69,   0.84,   0.93,  -0.13]), 2.88)
    """
    if clusters is not None and covariance == "classical":
        covariance = "hc2"
    check_covariance(covariance, clusters)
    estimator = smdm_estimator(loss, efficiency, n_starts, rng, max_iter, tol)
    with parallel(workers):
        design = read_design(
            X, y, intercept, weights, nan_policy, collinear, offset, precision_weights, clusters
        )
        return run(estimator, design, covariance)
