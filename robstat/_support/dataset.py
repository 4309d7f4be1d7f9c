"""The checked, private copy of a regression's data. Every estimator reads its input here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robstat._support import containers
from robstat._support.alerts import warn
from robstat._support.containers import Names, as_matrix, as_vector, find_missing
from robstat._support.formula import Formula, Term, apply_formula, as_pandas
from robstat._support.lazy import cached_property
from robstat._support.options import check_flag, listing, omits_missing
from robstat._support.types import Data, Flags, Floats, Indices
from robstat._support.workers import SERIAL, Team
from robstat.exceptions import InputWarning


@dataclass(eq=False)
class Dataset:
    """The rows in use: finite, and of positive weight."""

    X: Floats
    y: Floats
    weights: Floats | None
    clusters: Indices | None
    rows: Indices  # Positions in the user's data.
    n_given: int
    predictors: Names
    named: bool
    response: str
    intercept: bool
    index: Data = None  # The pandas index of all the given rows, if they had one.
    formula: Formula | None = None
    formula_terms: tuple[Term, ...] | None = None

    def __post_init__(self) -> None:
        self.n_rows = len(self.y)
        self.n = float(self.n_rows if self.weights is None else self.weights.sum())  # Sample size.
        self.p = len(self.predictors) + self.intercept  # The number of coefficients.

    @property
    def names(self) -> Names:
        """The names of the coefficients."""
        return ("Intercept",) * self.intercept + self.predictors

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The groups of columns that selection treats as one predictor."""
        if self.formula_terms is not None:
            return self.formula_terms
        return tuple(Term(name, (j,), frozenset([name])) for j, name in enumerate(self.predictors))

    @cached_property
    def term_names(self) -> Names:
        """Their names."""
        terms = self.formula_terms
        return self.predictors if terms is None else tuple(term.name for term in terms)

    def take(self, rows: Indices | Flags, weights: Floats | None = None) -> "Dataset":
        """Some of the rows, with their own weights unless others are given."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        if weights is None and self.weights is not None:
            weights = self.weights[rows]
        clusters = None if self.clusters is None else self.clusters[rows]
        return replace(
            self,
            X=self.X.take(rows, axis=0),
            y=self.y[rows],
            weights=weights,
            clusters=clusters,
            rows=self.rows[rows],
        )

    def reweighted(self, weights: Floats) -> "Dataset":
        """The rows with these frequencies, as in a resample."""
        present = weights > 0
        return self.take(present, weights[present])

    def columns_of(self, terms: Sequence[int]) -> list[int]:
        """The predictor columns of some terms."""
        return [j for term in terms for j in self.terms[term].columns]

    def with_columns(self, columns: Sequence[int]) -> "Dataset":
        """Some of the predictor columns."""
        names = tuple([self.predictors[j] for j in columns])
        # Spelled out, since `replace` is a visible part of a small submodel's time.
        X, rows = self.X.take(columns, axis=1), (self.weights, self.clusters, self.rows)
        model = self.named, self.response, self.intercept
        return Dataset(X, self.y, *rows, self.n_given, names, *model, self.index, self.formula)

    def with_terms(self, indices: Sequence[int]) -> "Dataset":
        """The submodel with these terms."""
        columns = self.columns_of(indices)
        subset = self.with_columns(columns)
        if self.formula is None:
            return subset
        terms = [self.terms[index] for index in indices]
        moved = (replace(term, columns=tuple(map(columns.index, term.columns))) for term in terms)
        return replace(subset, formula_terms=tuple(moved))

    def check_size(self) -> None:
        """Require more rows than coefficients."""
        if self.p == 0:
            raise ValueError("There is nothing to fit: no predictors and no intercept.")
        if self.n_rows > self.p and self.n <= self.p:
            raise ValueError(
                f"The weights sum to {self.n:g}, which must exceed the {self.p} coefficients. "
                "Weights are frequencies: 2 means the row twice. Scale them to sum to the "
                "sample size."
            )
        if self.n_rows < self.p or self.n <= self.p:
            k = len(self.predictors)
            cure = (
                "Drop predictors, or order them with sequence_predictors and fit the first few."
                if k > 1
                else "More rows are needed."
            )
            raise ValueError(
                f"{self.n_rows} row{'s' * (self.n_rows != 1)} cannot fit {k} "
                f"predictor{'s' * (k != 1)}{' and an intercept' * self.intercept}: there must be "
                f"more rows than the {self.p} coefficient{'s' * (self.p != 1)}. {cure}"
            )

    def align(self, codes: Indices, labels: Data, argument: str) -> Indices:
        """Codes for the rows in use, from ``labels`` for those or for all of the user's rows."""
        if len(codes) not in (self.n_given, self.n_rows):
            raise ValueError(
                f"{argument} has {len(codes)} labels, but the data has {self.n_given} rows; "
                "their lengths must be equal."
            )
        for_all = len(codes) == self.n_given
        if self.index is not None and containers.is_pandas(labels):
            expected = self.index if for_all else self.index[self.rows]
            if not labels.index.equals(expected):
                message = (
                    f"{argument} and the fit's data have different pandas indexes, and are paired "
                    "by position. Align them, or pass .to_numpy() if that is meant."
                )
                warn(InputWarning(message))
        return codes[self.rows] if for_all else codes

    def new_predictors(self, X: Data, argument: str = "X_new") -> Floats:
        """The model's columns for new rows, matched by name where both sides have names."""
        k = len(self.predictors)
        if self.formula is not None:
            formula = self.formula
            if self.formula_terms is not None:
                formula = formula.keeping([term.name for term in self.formula_terms])
            values, names = formula.columns(X, argument)
            values = values[:, [names.index(name) for name in self.predictors]]
        elif (columns := self._columns_by_name(X, argument)) is not None:
            values = containers.stack_columns(columns, argument, containers.count_rows(X))
        elif self.named and containers.is_pandas(X) and set(self.predictors) <= set(X.index) and k:
            values = as_vector(X[list(self.predictors)], argument)[None, :]  # One row of a frame.
        else:
            values = as_matrix(np.atleast_1d(X) if np.isscalar(X) else X, argument)[0]
            if values.shape == (k, 1) and np.ndim(X) == 1:
                values = values.T
            if values.shape[1] != k:
                raise ValueError(
                    f"{argument} has {values.shape[1]} columns, but the fit has {k} predictors"
                    f"{': ' * bool(k)}{listing(self.predictors)}."
                )
        find_missing(values, argument, self.predictors, omit=False)
        return values

    def _columns_by_name(self, X: Data, argument: str) -> dict[str, Data] | None:
        columns = containers.named_columns(X, argument)
        if columns is None:
            return None
        absent = [name for name in self.predictors if name not in columns]
        if not absent:
            return {name: columns[name] for name in self.predictors}
        if self.named:
            raise ValueError(f"{argument} is missing the column {listing(absent)}.")
        return None


def _read_weights(weights: Data, omit: bool) -> Floats:
    values = np.array(as_vector(weights, "weights"))
    missing = find_missing(values, "weights", None, omit)
    if missing is not None:
        values[missing] = 0
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise ValueError(
            f"weights must not be negative, but row {row} has {values[row]:g}. They are "
            "frequencies: 2 is the row twice, and 0 is no row."
        )
    return values


def _column_or_values(value: Data, frame: Data, argument: str) -> Data:
    if not isinstance(value, str):
        return value
    if value not in frame:
        raise ValueError(f"{argument}={value!r} is not a column of the data.")
    return frame[value].to_numpy()


def _response_label(name: str) -> str:
    return "y" if name == "y" else f"The response y, {name!r},"


def _incomplete_rows(data: Dataset, label: str, omit: bool, team: Team) -> Flags | None:
    """Faults are reported by the user's row numbers, even where a formula has dropped rows."""
    response = _response_label(data.response)
    incomplete = None
    for values, name, names in [(data.X, label, data.predictors), (data.y, response, None)]:
        if not containers.is_finite(values, team):
            placed = values
            if data.n_rows < data.n_given:
                placed = np.zeros((data.n_given, *values.shape[1:]))
                placed[data.rows] = values
            missing = find_missing(placed, name, names, omit)
            assert missing is not None
            incomplete = missing if incomplete is None else incomplete | missing
    return None if incomplete is None else incomplete[data.rows]


def read_dataset(
    X: Data,
    y: Data,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: str = "raise",
    clusters: Data = None,
    team: Team = SERIAL,
) -> Dataset:
    """Check and copy arrays, frames, or a formula and its data."""
    omit, intercept = omits_missing(nan_policy), check_flag("intercept", intercept)
    if isinstance(X, str):
        frame = as_pandas(y, "the data")
        weights = _column_or_values(weights, frame, "weights")
        clusters = _column_or_values(clusters, frame, "clusters")
        lengths, given = {"the data": len(frame)}, {"the data": y}
    else:
        response = as_vector(y, _response_label(containers.series_name(y) or "y"))
        matrix, names = (
            (np.empty((len(response), 0)), None) if X is None else as_matrix(X, "X", team)
        )
        lengths, given = {"X": len(matrix), "y": len(response)}, {"X": X, "y": y}

    frequencies = None if weights is None else _read_weights(weights, omit)
    groups = None if clusters is None else containers.as_labels(clusters, "clusters", omit)
    for name, values in [("weights", frequencies), ("clusters", groups)]:
        if values is not None:
            lengths[name] = len(values)
    containers.check_paired(lengths, {**given, "weights": weights, "clusters": clusters})
    n = next(iter(lengths.values()))
    index = next((part.index for part in given.values() if containers.is_pandas(part)), None)

    usable = np.ones(n, bool) if frequencies is None else frequencies > 0
    if groups is not None:
        usable &= groups >= 0

    if isinstance(X, str):
        model = apply_formula(X, frame, intercept, omit, usable)
        data = Dataset(
            X=model.X,
            y=model.y.copy(),
            weights=None if frequencies is None else frequencies[model.rows],
            clusters=None if groups is None else groups[model.rows],
            rows=model.rows,
            n_given=n,
            predictors=model.names,
            named=True,
            response=model.response,
            intercept=model.intercept,
            index=index,
            formula=model.formula,
            formula_terms=model.terms,
        )
    else:
        finish_copy = None
        if names is None:  # Named columns were copied as they were stacked.
            matrix, finish_copy = containers.start_copy(matrix, team)
        data = Dataset(
            X=matrix,
            y=response.copy(),
            weights=frequencies,
            clusters=groups,
            rows=np.arange(n),
            n_given=n,
            predictors=names or containers.default_names(matrix.shape[1]),
            named=names is not None,
            response=containers.series_name(y) or "y",
            intercept=intercept,
            index=index,
        )
        if finish_copy is not None:
            finish_copy()
        data = data if usable.all() else data.take(usable)

    incomplete = _incomplete_rows(data, "the data" if isinstance(X, str) else "X", omit, team)
    if incomplete is not None:
        data = data.take(~incomplete)
    if data.n_rows == 0:
        cause = ": each has a missing value or a weight of 0" if n else ""
        raise ValueError(f"The data has no rows that can be used{cause}.")
    return data
