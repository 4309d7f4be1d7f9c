"""LTS and LMS: fit the best h rows, then refit on all rows that agree with them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from robstat._engine import (
    Design,
    Estimator,
    Minimum,
    Solution,
    Starts,
    Stopping,
    Uncertainty,
    find_minima,
    least_squares_covariance,
    narrowest_band,
    read_design,
    settle_exact,
    trimmed_objective,
    weighted_fit,
)
from robstat._kernels import fitting
from robstat._parallel import parallel
from robstat._util import Collinear, Data, NanPolicy, Rng, Workers, check_count, shared_docs
from robstat.losses import SQUARED
from robstat.regression._figures import OUTLIER_CUTOFF
from robstat.regression.fit import RegressionFit, run
from robstat.regression.ls import residual_sum_of_squares

__all__ = ["fit_lms", "fit_lts"]


def _truncated_variance(share: float) -> float:
    """The variance of the central ``share`` of a standard normal."""
    return float(scipy.special.chdtr(3, scipy.special.chdtri(1, 1 - share))) / share


@dataclass(frozen=True)
class _RawEstimator(Estimator):
    """What Rousseeuw's two estimators share."""

    share: float | None  # h / n, so that a refit on fewer rows trims as much.
    starts: Starts
    is_smooth = has_fast_bootstrap = False
    has_narrow_intervals = True

    def _search(self, design: Design, kind: int) -> tuple[float, list[Minimum]]:
        """The number h of rows to fit, and the lowest minima."""
        n, p = design.data.n, design.p
        h = (n + p + 1) // 2 if self.share is None else round(self.share * n)
        h = min(max(h, p + 1), n)
        return h, find_minima(
            design, trimmed_objective(design, h, kind), self.starts, Stopping(max_iter=5000)
        )

    def _solution(self, best: Minimum, h: float, scale: float, objective: float) -> Solution:
        kept = (np.abs(best.residuals) <= best.scale).astype(np.float64)
        solution = Solution.at(
            best, self, scale=scale, objective=objective, loss=None, score=SQUARED, kept=kept
        )
        return settle_exact(solution, best.design.data.n - h)


class LTSEstimator(_RawEstimator):
    """The least sum of the h smallest squared residuals."""

    name = "LTS"

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        h, (best, *_) = self._search(design, fitting.Kind.TRIMMED_SQUARES)
        scale = best.value / math.sqrt(_truncated_variance(h / design.data.n))
        size = design.y_unit * best.value
        return self._solution(best, h, scale, h * size * size)

    def own_covariance(self, solution: Solution, kind: str) -> Uncertainty:
        """That of least squares on the rows kept, less efficient for the truncation."""
        assert solution.kept is not None
        share = min(float(solution.design.freq @ solution.kept) / solution.data.n, 1.0)
        return least_squares_covariance(solution, 1 / _truncated_variance(share))


class LMSEstimator(_RawEstimator):
    """The least h-th smallest squared residual."""

    name = "LMS"

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        h, minima = self._search(design, fitting.Kind.QUANTILE)
        best = narrowest_band(minima, design.data.n - h)
        scale = 1.4826 * (1 + 5 / (design.data.n - design.p)) * best.value
        size = design.y_unit * best.value
        return self._solution(best, h, scale, size * size)

    def own_covariance(self, solution: Solution, kind: str) -> Uncertainty:
        """It converges too slowly to have a normal limit."""
        return least_squares_covariance(solution, np.nan)


@dataclass(frozen=True)
class ReweightedEstimator(Estimator):
    """Least squares on the rows that a raw fit does not call outliers."""

    initial: _RawEstimator
    is_smooth = has_fast_bootstrap = False
    has_narrow_intervals = True

    @property
    def name(self) -> str:
        """That of the raw estimator."""
        return self.initial.name

    def own_covariance(self, solution: Solution, kind: str) -> Uncertainty:
        """That of least squares on the rows kept."""
        return least_squares_covariance(solution)

    def __call__(self, design: Design) -> Solution:
        """Fit the design."""
        raw = self.initial(design)
        if raw.is_exact:
            return replace(raw, estimator=self, initial=raw)
        kept = (np.abs(raw.residuals) <= OUTLIER_CUTOFF * raw.scale).astype(np.float64)
        fit = weighted_fit(raw.design, kept, raw.beta)
        freedom = float(design.freq @ kept) - design.p
        truncation = _truncated_variance(math.erf(OUTLIER_CUTOFF / math.sqrt(2)))
        variance = residual_sum_of_squares(fit, kept) / freedom / truncation if freedom > 0 else 0
        solution = replace(
            raw,
            estimator=self,
            design=fit.design,
            beta=fit.beta,
            residuals=fit.residuals,
            scale=math.sqrt(variance) or raw.scale,
            kept=kept,
            initial=raw,
        )
        # Dropping the few rows that kept the raw fit from being exact can make this one so.
        exact = settle_exact(solution, design.data.n - design.p - freedom, objective=raw.objective)
        return exact if freedom > 0 else solution


def _fit(raw: type[_RawEstimator], design: Design, h: int | None, starts: Starts) -> RegressionFit:
    data = design.data
    share = None if h is None else check_count("h", h, data.p + 1, math.ceil(data.n)) / data.n
    return run(ReweightedEstimator(raw(share, starts)), design, "classical")


@shared_docs
def fit_lts(
    X: Data,
    y: Data,
    *,
    h: int | None = None,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    n_starts: int = 500,
    rng: Rng = 0,
    workers: Workers = 1,
) -> RegressionFit:
    r"""Fit by least trimmed squares, then by least squares without the outliers that it finds.

    The raw fit minimises the ``objective`` :math:`\sum_{i \le h} r^2_{(i)}`, the sum of the h
    smallest squared residuals. The second fit uses the rows within 2.5 raw scales. Its covariance
    ignores that choice and is optimistic: at 200 rows and three predictors, its 95% intervals
    cover about 88%. Prefer `fit_mm` for inference.

    Parameters
    ----------
    $xy
    h : int, optional
        The number of rows to fit, from p + 1 to n. The default, ``(n + p + 1) // 2``, withstands
        the most outliers.
    $data
    $search

    Returns
    -------
    RegressionFit
        The reweighted fit, with the raw one as ``initial``.

    References
    ----------
    Rousseeuw and Van Driessen (2006), *Data Mining and Knowledge Discovery* 12, 29–45.

    Examples
    --------
    >>> round(rs.fit_lts(*rs.datasets.load_xy("stackloss")).objective, 4)
    2.9324
    """
    with parallel(workers):
        design = read_design(
            X, y, intercept, weights, nan_policy, collinear, offset, precision_weights
        )
        return _fit(LTSEstimator, design, h, Starts.of(n_starts, rng))


@shared_docs
def fit_lms(
    X: Data,
    y: Data,
    *,
    h: int | None = None,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    n_starts: int = 500,
    rng: Rng = 0,
    workers: Workers = 1,
) -> RegressionFit:
    r"""Fit by least median of squares, then by least squares without the outliers that it finds.

    The raw fit minimises the ``objective`` :math:`r^2_{(h)}`, the h-th smallest squared residual,
    and has no standard errors. The second fit uses the rows within 2.5 raw scales. Its covariance
    ignores that choice and is optimistic: at 200 rows and three predictors, its 95% intervals
    cover about 88%. Prefer `fit_mm` for inference.

    Parameters
    ----------
    $xy
    h : int, optional
        The number of rows to fit, from p + 1 to n. The default, ``(n + p + 1) // 2``, withstands
        the most outliers.
    $data
    $search

    Returns
    -------
    RegressionFit
        The reweighted fit, with the raw one as ``initial``.

    References
    ----------
    Rousseeuw (1984), *Journal of the American Statistical Association* 79, 871–880.

    Examples
    --------
    >>> rs.fit_lms(*rs.datasets.load_xy("telef")).coef.round(1)
    array([-5.2,  0.1])
    """
    with parallel(workers):
        design = read_design(
            X, y, intercept, weights, nan_policy, collinear, offset, precision_weights
        )
        return _fit(LMSEstimator, design, h, Starts.of(n_starts, rng))
