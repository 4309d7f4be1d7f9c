"""From a solution to the figures of a `RegressionFit`, in the user's units."""

from typing import Any, NamedTuple

import numpy as np

from robstat._engine import Solution, uncertainty_of
from robstat._util import LIMIT, Flags, Floats, Indices
from robstat.regression._warnings import warnings_about

OUTLIER_CUTOFF = 2.5


def _r_squared(solution: Solution, fitted: Floats, weights: Floats) -> float:
    """From the working fitted values and the robustness weights."""
    design = solution.design
    mass = design.freq * weights
    gaps, residuals = fitted - design.mean_fit(design.response, mass), solution.residuals
    explained, left = float((mass * gaps).dot(gaps)), float((mass * residuals).dot(residuals))
    return explained_share(solution, explained, left) if left or mass.any() else 0.0


def explained_share(solution: Solution, explained: float, left: float) -> float:
    """R², from the two sums of squares under the robustness weights."""
    left *= solution.score._mean_weight / solution.score._mean_psi_t
    return explained / (explained + left) if explained + left > 0 else 1.0


def user_deviations(solution: Solution, residuals: Floats) -> Floats:
    """The user's residuals at a precision weight of 1, less their centre."""
    precision = solution.data.precision
    scaled = residuals if precision is None else residuals * np.sqrt(precision)
    return scaled - solution.design.y_unit * solution.center if solution.center else scaled


class _RowValues(NamedTuple):
    """In the user's terms."""

    residuals: Floats
    fitted: Floats
    weights: Floats
    outliers: Indices
    r2: float


def _row_values(solution: Solution) -> _RowValues:
    design = solution.design
    data, used = design.data, slice(design.data.n_rows)
    weights, working = np.empty(len(design.freq)), np.empty(len(design.freq))
    columns = design.columns if design.levels is None else design.levels.uncentred

    def fill(rows: slice) -> None:
        weights[rows] = solution.terms(rows).weight
        # The fit is not y - r, which an outlier in y would rob of its digits.
        np.matmul(solution.beta, columns[:-1, rows], out=working[rows])

    design.over_blocks(fill, 0.5)
    if design.levels is not None:
        working += design.levels.by_row(design.levels.effects(solution.beta))
    fitted = design.user_fitted(working[used], used)
    residuals = design.user_residuals(solution.residuals[used], used)
    if design.clipped:
        far = np.flatnonzero((np.abs(columns) >= LIMIT / 1e20).any(axis=0))
        fitted[far] = solution.fitted()[far]
        residuals[far] = data.y[far] - fitted[far]
    sizes = np.abs(user_deviations(solution, residuals))
    outliers = data.rows.compress(sizes > OUTLIER_CUTOFF * solution.user_scale)
    if (r2 := solution.estimator.own_r_squared(solution)) is None:
        r2 = _r_squared(solution, working, weights)
    return _RowValues(residuals, fitted, weights[used], outliers, r2)


def in_user_units(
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


def figures_of(solution: Solution, covariance: str) -> dict[str, Any]:
    """The fields of the fit."""
    design = solution.design
    data = design.data
    # A variance of 1e400 beside a standard error of 1e200 is infinite, and rightly so.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        uncertainty = uncertainty_of(solution, covariance)
        cov, stderr, undetermined = in_user_units(solution, *uncertainty[:2])
        residuals, fitted, weights, outliers, r2 = _row_values(solution)
    fragile, warnings = warnings_about(solution, covariance, uncertainty, undetermined)
    df_resid = data.df_resid
    return {
        "coef": data.with_gaps(solution.coef),
        "names": data.all_names,
        "stderr": data.with_gaps(stderr),
        "cov": data.with_gaps(data.with_gaps(cov).T).T,
        "residuals": residuals,
        "fitted": fitted,
        "robustness_weights": weights,
        "rows": data.rows,
        "outliers": outliers,
        "scale": solution.user_scale,
        "objective": solution.objective,
        "r2": r2,
        "r2_adjusted": 1 - (1 - r2) * (data.n - data.has_constant) / df_resid,
        "n_obs": data.n_rows,
        "df_resid": int(df_resid) if df_resid.is_integer() else df_resid,
        "method": solution.estimator.name,
        "loss": solution.loss,
        "n_iter": solution.n_iter,
        "converged": solution.converged,
        "exact_fit": solution.is_exact,
        "fragile": fragile,
        "dropped": () if data.dropped is None else data.dropped.names,
        "quantile": solution.estimator.quantile,
        "n_zero_densities": uncertainty.zero_densities,
        "_solution": solution,
        "_covariance": covariance,
        "_working_cov": uncertainty.covariance,
        "_own_df": uncertainty.df,
        "_warnings": warnings,
    }
