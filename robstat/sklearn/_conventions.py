"""From scikit-learn's conventions for data and parameters to robstat's."""

from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from robstat._input import Names, default_names, dense, index_of
from robstat._util import Data, Floats, Rng, require, warn
from robstat.exceptions import InputWarning


def _rng(random_state: Any) -> Rng:
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def validated(
    estimator: Any, X: Data, y: Data, sample_weight: Data = None
) -> tuple[Floats, Data, Names]:
    """The predictors as an array, the response on their pandas index if any, and their names."""
    index = index_of(X, "X")
    for name, other in {"y": y, "sample_weight": sample_weight}.items():
        if index is not None and not index.equals(
            index if (own := index_of(other, name)) is None else own
        ):
            message = (
                f"X and {name} have different pandas indexes, and are paired by position, as "
                "scikit-learn does. Align them, or pass .to_numpy() if that is meant."
            )
            warn(InputWarning(message))
    X, y = validate_data(
        estimator, dense(X, "X"), y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
    )
    if index is not None:
        y = require("pandas", "pandas", "An index").Series(y, index)
    return X, y, tuple(getattr(estimator, "feature_names_in_", default_names(X.shape[1])))


class TakesSparse(BaseEstimator):
    """An estimator that accepts a sparse X."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def keywords_from(estimator: Any) -> dict[str, Any]:
    """An estimator's parameters under robstat's names."""
    keywords: dict[str, Any] = estimator.get_params(deep=False)
    keywords.pop("fit_intercept", None)
    keywords.pop("collinear", None)
    if "random_state" in keywords:
        keywords["rng"] = _rng(keywords.pop("random_state"))
        keywords["workers"] = effective_n_jobs(keywords.pop("n_jobs"))
    return keywords
