"""Several models on the same folds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robstat._parallel import parallel
from robstat._util import Data, Floats, Result, Rng, Table, Workers, shared_docs, standard_error
from robstat.glm import GLMFit, any_solution, information_of
from robstat.prediction._folding import Folding
from robstat.prediction._learner import FitWithLearner, Learner
from robstat.prediction._learners import as_learner, is_fit
from robstat.prediction._score import ErrorFunction, Score, Trim, with_warnings
from robstat.prediction._splits import fold_scheme
from robstat.prediction.result import PredictionError
from robstat.regression import check_same_rows

__all__ = ["ModelComparison", "compare_models"]


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Result):
    """What `compare_models` returns.

    With a sequence of ``trim`` levels, `best` is a tuple and the arrays gain a last axis.

    Attributes
    ----------
    errors : dict
        The `PredictionError` of each model, by name.
    best : str
        The name of the model with the lowest estimate.
    difference : ndarray
        Each model's estimate less that of the best, in the order of `errors`.
    difference_stderr : ndarray
        The standard errors of those differences, from the rows' paired errors.
    """

    errors: dict[Any, PredictionError]
    best: Any
    difference: Floats
    difference_stderr: Floats

    def _table(self) -> Table:
        results = list(self.errors.values())
        levels = np.ravel(results[0].trim)
        columns = {
            "trim": np.tile(levels, len(results)),
            "estimate": np.ravel([result.estimate for result in results]),
            "stderr": np.ravel([result.stderr for result in results]),
            "difference": self.difference.ravel(),
            "difference_stderr": self.difference_stderr.ravel(),
        }
        labels = [str(name) for name in self.errors for _ in levels]
        return Table(
            "Prediction error on common folds", labels, columns, [f"Best: {self.best}"], "model"
        )


def _learners(models: Mapping[Any, Any], X: Data, y: Data) -> dict[Any, Learner]:
    if not isinstance(models, Mapping) or not models:
        raise TypeError("models must be a dict from names to models, with at least one entry.")
    fits = [
        model._data if isinstance(model, FitWithLearner) else any_solution(model).data
        for model in models.values()
        if is_fit(model)
    ]
    for fit in fits[1:]:
        check_same_rows(fits[0], fit, "The models", precision=False)
    learners = {
        name: as_learner(model, *((None, None) if is_fit(model) else (X, y)))
        for name, model in models.items()
    }
    for learner in learners.values() if fits else ():
        data = fits[0]
        if not np.array_equal(learner.data.y, data.y) or (learner.weights is None) != (
            data.weights is None
        ):
            raise ValueError(
                "The fits must be made on the given y, on all its rows and unweighted."
            )
    return learners


def _check_same_units(models: list[Any], score: Score) -> None:
    glms = [
        information_of(model, "Prediction error").solution
        for model in models
        if isinstance(model, GLMFit)
    ]
    trials = [glm.data.trials for glm in glms if glm.data.trials is not None]
    if trials and (len(trials) < len(models) or np.any(np.array(trials) != trials[0])):
        raise ValueError(
            "A fit with trials is scored on its proportions, so every model must have the same "
            "trials."
        )
    if score.error == "deviance" and len({glm.family.name for glm in glms}) > 1:
        raise ValueError(
            "The deviances of different families cannot be compared. Use error='squared' or "
            "'absolute'."
        )


@shared_docs
def compare_models(
    models: Mapping[Any, Any],
    X: Data = None,
    y: Data = None,
    *,
    folds: Data = 5,
    groups: Data = None,
    repeats: int = 100,
    trim: Trim = 0.0,
    error: ErrorFunction = "squared",
    rng: Rng = None,
    workers: Workers = 1,
    progress: bool = False,
) -> ModelComparison:
    r"""Cross-validate several models on the same folds.

    Two models tend to err on the same rows, so their difference is known far better than either
    estimate. Its standard error is :math:`\operatorname{sd}(d_i) / \sqrt{n}`, where :math:`d_i`
    is the gap between row i's Winsorized errors, averaged over the repeats and divided by
    ``1 - trim``. It takes the rows as independent, and is a guide rather than a test.

    Parameters
    ----------
    models : dict
        Names, and models of any kind that `cross_validate` takes.
    X, y : array_like or data frame, optional
        The data, unless every model is a fit.
    $folds
    $score
    $run

    Returns
    -------
    ModelComparison
        Each model's error, and its difference from the best.

    References
    ----------
    Khan, Van Aelst and Zamar (2010), *Computational Statistics & Data Analysis* 54, 3121–3130.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("hbk")
    >>> rs.compare_models({"MM": rs.fit_mm(X, y), "LS": rs.fit_ls(X, y)}, trim=0.15).best
    'MM'
    """
    score, learners = Score.of(trim, error), _learners(models, X, y)
    _check_same_units(list(models.values()), score)
    lead = max(learners.values(), key=lambda learner: learner.data.clusters is not None)
    scheme = fold_scheme(folds, repeats, lead.data, rng, groups)
    with parallel(workers, progress):
        runs = [
            Folding(each.for_folds(scheme), scheme, score, by_row=True).run()
            for each in learners.values()
        ]
    for (result, _), learner in zip(runs, learners.values(), strict=True):
        with_warnings(result, learner.rejected)

    names, levels = list(learners), np.arange(len(score.levels))
    estimates = np.array([np.ravel(result.estimate) for result, _ in runs])
    best = estimates.argmin(axis=0)
    scored = ~np.isnan(runs[0][1][0])
    influence = np.array([by_row[:, scored] for _, by_row in runs])
    weights = None if lead.weights is None else lead.weights[scored]
    with np.errstate(invalid="ignore"):  # Infinite errors have had their warning.
        difference = estimates - estimates[best, levels]
        stderr = standard_error(influence - influence[best, levels], weights)
    return ModelComparison(
        errors={name: result for name, (result, _) in zip(names, runs, strict=True)},
        best=tuple(names[k] for k in best) if score.trim.ndim else names[best[0]],
        difference=score.shaped(difference),
        difference_stderr=score.shaped(stderr),
    )
