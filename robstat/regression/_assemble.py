"""From data and an estimator to the finished `RegressionFit`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robstat._kernels import fitting
from robstat._support.alerts import warn
from robstat._support.blas import serial_blas
from robstat._support.dataset import Dataset
from robstat._support.design import LIMIT, build_design
from robstat._support.types import Flags, Floats, Indices
from robstat._support.workers import SERIAL, Team, by_slices
from robstat.regression._covariance import covariance_of
from robstat.regression._doubts import doubts_about, thinly_supported, too_few_clusters
from robstat.regression._solution import Estimator, Solution
from robstat.regression.fit import OUTLIER_CUTOFF, RegressionFit


def _r_squared(solution: Solution, moments: list[tuple[float, ...]]) -> float:
    """From what `describe_rows` returns for each chunk."""
    masses, y_means, fit_means, within, squares = zip(*moments, strict=True)
    mass, left, center = sum(masses), sum(squares), 0.0
    if solution.design.data.intercept and mass > 0:
        center = sum(w / mass * mean for w, mean in zip(masses, y_means, strict=True))
    gaps = (mean - center for mean in fit_means)
    explained: float = sum(within) + sum(w * gap * gap for w, gap in zip(masses, gaps, strict=True))
    left *= solution.score._mean_weight / solution.score._mean_psi_t
    return explained / (explained + left) if explained + left > 0 else float(mass > 0)


class _RowValues(NamedTuple):
    """In the user's terms."""

    residuals: Floats
    fitted: Floats
    weights: Floats
    outliers: Indices
    r2: float


def _start_row_values(solution: Solution, team: Team) -> Callable[[], _RowValues]:
    design = solution.design
    data, length, unit = design.data, len(design.freq), design.y_unit
    residuals, fitted, weights = (np.empty(length) for _ in range(3))
    outlying, cutoff = np.empty(length, bool), OUTLIER_CUTOFF * (unit * solution.scale)
    fit = design.columns, design.freq, solution.beta, solution.residuals

    def fill(rows: slice) -> tuple[float, ...]:
        weights[rows] = solution.terms(rows).weight
        moments = fitting.describe_rows(
            *fit, weights[rows], rows.start, design.center[-1], unit, fitted, residuals
        )
        np.greater(np.abs(residuals[rows]), cutoff, out=outlying[rows])
        return moments

    filled = team.start(*by_slices(fill, design.bounds.tolist()))

    def finish() -> _RowValues:
        r2, n = _r_squared(solution, filled()), data.n_rows
        if design.finished().clipped:
            far = np.flatnonzero((np.abs(design.columns) >= LIMIT / 1e20).any(axis=0))
            fitted[far] = solution.predict(data.X[far])
            residuals[far] = data.y[far] - fitted[far]
            outlying[far] = np.abs(residuals[far]) > cutoff
        outliers = data.rows.compress(outlying[:n])
        return _RowValues(residuals[:n], fitted[:n], weights[:n], outliers, r2)

    return finish


def _in_user_units(
    solution: Solution, covariance: Floats, null_space: Floats
) -> tuple[Floats, Floats, Flags]:
    """The covariance, the standard errors, and which coefficients are undetermined."""
    matrix, units = solution.design.to_user
    product = matrix @ covariance @ matrix.T
    stderr = units * np.sqrt(np.maximum(product.diagonal(), 0))
    cov = (product + product.T) * (units / 2) * units[:, None]
    undetermined = np.zeros(len(units), bool)
    if null_space.size:
        reach = np.abs(matrix) @ np.abs(null_space).max(axis=0, keepdims=True).repeat(len(units), 0)
        undetermined = (np.abs(matrix @ null_space) > 1e-7 * reach).any(axis=1)
        stderr[undetermined] = cov[undetermined, undetermined] = np.inf
    return cov, stderr, undetermined


def assemble(
    solution: Solution, estimator: Estimator, covariance: str, team: Team = SERIAL
) -> RegressionFit:
    """Add the inference to a solution. Its warnings are stored, not raised."""
    design = solution.design
    data = design.data
    # A variance of 1e400 beside a standard error of 1e200 is infinite, and rightly so.
    with np.errstate(over="ignore", invalid="ignore"):
        row_values = _start_row_values(solution, team)
        working_cov, null_space = covariance_of(solution, covariance, team)
        cov, stderr, undetermined = _in_user_units(solution, working_cov, null_space)
        residuals, fitted, weights, outliers, r2 = row_values()
    thin = thinly_supported(solution, covariance)
    few_clusters = too_few_clusters(solution)
    fragile = thin | undetermined | few_clusters
    df_resid = data.n - design.p
    return RegressionFit(
        coef=solution.coef,
        names=data.names,
        stderr=stderr,
        cov=cov,
        residuals=residuals,
        fitted=fitted,
        robustness_weights=weights,
        rows=data.rows,
        outliers=outliers,
        scale=design.y_unit * solution.scale,
        objective=solution.objective,
        r2=r2,
        r2_adjusted=1 - (1 - r2) * (data.n - data.intercept) / df_resid,
        n_obs=data.n_rows,
        df_resid=int(df_resid) if df_resid.is_integer() else df_resid,
        method=solution.method,
        loss=solution.loss,
        n_iter=solution.n_iter,
        converged=solution.converged,
        exact_fit=solution.on_fit is not None,
        fragile=tuple([data.names[j] for j in fragile.nonzero()[0]]),
        _solution=solution,
        _estimator=estimator,
        _covariance=covariance,
        _working_cov=working_cov,
        _doubts=tuple(doubts_about(solution, undetermined, thin, few_clusters)),
    )


def run(
    estimator: Estimator, data: Dataset, covariance: str = "sandwich", team: Team = SERIAL
) -> RegressionFit:
    """Fit the data, and warn of whatever is doubtful."""
    with serial_blas:
        fit = assemble(estimator(build_design(data, team), team), estimator, covariance, team)
    for doubt in fit._doubts:
        warn(doubt)
    return fit
