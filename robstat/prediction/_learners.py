"""The learners for linear fits and for the user's own models."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robstat._engine import (
    FastFolds,
    Resampler,
    Solution,
    kernel_seconds,
    prepare_bootstrap,
    refit,
    require_scale,
)
from robstat._input import (
    Dataset,
    Labels,
    Source,
    as_labels,
    check_paired,
    find_missing,
    own_rows,
    take_rows,
)
from robstat._util import Data, Floats, Indices, cached_property, require
from robstat.glm import GLMFit, information_of
from robstat.prediction._glm_learner import GLMLearner
from robstat.prediction._learner import EXACT_LOO_ROWS, FitWithLearner, Learner, Predictor
from robstat.prediction._score import share_rejected_by
from robstat.prediction._splits import FoldData, Scheme, Split
from robstat.regression import RegressionFit, solution_of


@dataclass(frozen=True, eq=False)
class OwnRows:
    """Copies of the user's X and y, which may hold anything that their model accepts."""

    X: Any
    y: Any
    given_y: Any
    source: Source
    clusters: None = None

    @classmethod
    def of(cls, X: Data, y: Data, names: tuple[str, str] = ("X", "y")) -> "OwnRows":
        """Check that the rows pair up."""
        X, given = own_rows(X, names[0]), own_rows(y, names[1])
        lengths = dict(zip(names, (X.shape[0], len(given)), strict=True))
        index = check_paired(lengths, dict(zip(names, (X, given), strict=True)))
        as_labels(given, names[1]).require_complete(names[1])
        values = np.asarray(given).ravel()
        if len(values) == 0:
            raise ValueError(f"{names[1]} has no rows.")
        if values.dtype.kind == "f":
            find_missing(values, names[1], None, omit=False)
        return cls(
            X,
            values,
            given if len(given.shape) == 1 else values,
            Source(len(values), index, names[1], False),
        )

    @property
    def rows(self) -> Indices:
        """Every row is in use."""
        return np.arange(len(self.y))

    def align(self, labels: Labels, argument: str) -> Labels:
        """Require one label for each row."""
        return labels.for_rows(self.rows, len(self.y), self.source.index, argument, strict=True)


def predictions_of(model: Any, X: Any) -> Any:
    """Call a fitted model, and require one prediction for each row."""
    if not hasattr(model, "predict"):
        raise TypeError(f"A fitted model must have a predict method; got {type(model).__name__}.")
    predictions = np.asarray(model.predict(X))
    if predictions.size != X.shape[0]:
        raise ValueError(
            f"predict must return one value for each of {X.shape[0]} rows; got shape "
            f"{predictions.shape}."
        )
    return predictions.ravel()


@dataclass(frozen=True, eq=False)
class UserLearner(Learner):
    """A scikit-learn style estimator, or a function from (X, y) to something with ``predict``."""

    model: Any
    rows: OwnRows

    @property
    def data(self) -> FoldData:
        """The rows."""
        return self.rows

    def train(self, counts: Floats) -> tuple[Predictor, bool]:
        """Fit a fresh copy of the model."""
        rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
        X, y = (take_rows(part, rows) for part in (self.rows.X, self.rows.given_y))
        if hasattr(self.model, "fit") and not isinstance(self.model, type):
            if hasattr(self.model, "__sklearn_clone__"):
                trained = require("sklearn.base", "sklearn", "This model").clone(self.model)
            else:
                trained = deepcopy(self.model)
            outcome = trained.fit(X, y)
            trained = outcome if hasattr(outcome, "predict") else trained
        else:
            trained = self.model(X, y)
        return lambda new: predictions_of(trained, take_rows(self.rows.X, new)), False


@dataclass(frozen=True, eq=False)
class RefitLearner(Learner):
    """One of robstat's estimators, run in full on each training set."""

    solution: Solution
    how = ", with full refits"
    relearns = True  # Whether a formula's means and knots are taken from each training set.

    @property
    def data(self) -> Dataset:
        """The rows."""
        return self.solution.data

    @property
    def weights(self) -> Floats | None:
        """Their frequencies."""
        return self.data.weights

    @property
    def rejected(self) -> float:
        """The share of the rows that the fit rejects as outliers."""
        return share_rejected_by(self.solution)

    @property
    def fold_seconds(self) -> float:
        """About how long a refit takes without the GIL."""
        return kernel_seconds(self.solution.estimator, self.solution.design)

    def train(self, counts: Floats) -> tuple[Predictor, bool]:
        """Refit."""
        data, plain = self.data, self.weights is None and counts.max() == 1
        if self.relearns:
            copies = counts.astype(np.intp) if self.weights is None else counts > 0
            data = data.relearned(np.repeat(np.arange(data.n_rows), copies))
        trained = refit(
            self.solution.estimator, data.take(counts > 0) if plain else data.reweighted(counts)
        )
        offset = np.zeros(data.n_rows) if data.offset is None else data.offset

        def predict(rows: Indices) -> Floats:
            levels = None if data.levels is None else data.levels[rows]
            return trained.predict(data.X[rows], levels) + offset[rows]

        return predict, trained.singular or trained.solution.data.n_levels < data.n_levels

    def fitted(self) -> Floats:
        """The fit's own fitted values."""
        return self.solution.fitted()


@dataclass(frozen=True, eq=False)
class FastLearner(RefitLearner):
    """A fit whose weights stand in for the refits."""

    steps: int = 2
    relearns = False

    @property
    def how(self) -> str:  # type: ignore[override]
        """The approximation, in words."""
        if self.solution.estimator.is_least_squares:
            return ""
        return f", fast: the fit's weights and scale, and {self.steps} reweighting steps"

    @property
    def fold_seconds(self) -> float:
        """About how long a fast fold or resample takes."""
        return self.folds.fold_seconds

    @cached_property
    def folds(self) -> FastFolds:
        """The engine for cross-validation."""
        return FastFolds.of(self.solution, self.steps)

    @cached_property
    def resampler(self) -> Resampler:
        """The engine for the bootstrap."""
        return prepare_bootstrap(self.solution)

    def for_folds(self, scheme: Scheme) -> Learner:
        """Refits, where the full fit's weights or transforms would give the test rows away."""
        formula = self.data.formula
        is_exact = self.solution.estimator.is_least_squares and not (formula and formula.learns)
        if scheme.needs_refits and not is_exact:
            return RefitLearner(self.solution)
        if (
            self.data.levels is not None
            and scheme.leaves_one_out
            and scheme.n_rows > EXACT_LOO_ROWS
        ):
            return replace(self, steps=0)  # With absorbed levels, only that step has a formula.
        return self

    def from_residuals(self, rows: Indices | slice, residuals: Floats) -> Floats:
        """Predictions in the user's units, from working residuals."""
        design = self.solution.design
        return design.user_fitted(design.response[rows] - residuals, rows)

    def _everywhere(self, betas: Floats) -> Floats:
        design, used = self.solution.design, slice(self.data.n_rows)
        with np.errstate(over="ignore"):
            return design.user_fitted(design.fitted(betas, used), used)

    def predict_folds(self, split: Split, everywhere: bool) -> tuple[Any, Any, int]:
        """Downdate, then reweight."""
        betas, residuals, n_singular = self.folds.fit(split.rows, split.bounds)
        on_all = self._everywhere(betas) if everywhere else None
        return self.from_residuals(split.rows, residuals), on_all, n_singular

    def predict_resamples(self, counts: Floats) -> tuple[Any, int]:
        """The fast and robust bootstrap."""
        betas, n_singular = self.resampler.betas(counts)
        if (
            n_singular and self.solution.estimator.is_least_squares
        ):  # Refits are cheap, and keep it exact.
            return super().predict_resamples(counts)
        if (levels := self.solution.design.levels) is not None:
            lost = [np.count_nonzero(levels.totals(each)) < self.data.n_levels for each in counts]
            n_singular = max(n_singular, int(np.sum(lost)))
        return self._everywhere(betas), n_singular


def fit_learner(solution: Solution, fast: bool, steps: int = 2) -> Learner:
    """The fast learner where it is wanted and the fit has one."""
    if fast and solution.step is not None:
        return FastLearner(solution, steps)
    return RefitLearner(solution)


def is_fit(model: Any) -> bool:
    """Whether it is one of robstat's, which remember their data."""
    return isinstance(model, RegressionFit | GLMFit | FitWithLearner)


def as_learner(
    model: Any, X: Data, y: Data, refit: bool = False, steps: int = 2, bootstrap: bool = False
) -> Learner:
    """Read the ``model, X, y`` arguments."""
    if is_fit(model):
        if X is not None or y is not None:
            raise TypeError(
                "A fit remembers its data, so leave out X and y. To score it on new data, use "
                "validation_error."
            )
        if isinstance(model, FitWithLearner):
            if model._learner is None:
                raise ValueError("This is an earlier stage of a sparse fit. Pass the fit itself.")
            return model._learner
        if isinstance(model, GLMFit):
            return GLMLearner(information_of(model, "Prediction error").solution, not refit)
        solution = solution_of(model)
        if bootstrap or not solution.estimator.is_least_squares:
            require_scale(solution, "Estimating prediction error")
        fast = not refit and (not bootstrap or solution.estimator.has_fast_bootstrap)
        return fit_learner(solution, fast, steps)
    if isinstance(model, type) and hasattr(model, "fit"):
        raise TypeError(f"model must be an instance, such as {model.__name__}(), not the class.")
    if not (hasattr(model, "fit") or callable(model)):
        raise TypeError(
            "model must be a RegressionFit, an estimator with fit and predict, or a function of "
            f"(X, y); got {type(model).__name__}."
        )
    if X is None or y is None:
        raise TypeError("X and y are needed, unless model is a RegressionFit.")
    return UserLearner(model, OwnRows.of(X, y))
