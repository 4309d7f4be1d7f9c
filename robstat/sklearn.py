"""robstat's estimators with the interface of scikit-learn. Needs the ``sklearn`` extra."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np

from robstat._engine import MAX_ITER, TOL, ExactFitError, independent_design
from robstat._input import (
    Dataset,
    Names,
    as_vector,
    check_paired,
    common_index,
    default_names,
    dense,
    index_of,
    read_dataset,
)
from robstat._util import (
    Data,
    Flags,
    Floats,
    Rng,
    check_choice,
    check_keywords,
    listing,
    require,
    warn,
)
from robstat.exceptions import ExactFitWarning, InputWarning
from robstat.losses import Loss
from robstat.prediction import ErrorFunction, Score
from robstat.regression import RegressionFit, Start, fit_ls, fit_lts, fit_m, fit_mm
from robstat.selection import select_model

require("sklearn", "sklearn", "robstat.sklearn")

from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import make_scorer, r2_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LTSRegressor", "MMRegressor", "MRegressor", "RobustSelector", "trimmed_error_scorer"]

_OF_THE_DATA = ("intercept", "weights", "clusters", "collinear", "offset", "precision_weights")


def _rng(random_state: Any) -> Rng:
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _validated(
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


def _warn_of_redundant(n_rows: int, names: Iterable[str]) -> None:
    message = (
        f"The {n_rows} rows cannot determine the coefficients of {listing(names)} beside the "
        "others, so they are set to 0. Drop redundant columns, select fewer, or pass "
        "collinear='drop' to accept this."
    )
    warn(InputWarning(message))


def _has_at_most(data: Dataset, count: int) -> bool:
    """Whether there are no more different rows than this."""
    if len(np.unique(data.y)) > count:
        return False
    return len(np.unique(np.column_stack([data.X, data.y]), axis=0)) <= count


class _TakesSparse(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _Regressor(RegressorMixin, _TakesSparse):
    fit_intercept: bool
    collinear: str

    def _fit(self, X: Data, y: Data, **options: Any) -> RegressionFit:
        raise NotImplementedError

    def fit(
        self,
        X: Data,
        y: Data,
        sample_weight: Data = None,
        *,
        offset: Data = None,
        precision_weights: Data = None,
    ) -> Self:
        """Fit the model.

        Pipelines often make redundant columns, as one-hot encoding does. So by default a column
        that earlier ones determine, or that there are too few rows for, gets coefficient 0 and a
        warning.

        Parameters
        ----------
        X, y : array_like
            The predictors and the response. A sparse `X` is made dense, up to 2**27 cells.
        sample_weight : array_like, optional
            Frequencies: 2 is the row twice and 0 is no row.
        offset, precision_weights : array_like, optional
            As for `~robstat.fit_mm`.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, names = _validated(self, X, y, sample_weight)
        if sample_weight is not None:
            given = np.full(len(y), sample_weight) if np.isscalar(sample_weight) else sample_weight
            sample_weight = as_vector(given, "sample_weight")
            if not sample_weight.any():
                raise ValueError("Every sample_weight is zero, so there are no rows to fit.")
        check_choice("collinear", self.collinear, ("warn", "drop", "raise"))
        options = {
            "intercept": self.fit_intercept,
            "weights": sample_weight,
            "offset": offset,
            "precision_weights": precision_weights,
        }
        data = read_dataset(X, y, **options)
        if data.n <= data.p < data.n_rows:  # The weights are at fault, and no column is.
            data.check_size()
        kept = list(range(len(names))) if self.collinear == "raise" else independent_design(data)[1]
        self.dropped_ = tuple(np.delete(names, kept).tolist())
        if self.dropped_ and self.collinear == "warn":
            _warn_of_redundant(data.n_rows, self.dropped_)
        columns = {names[j]: X[:, j] for j in kept} or None
        # A fit through every row is the best under any loss, but a search may stop at one that is
        # exact on just enough of them.
        saturated = len(kept) < len(names) and _has_at_most(data, len(kept) + data.intercept)
        fit = fit_ls if saturated else self._fit
        self.result_ = fit(columns, y, **options)
        self._kept = kept
        self.coef_ = np.zeros(len(names))
        self.coef_[kept] = self.result_.coef[data.intercept :]
        self.intercept_ = float(self.result_.coef[0]) if data.intercept else 0.0
        self.scale_ = self.result_.scale
        self.n_iter_ = max(self.result_.n_iter, 1)  # scikit-learn counts the first solve.
        self.outliers_ = np.isin(np.arange(len(y)), self.result_.outliers)
        self.outlier_labels_ = self.result_.outlier_labels
        return self

    def predict(self, X: Data, *, offset: Data = None) -> Floats:
        """Predict the response.

        Parameters
        ----------
        X : array_like
            New rows.
        offset : array_like, optional
            Their offsets, if `fit` was given any.

        Returns
        -------
        ndarray
            One prediction for each row.
        """
        check_is_fitted(self)
        common_index({"X": index_of(X, "X"), "offset": index_of(offset, "offset")})
        X = validate_data(self, dense(X, "X"), dtype=np.float64, reset=False)
        return self.result_.predict(X[:, self._kept], offset=offset)

    def score(self, X: Data, y: Data, sample_weight: Data = None, *, offset: Data = None) -> float:
        """Return the classical R² of the predictions, as scikit-learn does.

        Parameters
        ----------
        X, y : array_like
            The test rows.
        sample_weight : array_like, optional
            Their frequencies.
        offset : array_like, optional
            Their offsets, if `fit` was given any.

        Returns
        -------
        float
            A score that outliers can ruin; see `trimmed_error_scorer`.
        """
        return float(r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))


class MMRegressor(_Regressor):
    """`~robstat.fit_mm` as a scikit-learn regressor.

    Parameters
    ----------
    loss, efficiency, breakdown, scale_loss, n_starts, max_iter, tol
        As for `~robstat.fit_mm`.
    fit_intercept : bool
        Whether to add an intercept.
    collinear : {"warn", "drop", "raise"}
        Whether a redundant column gets coefficient 0 with a warning, or without one, or is refused.
    random_state : int, RandomState or None
        Seeds the search.
    n_jobs : int, optional
        The number of threads.

    Attributes
    ----------
    coef_ : ndarray
        The slopes.
    intercept_, scale_ : float
        The intercept, and the scale of the errors.
    outliers_ : ndarray of bool
        The training rows whose residual exceeds 2.5 scales.
    outlier_labels_ : ndarray
        Their index labels, or else their positions.
    dropped_ : tuple of str
        The redundant columns.
    n_iter_ : int
        The steps taken in the last stage.
    result_ : RegressionFit
        The whole fit, with its standard errors and summary.

    Examples
    --------
    >>> from robstat.sklearn import MMRegressor
    >>> MMRegressor().fit(*rs.datasets.load_xy("telef")).coef_.round(2)
    array([0.11])
    """

    def __init__(
        self,
        *,
        loss: str | Loss = "biweight",
        efficiency: float = 0.95,
        breakdown: float = 0.5,
        scale_loss: str | Loss | None = None,
        fit_intercept: bool = True,
        collinear: str = "warn",
        n_starts: int = 500,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.loss = loss
        self.efficiency = efficiency
        self.breakdown = breakdown
        self.scale_loss = scale_loss
        self.fit_intercept = fit_intercept
        self.collinear = collinear
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, X: Data, y: Data, **options: Any) -> RegressionFit:
        return fit_mm(X, y, **options, **_keywords(self))


class MRegressor(_Regressor):
    """`~robstat.fit_m` as a scikit-learn regressor, with the attributes of `MMRegressor`.

    Parameters
    ----------
    loss, efficiency, scale, start, max_iter, tol
        As for `~robstat.fit_m`.
    fit_intercept, collinear
        As for `MMRegressor`.

    Examples
    --------
    >>> from robstat.sklearn import MRegressor
    >>> MRegressor().fit(*rs.datasets.load_xy("stackloss")).coef_.round(2)
    array([ 0.83,  0.93, -0.13])
    """

    def __init__(
        self,
        *,
        loss: str | Loss = "huber",
        efficiency: float = 0.95,
        scale: float | None = None,
        start: Start = None,
        fit_intercept: bool = True,
        collinear: str = "warn",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> None:
        self.loss = loss
        self.efficiency = efficiency
        self.scale = scale
        self.start = start
        self.fit_intercept = fit_intercept
        self.collinear = collinear
        self.max_iter = max_iter
        self.tol = tol

    def _fit(self, X: Data, y: Data, **options: Any) -> RegressionFit:
        return fit_m(X, y, **options, **_keywords(self))


class LTSRegressor(_Regressor):
    """`~robstat.fit_lts` as a scikit-learn regressor, with the attributes of `MMRegressor`.

    Parameters
    ----------
    h, n_starts
        As for `~robstat.fit_lts`.
    fit_intercept, collinear, random_state, n_jobs
        As for `MMRegressor`.

    Examples
    --------
    >>> from robstat.sklearn import LTSRegressor
    >>> LTSRegressor().fit(*rs.datasets.load_xy("telef")).coef_.round(1)
    array([0.1])
    """

    def __init__(
        self,
        *,
        h: int | None = None,
        fit_intercept: bool = True,
        collinear: str = "warn",
        n_starts: int = 500,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.h = h
        self.fit_intercept = fit_intercept
        self.collinear = collinear
        self.n_starts = n_starts
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, X: Data, y: Data, **options: Any) -> RegressionFit:
        return fit_lts(X, y, **options, **_keywords(self))


class RobustSelector(SelectorMixin, _TakesSparse):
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
        X, y, names = _validated(self, X, y)
        columns, keywords = dict(zip(names, X.T, strict=True)), _keywords(self)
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


def _keywords(estimator: Any) -> dict[str, Any]:
    """An estimator's parameters under robstat's names."""
    keywords: dict[str, Any] = estimator.get_params(deep=False)
    keywords.pop("fit_intercept", None)
    keywords.pop("collinear", None)
    if "random_state" in keywords:
        keywords["rng"] = _rng(keywords.pop("random_state"))
        keywords["workers"] = effective_n_jobs(keywords.pop("n_jobs"))
    return keywords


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
