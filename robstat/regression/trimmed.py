"""LTS and LMS: fit the best h rows, then refit on all rows that agree with them."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from robstat._engine.design import Design, read_design
from robstat._kernels import fitting
from robstat._parallel.workers import Team
from robstat._util.docstrings import shared_docs
from robstat._util.options import check_count
from robstat._util.types import Collinear, Data, Floats, NanPolicy, Rng, Workers
from robstat.losses._lookup import SQUARED
from robstat.regression import _objective
from robstat.regression._assemble import run
from robstat.regression._bands import restore_lost_levels, tighten_band
from robstat.regression._covariance import least_squares_covariance
from robstat.regression._descent import Stopping, weighted_fit
from robstat.regression._search import Starts, search
from robstat.regression._solution import Solution, settle_exact
from robstat.regression.fit import OUTLIER_CUTOFF, RegressionFit
from robstat.regression.ls import residual_sum_of_squares

__all__ = ["fit_lms", "fit_lts"]


def _truncated_variance(share: float) -> float:
    """The variance of the central ``share`` of a standard normal."""
    return float(scipy.special.chdtr(3, scipy.special.chdtri(1, 1 - share))) / share


def _raw_covariance(solution: Solution) -> tuple[Floats, Floats]:
    covariance, undetermined = least_squares_covariance(solution)
    if solution.method == "LMS":  # It converges too slowly to have a normal limit.
        return np.full_like(covariance, np.nan), undetermined
    assert solution.kept is not None
    share = min(float(solution.design.freq @ solution.kept) / solution.design.data.n, 1.0)
    return covariance / _truncated_variance(share), undetermined


@dataclass(frozen=True)
class RawEstimator:
    """Rousseeuw's two estimators."""

    method: Literal["LTS", "LMS"]
    share: float | None  # h / n, so that a refit on fewer rows trims as much.
    starts: Starts

    def __call__(self, design: Design, team: Team) -> Solution:
        """Fit the design."""
        n, p = design.data.n, design.p
        h = (n + p + 1) // 2 if self.share is None else round(self.share * n)
        h = min(max(h, p + 1), n)
        kind = fitting.Kind.TRIMMED_SQUARES if self.method == "LTS" else fitting.Kind.QUANTILE
        objective = _objective.trimmed(design, h, kind)
        minima = search(design, objective, self.starts, Stopping(max_iter=5000), team)
        if self.method == "LTS":
            best = minima[0]
            scale, count = best.value / math.sqrt(_truncated_variance(h / n)), h
        else:
            tightened = (tighten_band(minimum, objective.allowance) for minimum in minima)
            best = min(tightened, key=lambda minimum: minimum.value)
            best = restore_lost_levels(best, objective.allowance)
            scale, count = 1.4826 * (1 + 5 / (n - p)) * best.value, 1
        size = design.y_unit * best.value
        solution = Solution.at(
            best,
            self.method,
            scale=scale,
            objective=count * size * size,
            loss=None,
            score=SQUARED,
            kept=(np.abs(best.residuals) <= best.scale).astype(np.float64),
            covariance=_raw_covariance,
        )
        return settle_exact(solution, objective.allowance)


@dataclass(frozen=True)
class ReweightedEstimator:
    """Least squares on the rows that a raw fit does not call outliers."""

    initial: RawEstimator

    def __call__(self, design: Design, team: Team) -> Solution:
        """Fit the design."""
        raw = self.initial(design, team)
        if raw.on_fit is not None:
            return replace(raw, initial=raw)
        kept = (np.abs(raw.residuals) <= OUTLIER_CUTOFF * raw.scale).astype(np.float64)
        fit = weighted_fit(raw.design, kept, raw.beta)
        freedom = float(design.freq @ kept) - design.p
        truncation = _truncated_variance(math.erf(OUTLIER_CUTOFF / math.sqrt(2)))
        variance = residual_sum_of_squares(fit, kept) / freedom / truncation if freedom > 0 else 0
        solution = replace(
            raw,
            design=fit.design,
            beta=fit.beta,
            residuals=fit.residuals,
            scale=math.sqrt(variance) or raw.scale,
            kept=kept,
            initial=raw,
            covariance=least_squares_covariance,
        )
        # Dropping the few rows that kept the raw fit from being exact can make this one so.
        exact = settle_exact(solution, design.data.n - design.p - freedom)
        return replace(exact, objective=raw.objective) if freedom > 0 else solution


def _fit(
    method: Literal["LTS", "LMS"], design: Design, h: int | None, starts: Starts, team: Team
) -> RegressionFit:
    data = design.data
    share = None if h is None else check_count("h", h, data.p + 1, math.ceil(data.n)) / data.n
    return run(ReweightedEstimator(RawEstimator(method, share, starts)), design, "classical", team)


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
        )
        return _fit("LTS", design, h, Starts.of(n_starts, rng), team)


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
        )
        return _fit("LMS", design, h, Starts.of(n_starts, rng), team)
