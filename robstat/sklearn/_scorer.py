"""The trimmed error as a scorer."""

from typing import Any

import numpy as np
from sklearn.metrics import make_scorer

from robstat._input import check_paired, read_dataset
from robstat._util import Data
from robstat.prediction import ErrorFunction, Score


def _trimmed_error(
    y_true: Data, y_pred: Data, *, trim: float, error: ErrorFunction, sample_weight: Data = None
) -> float:
    y, predictions = np.ravel(y_true), np.ravel(y_pred)
    check_paired({"y": len(y), "the prediction": len(predictions)}, {})
    score = Score.of(trim, error)
    errors = score.errors(y, predictions)
    if sample_weight is None:
        return float(score.mean(errors, None)[0])
    used = read_dataset(None, np.zeros(len(y)), weights=sample_weight)
    return float(score.mean(errors[used.rows], used.weights)[0])


def trimmed_error_scorer(trim: float = 0.1, *, error: ErrorFunction = "squared") -> Any:
    r"""Make a scorer that outliers in a test fold do not decide.

    The score is minus the mean of the smallest :math:`\lfloor n (1 - \text{trim}) \rfloor` errors,
    since scikit-learn takes larger to be better. Each fold is trimmed apart, and some hold more
    than their share of outliers, so set `trim` well above that share.

    Parameters
    ----------
    trim : float
        The share of the largest errors to leave out.
    error : str or callable
        As for `~robstat.cross_validate`.

    Returns
    -------
    callable
        A scorer, for the ``scoring`` argument of ``GridSearchCV`` and the like.

    References
    ----------
    Khan, Van Aelst and Zamar (2010), *Computational Statistics & Data Analysis* 54, 3121–3130.

    Examples
    --------
    >>> from robstat.sklearn import MMRegressor, trimmed_error_scorer
    >>> X, y = rs.datasets.load_xy("hbk")
    >>> round(trimmed_error_scorer(trim=0.15)(MMRegressor().fit(X, y), X, y), 1)
    -0.3
    """
    Score.single(trim, error)
    return make_scorer(_trimmed_error, greater_is_better=False, trim=trim, error=error)
