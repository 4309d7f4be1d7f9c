"""Model selection as a step of a pipeline."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from robstat._engine import ExactFitError
from robstat._util import Data, Flags, check_keywords, warn
from robstat.exceptions import ExactFitWarning
from robstat.regression import fit_mm
from robstat.selection import select_model
from robstat.sklearn._conventions import TakesSparse, keywords_from, validated

_OF_THE_DATA = ("intercept", "weights", "clusters", "collinear", "offset", "precision_weights")


class RobustSelector(SelectorMixin, TakesSparse):
    """`~robstat.select_model` as a scikit-learn feature selector.

    Parameters
    ----------
    criterion, options, search, keep, min_size, max_size, screen, fit_options
        As for `~robstat.select_model`, but at least one feature is kept by default, since the next
        step of a pipeline needs one.
    random_state, n_jobs
        As for `MMRegressor`.

    Attributes
    ----------
    support_ : ndarray of bool
        The chosen features.
    result_ : Selection
        The whole search.

    Examples
    --------
    >>> from robstat.sklearn import RobustSelector
    >>> selector = RobustSelector(criterion="cv", options={"trim": 0.1})
    >>> selector.fit(*rs.datasets.load_xy("pulpfiber")).get_support()
    array([False,  True,  True,  True])
    """

    def __init__(
        self,
        *,
        criterion: str | Callable[..., float] = "prpe",
        options: Mapping[str, Any] | None = None,
        search: str = "backward",
        keep: Iterable[int | str] = (),
        min_size: int = 1,
        max_size: int | None = None,
        screen: int | None = None,
        fit_options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.criterion = criterion
        self.options = options
        self.search = search
        self.keep = keep
        self.min_size = min_size
        self.max_size = max_size
        self.screen = screen
        self.fit_options = fit_options
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Data, y: Data, *, offset: Data = None, precision_weights: Data = None) -> Self:
        """Choose the features.

        If ties in `y` make a robust fit exact, no robust criterion is defined. The choice then
        falls to BIC, with a warning, so that one such fold does not end a grid search. Redundant
        columns are dropped from each model, unless ``collinear`` in `fit_options` says otherwise.

        Parameters
        ----------
        X, y : array_like
            The predictors and the response. A sparse `X` is made dense, up to 2**27 cells.
        offset, precision_weights : array_like, optional
            As for `~robstat.fit_mm`.

        Returns
        -------
        self
            The fitted selector.
        """
        X, y, names = validated(self, X, y)
        columns, keywords = dict(zip(names, X.T, strict=True)), keywords_from(self)
        by_row = {"offset": offset, "precision_weights": precision_weights}
        options = {"collinear": "drop"} | {k: v for k, v in by_row.items() if v is not None}
        options |= check_keywords("fit_options", self.fit_options, fit_mm)
        keywords["fit_options"] = options
        try:
            self.result_ = select_model(columns, y, **keywords)
        except ExactFitError as error:
            warn(ExactFitWarning(f"{error} The features are chosen by BIC, which is not robust."))
            shared = {k: v for k, v in options.items() if k in _OF_THE_DATA}
            keywords |= {"criterion": "bic", "options": None, "fit_options": shared}
            self.result_ = select_model(columns, y, **keywords)
        self.support_ = np.isin(np.arange(len(names)), self.result_.indices)
        return self

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
