"""Prediction error on new data."""

from typing import Any

import numpy as np

from robstat._input import as_vector, check_paired, find_missing
from robstat._util import Data, Floats, shared_docs, standard_error
from robstat.glm import GLMFit, information_of, new_responses
from robstat.prediction._glm_learner import glm_errors
from robstat.prediction._learner import FitWithLearner
from robstat.prediction._learners import OwnRows, predictions_of
from robstat.prediction._score import ErrorFunction, Score, Trim, rejected_share, with_warnings
from robstat.prediction.result import PredictionError
from robstat.regression import RegressionFit, solution_of

__all__ = ["validation_error"]


# The new rows' errors, the apparent error, and the share of the new rows that the fit would reject.
_Scored = tuple[Floats, Floats, float]


def _check_responses(y: Floats, predictions: Floats, X_new: Data, y_new: Data) -> None:
    check_paired({"X_new": len(predictions), "y_new": len(y)}, {"X_new": X_new, "y_new": y_new})
    if len(y) == 0:
        raise ValueError("y_new has no rows.")
    find_missing(y, "y_new", None, omit=False)


def _of_linear_fit(
    fit: RegressionFit, score: Score, X_new: Data, y_new: Data, offset: Data, absorb: Data
) -> _Scored:
    y, predictions = as_vector(y_new, "y_new"), fit.predict(X_new, offset=offset, absorb=absorb)
    _check_responses(y, predictions, X_new, y_new)
    solution, rejected = solution_of(fit), 0.0
    apparent = score.mean(score.errors(solution.data.y, fit.fitted), solution.data.weights)
    if (
        not (solution.estimator.is_least_squares or fit.exact_fit)
        and solution.estimator.is_central
        and solution.data.precision is None
    ):
        rejected = rejected_share((y - predictions) / fit.scale, None)
    return score.errors(y, predictions), apparent, rejected


def _of_glm(
    fit: GLMFit, score: Score, X_new: Data, y_new: Data, offset: Data, trials: Data
) -> _Scored:
    solution = information_of(fit, "Prediction error").solution
    data, family, means = solution.data, solution.family, fit.predict(X_new, offset=offset)
    y, trials = new_responses(data, family, y_new, trials)
    _check_responses(y, means, X_new, y_new)
    apparent = score.mean(glm_errors(score, family, data.y, fit.fitted, data.trials), data.weights)
    return glm_errors(score, family, y, means, trials), apparent, 0.0


@shared_docs
def validation_error(
    fitted_model: Any,
    X_new: Data,
    y_new: Data,
    *,
    offset: Data = None,
    absorb: Data = None,
    trials: Data = None,
    trim: Trim = 0.0,
    error: ErrorFunction = "squared",
) -> PredictionError:
    r"""Score a fitted model on rows that it has not seen.

    The estimate is the trimmed mean of :math:`Q(y_i, \hat y_i)` over the new rows.

    Parameters
    ----------
    fitted_model : a fit, or any object with ``predict``
        The model, which is not trained again.
    X_new, y_new : array_like or data frame
        The new rows.
    offset, absorb : array_like, optional
        Their offsets, for a fit that was given its own as values.
    trials : array_like or int, optional
        Those of the new rows, for a binomial fit that had its own.
    $score

    $returns_error

    References
    ----------
    Hastie, Tibshirani and Friedman (2009), *The Elements of Statistical Learning*, chapter 7.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("diabetes")
    >>> fit = rs.fit_mm(X[:300], y[:300])
    >>> round(rs.validation_error(fit, X[300:], y[300:], error="absolute").estimate)
    41
    """
    score = Score.of(trim, error)
    if trials is not None and not isinstance(fitted_model, GLMFit):
        raise TypeError("trials is for a binomial fit by fit_glm.")
    if isinstance(fitted_model, RegressionFit):
        scored = _of_linear_fit(fitted_model, score, X_new, y_new, offset, absorb)
    elif absorb is None and isinstance(fitted_model, FitWithLearner):
        y, predictions = as_vector(y_new, "y_new"), fitted_model.predict(X_new, offset=offset)
        _check_responses(y, predictions, X_new, y_new)
        scored = score.errors(y, predictions), np.full(len(score.levels), np.nan), 0.0
    elif absorb is None and isinstance(fitted_model, GLMFit):
        scored = _of_glm(fitted_model, score, X_new, y_new, offset, trials)
    elif absorb is not None or offset is not None:
        raise TypeError("offset and absorb are for robstat's own fits; other models take neither.")
    else:
        rows = OwnRows.of(X_new, y_new, ("X_new", "y_new"))
        errors = score.errors(rows.y, predictions_of(fitted_model, rows.X))
        scored = errors, np.full(len(score.levels), np.nan), 0.0
    errors, apparent, rejected = scored
    means, influence = score.influence(errors, None)
    method = f"validation on {len(errors):,} new rows"
    result = score.result(method, means, standard_error(influence), means[None], apparent)
    return with_warnings(result, rejected)
