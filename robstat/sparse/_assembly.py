"""From the stages in working units to a `SparseFit`, and the warnings that it deserves."""

import numpy as np

from robstat._util import warn
from robstat.exceptions import ConvergenceWarning, ExactFitWarning, FewRowsWarning
from robstat.regression import OUTLIER_CUTOFF
from robstat.sparse._estimators import within
from robstat.sparse._path import is_saturated
from robstat.sparse._problem import Estimate
from robstat.sparse._procedure import linear_predictor
from robstat.sparse._stages import Setup, Stage
from robstat.sparse.result import SparseFit, SparsePath


def _path_of(setup: Setup, stage: Stage, fits: list[Estimate], method: str) -> SparsePath:
    unit = setup.columns.unit
    coef = setup.columns.coefficients(np.array([fit.beta for fit in fits]))
    with np.errstate(over="ignore"):
        errors = None if stage.validation is None else stage.validation.errors * unit[-1] ** 2
    return SparsePath(
        penalties=np.array(stage.penalties),
        coef=coef[:, 1:].copy(),
        intercept=coef[:, 0].copy(),
        names=setup.data.predictors,
        scales=unit[:-1] / unit[-1],
        method=method,
        errors=errors,
        best=stage.penalties[stage.chosen],
        best_index=stage.chosen,
    )


def _fit_of(
    setup: Setup, stage: Stage, fits: list[Estimate], method: str, initial: SparseFit | None
) -> SparseFit:
    data, problem, fit = setup.data, stage.problem, fits[stage.chosen]
    path = _path_of(setup, stage, fits, method)
    intercept, slopes = path.intercept[stage.chosen], path.coef[stage.chosen]
    fitted = linear_predictor(data.X, intercept, slopes)
    fitted += 0 if data.offset is None else data.offset
    regular = within(problem.residuals(fit.beta)[: data.n_rows], OUTLIER_CUTOFF * fit.scale)
    return SparseFit(
        coef=np.append([intercept] * data.intercept, slopes),
        names=data.names,
        selected=tuple(data.predictors[j] for j in np.flatnonzero(slopes)),
        penalty=path.best,
        l1_ratio=setup.l1_ratio,
        loadings=stage.loadings,
        objective=fit.objective * float(setup.penalty_units[-1]) ** 2,
        scale=0.0 if fit.is_exact else fit.scale * float(setup.columns.unit[-1]),
        residuals=data.y - fitted,
        fitted=fitted,
        robustness_weights=stage.estimator.robustness_weights(problem, fit)[: data.n_rows],
        rows=data.rows.copy(),
        outliers=data.rows[regular == 0],
        n_obs=data.n_rows,
        method=method,
        loss=stage.estimator.loss,
        adaptive=stage.adaptive,
        path=path,
        initial=initial,
        converged=fit.converged and (initial is None or initial.converged),
        exact_fit=fit.is_exact,
        saturated=is_saturated(problem, stage.estimator, path.best, fit),
        _data=data,
    )


def assemble(setup: Setup, stage: Stage) -> SparseFit:
    """The fit of a stage, with those before it."""
    initial = None if stage.earlier is None else assemble(setup, stage.earlier)
    name = stage.estimator.name
    if raw := [fit.raw for fit in stage.fits if fit.raw is not None]:
        initial = _fit_of(setup, stage, raw, f"raw {name}", initial)
    return _fit_of(setup, stage, stage.fits, name, initial)


def with_warnings(fit: SparseFit) -> SparseFit:
    """Warn of each flag that is set."""
    if not fit.converged:
        warn(ConvergenceWarning("The sparse fit did not converge. Raise max_iter, or the penalty."))
    if fit.saturated:
        message = (
            f"The fit has {len(fit.selected)} slopes for {fit.n_obs} rows. So many can fit "
            "outliers too, and make the scale too small. Pass a larger penalty."
        )
        warn(FewRowsWarning(message))
    elif fit.exact_fit:
        message = (
            f"{fit.n_obs - len(fit.outliers)} of the {fit.n_obs} rows lie exactly on the sparse "
            f"{fit.method} fit at penalty {fit.penalty:.3g}, so its scale is 0 and no later stage "
            "is fitted. If the cause is ties in y, pass a breakdown under the share of other rows."
        )
        warn(ExactFitWarning(message))
    elif not fit.selected and fit.path.errors is not None and len(fit.path.names) > fit.n_obs:
        message = (
            f"Cross-validation chose none of the {len(fit.path.names):,} predictors. Either none "
            f"matters, or a fold's share of the {fit.n_obs} rows is too few to find those that do. "
            "More folds, such as 20, train on more rows."
        )
        warn(FewRowsWarning(message))
    return fit
