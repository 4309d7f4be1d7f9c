"""robstat's estimators with the interface of scikit-learn. Needs the ``sklearn`` extra."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np

from robstat._support.alerts import warn
from robstat._support.containers import Names, as_vector, check_paired, default_names
from robstat._support.dataset import Dataset, read_dataset
from robstat._support.extras import require
from robstat._support.options import listing
from robstat._support.types import Data, Flags, Floats, Rng
from robstat.criteria._reference import ExactFitError
from robstat.exceptions import ExactFitWarning, InputWarning
from robstat.losses import Loss
from robstat.prediction._score import ErrorFunction, Score
from robstat.regression._descent import MAX_ITER, TOL
from robstat.regression._refit import independent_design
from robstat.regression.fit import RegressionFit
from robstat.regression.ls import fit_ls
from robstat.regression.m import Start, fit_m
from robstat.regression.mm import fit_mm
from robstat.regression.trimmed import fit_lts
from robstat.selection.subsets import select_model

require("sklearn", "sklearn", "robstat.sklearn")

from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import make_scorer
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LTSRegressor", "MMRegressor", "MRegressor", "RobustSelector", "trimmed_error_scorer"]

_OF_THE_DATA = ("intercept", "weights", "clusters")


def _rng(random_state: Any) -> Rng:
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _validated(estimator: Any, X: Data, y: Data) -> tuple[Floats, Floats, Names]:
    X, y = validate_data(estimator, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
    return X, y, tuple(getattr(estimator, "feature_names_in_", default_names(X.shape[1])))


def _has_at_most(data: Dataset, count: int) -> bool:
    """Whether there are no more different rows than this."""
    if len(np.unique(data.y)) > count:
        return False
    return len(np.unique(np.column_stack([data.X, data.y]), axis=0)) <= count


class _Regressor(RegressorMixin, BaseEstimator):
    fit_intercept: bool

    def _fit(self, X: Data, y: Floats, **options: Any) -> RegressionFit:
        raise NotImplementedError

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit the model.

        Pipelines often make redundant columns, as one-hot encoding does. So a column that earlier
        ones determine, or that there are too few rows for, gets coefficient 0 and a warning.

        Parameters
        ----------
        X, y : array_like
            The predictors and the response.
        sample_weight : array_like, optional
            Frequencies: 2 is the row twice and 0 is no row.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, names = _validated(self, X, y)
        if sample_weight is not None:
            given = np.full(len(y), sample_weight) if np.isscalar(sample_weight) else sample_weight
            sample_weight = as_vector(given, "sample_weight")
            if not sample_weight.any():
                raise ValueError("Every sample_weight is zero, so there are no rows to fit.")
        data = read_dataset(X, y, self.fit_intercept, sample_weight)
        if data.n <= data.p < data.n_rows:  # The weights are at fault, and no column is.
            data.check_size()
        kept = independent_design(data)[1]
        if len(kept) < len(names):
            message = (
                f"The {data.n_rows} rows cannot determine the coefficients of "
                f"{listing(np.delete(names, kept).tolist())} beside the others, so they are set to "
                "0. Drop redundant columns, or select fewer."
            )
            warn(InputWarning(message))
        columns = {names[j]: X[:, j] for j in kept} or None
        # A fit through every row is the best under any loss, but a search may stop at one that is
        # exact on just enough of them.
        saturated = len(kept) < len(names) and _has_at_most(data, len(kept) + data.intercept)
        fit = fit_ls if saturated else self._fit
        self.result_ = fit(columns, y, intercept=self.fit_intercept, weights=sample_weight)
        self._kept = kept
        self.coef_ = np.zeros(len(names))
        self.coef_[kept] = self.result_.coef[data.intercept :]
        self.intercept_ = float(self.result_.coef[0]) if data.intercept else 0.0
        self.scale_ = self.result_.scale
        self.n_iter_ = max(self.result_.n_iter, 1)  # scikit-learn counts the first solve.
        self.outliers_ = np.isin(np.arange(len(y)), self.result_.outliers)
        return self

    def predict(self, X: Data) -> Floats:
        """Predict the response.

        Parameters
        ----------
        X : array_like
            New rows.

        Returns
        -------
        ndarray
            One prediction for each row.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return self.result_.predict(X[:, self._kept])


class MMRegressor(_Regressor):
    """`~robstat.fit_mm` as a scikit-learn regressor.

    Parameters
    ----------
    loss, efficiency, breakdown, scale_loss, n_starts, max_iter, tol
        As for `~robstat.fit_mm`.
    fit_intercept : bool
        Whether to add an intercept.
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
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, X: Data, y: Floats, **options: Any) -> RegressionFit:
        return fit_mm(X, y, **options, **_keywords(self))


class MRegressor(_Regressor):
    """`~robstat.fit_m` as a scikit-learn regressor, with the attributes of `MMRegressor`.

    Parameters
    ----------
    loss, efficiency, scale, start, max_iter, tol
        As for `~robstat.fit_m`.
    fit_intercept : bool
        Whether to add an intercept.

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
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> None:
        self.loss = loss
        self.efficiency = efficiency
        self.scale = scale
        self.start = start
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol

    def _fit(self, X: Data, y: Floats, **options: Any) -> RegressionFit:
        return fit_m(X, y, **options, **_keywords(self))


class LTSRegressor(_Regressor):
    """`~robstat.fit_lts` as a scikit-learn regressor, with the attributes of `MMRegressor`.

    Parameters
    ----------
    h, n_starts
        As for `~robstat.fit_lts`.
    fit_intercept, random_state, n_jobs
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
        n_starts: int = 500,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.h = h
        self.fit_intercept = fit_intercept
        self.n_starts = n_starts
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit(self, X: Data, y: Floats, **options: Any) -> RegressionFit:
        return fit_lts(X, y, **options, **_keywords(self))


class RobustSelector(SelectorMixin, BaseEstimator):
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

    def fit(self, X: Data, y: Data) -> Self:
        """Choose the features.

        If ties in `y` make a robust fit exact, no robust criterion is defined. The choice then
        falls to BIC, with a warning, so that one such fold does not end a grid search.

        Parameters
        ----------
        X, y : array_like
            The predictors and the response.

        Returns
        -------
        self
            The fitted selector.
        """
        X, y, names = _validated(self, X, y)
        columns, keywords = dict(zip(names, X.T, strict=True)), _keywords(self)
        try:
            self.result_ = select_model(columns, y, **keywords)
        except ExactFitError as error:
            warn(ExactFitWarning(f"{error} The features are chosen by BIC, which is not robust."))
            shared = {k: v for k, v in (self.fit_options or {}).items() if k in _OF_THE_DATA}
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
