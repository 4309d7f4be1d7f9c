"""The checked, private copy of a regression's data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from robstat._input.containers import Names
from robstat._input.labels import Labels, list_rows
from robstat._input.terms import Term
from robstat._util import Flags, Floats, Indices, cached_property

if TYPE_CHECKING:
    from robstat._input.formula import Formula

_BY_ROW: tuple[str, ...] = (
    "X",
    "y",
    "rows",
    "weights",
    "precision",
    "offset",
    "clusters",
    "levels",
)
_BY_ROW += ("trials", "leverage_weights")


class SizeError(ValueError):
    """There are no coefficients, or too few rows for them."""


@dataclass(frozen=True, eq=False)
class Source:
    """What is known of the user's data, and holds for any of its rows and columns."""

    n_rows: int
    index: Any  # The pandas index, if there was one.
    response: str
    named: bool  # Whether the predictors came with names.
    offset_given: bool = False  # By the argument, that is, and not by the formula.
    offset_column: str | None = None
    precision_column: str | None = None
    precision_unit: float = 1.0  # The root of a typical precision weight.
    absorbed: Any = None  # The labels of the absorbed levels, as an array in their order.
    absorb_column: str | None = None
    outcomes: tuple[Any, ...] | None = None  # The labels that the response's 0, 1, ... stand for.
    n_in_other_groups: int = 0

    def describe_size(self, n_used: int) -> str:
        """For a summary: the rows that were used, and any that were not."""
        left_out = self.n_rows - self.n_in_other_groups - n_used
        return f"{n_used:,} rows" + f" ({left_out:,} left out)" * bool(left_out)

    def in_rows(self, rows: Indices) -> str:
        """The end of a remark that says where something was found, if it was."""
        count = len(rows)
        return f", in row{'s' * (count > 1)} {list_rows(self.index, rows)}" * bool(count)


@dataclass(frozen=True, eq=False)
class Dropped:
    """Collinear columns that were left out, and how they depend on the others."""

    predictors: Names  # Of the whole model.
    kept: list[int]
    # For each dropped column, ``(x - center) / unit @ slopes + constants`` is 0 on every row.
    center: Floats
    unit: Floats
    slopes: Floats
    constants: Floats  # A row of them for each absorbed level, if there are any.
    tolerance: float

    @property
    def names(self) -> Names:
        """The columns that were left out."""
        kept = set(self.kept)
        return tuple([name for j, name in enumerate(self.predictors) if j not in kept])

    def violated_by(self, X: Floats, levels: Indices | None = None) -> Flags:
        """The rows that break a dependence, so that their prediction is not determined."""
        with np.errstate(over="ignore", invalid="ignore"):
            standard = (X - self.center) / self.unit
            rounding = self.tolerance * (1 + np.abs(standard)) + 1e-12 * np.abs(X / self.unit)
            constants = self.constants if levels is None else self.constants[levels]
            gaps = np.abs(standard @ self.slopes + constants)
            return np.asarray((gaps > rounding @ np.abs(self.slopes)).any(axis=1))


@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows in use, which are finite and of positive weight, and the columns in use."""

    X: Floats
    y: Floats
    rows: Indices  # Positions in the user's data.
    predictors: Names
    intercept: bool
    source: Source
    weights: Floats | None = None  # Frequencies.
    precision: Floats | None = None
    offset: Floats | None = None
    clusters: Indices | None = None
    formula: "Formula | None" = None
    dropped: Dropped | None = None
    levels: Indices | None = None  # Of an absorbed factor, which takes the place of the intercept.
    trials: Floats | None = None  # These two are for a generalized linear model.
    leverage_weights: Floats | None = None

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.y)

    @cached_property
    def n(self) -> float:
        """The sample size, which counts each row by its frequency."""
        return float(len(self.y) if self.weights is None else self.weights.sum())

    @property
    def p(self) -> int:
        """The number of coefficients to estimate, without the effects of absorbed levels."""
        return len(self.predictors) + self.intercept

    @cached_property
    def level_sizes(self) -> Indices:
        """The number of rows at each absorbed level, which may be 0."""
        assert self.levels is not None
        known = self.source.absorbed
        return np.bincount(self.levels, minlength=0 if known is None else len(known))

    @property
    def n_levels(self) -> int:
        """The number of absorbed levels that have a row."""
        return 0 if self.levels is None else int(np.count_nonzero(self.level_sizes))

    @property
    def n_parameters(self) -> int:
        """The number of coefficients and effects."""
        return self.p + self.n_levels

    @cached_property
    def df_resid(self) -> float:
        """The sample size less the parameters."""
        return self.n - self.n_parameters

    @property
    def has_constant(self) -> bool:
        """Whether the model can fit a constant."""
        return self.intercept or self.levels is not None

    @property
    def has_enough_rows(self) -> bool:
        """Whether they leave a degree of freedom."""
        return self.n_rows >= self.n_parameters and self.df_resid > 0

    @cached_property
    def target(self) -> Floats:
        """What the predictors must explain: the response less the offset."""
        return self.y if self.offset is None else self.y - self.offset

    @cached_property
    def row_scale(self) -> Floats | None:
        """What each row is multiplied by, for its precision. It is 1 for a typical row."""
        return (
            None if self.precision is None else np.sqrt(self.precision) / self.source.precision_unit
        )

    @property
    def all_predictors(self) -> Names:
        """The predictors, with the dropped ones."""
        return self.predictors if self.dropped is None else self.dropped.predictors

    @property
    def all_names(self) -> Names:
        """The names of the coefficients, with the dropped ones."""
        constant = "(Intercept)" if "Intercept" in self.all_predictors else "Intercept"
        return (constant,) * self.intercept + self.all_predictors

    @property
    def estimated(self) -> list[int]:
        """The positions, among `all_names`, of the coefficients to estimate."""
        kept = range(len(self.predictors)) if self.dropped is None else self.dropped.kept
        return [0] * self.intercept + [j + self.intercept for j in kept]

    @property
    def names(self) -> Names:
        """The names of those coefficients."""
        return self.all_names[: self.intercept] + self.predictors

    def with_gaps(self, values: Floats) -> Floats:
        """Values for the estimated coefficients, along the last axis, and NaN for the dropped."""
        if self.dropped is None:
            return values
        whole = np.full((*values.shape[:-1], len(self.all_names)), np.nan)
        whole[..., self.estimated] = values
        return whole

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The groups of columns that selection treats as one predictor."""
        position = {name: j for j, name in enumerate(self.predictors)}
        if self.formula is None:
            return tuple(Term(name, (j,), frozenset([name])) for name, j in position.items())
        names = self.formula.names
        return tuple(
            replace(
                term,
                columns=tuple(position[names[j]] for j in term.columns if names[j] in position),
            )
            for term in self.formula.terms
        )

    @cached_property
    def term_names(self) -> Names:
        """Their names."""
        return self.predictors if self.formula is None else tuple(term.name for term in self.terms)

    def take(self, rows: Indices | Flags, weights: Floats | None = None) -> "Dataset":
        """Some of the rows, with their own frequencies unless others are given."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        by_row: dict[str, Any] = {
            name: values.take(rows, axis=0)
            for name in _BY_ROW
            if (values := getattr(self, name)) is not None
        }
        return replace(self, **by_row if weights is None else by_row | {"weights": weights})

    def reweighted(self, weights: Floats) -> "Dataset":
        """The rows with these frequencies, as in a resample."""
        present = weights > 0
        return self.take(present, weights[present])

    def with_columns(self, columns: Sequence[int], dropped: Dropped | None = None) -> "Dataset":
        """Some of the predictor columns."""
        names = tuple([self.predictors[j] for j in columns])
        return replace(self, X=self.X.take(columns, axis=1), predictors=names, dropped=dropped)

    def columns_of(self, terms: Sequence[int]) -> list[int] | None:
        """The columns of a submodel; None if its own formula would code it with other columns."""
        formula = self.formula
        if formula and formula.with_terms(terms).codings != [formula.codings[k] for k in terms]:
            return None
        return [j for term in terms for j in self.terms[term].columns]

    def with_terms(self, terms: Sequence[int]) -> "Dataset":
        """The submodel with these terms."""
        columns = self.columns_of(terms)
        if self.formula is None:
            return self.with_columns(terms)
        formula = self.formula.with_terms(terms)
        if columns is None:
            return self._with_formula(formula)
        return replace(self.with_columns(columns), formula=formula)

    def _with_formula(self, formula: "Formula") -> "Dataset":
        X = formula.matrix(self.rows, self.n_rows)
        return replace(self, X=X, predictors=formula.names, formula=formula, dropped=None)

    def relearned(self, training: Indices) -> "Dataset":
        """All the rows, with a formula's means and knots taken from the training rows alone."""
        if self.formula is None or not self.formula.learns:
            return self
        data = self._with_formula(self.formula.relearned(self.rows[training], self.rows))
        gone = () if self.dropped is None else self.dropped.names
        return data.with_columns([j for j, name in enumerate(data.predictors) if name not in gone])

    def align(self, labels: Labels, argument: str) -> Labels:
        """Labels for the rows in use, from labels for those or for all of the user's rows."""
        return labels.for_rows(self.rows, self.source.n_rows, self.source.index, argument)

    def check_size(self) -> None:
        """Require more rows than coefficients."""
        if self.levels is not None and not (self.p and self.has_enough_rows):
            raise SizeError(
                f"With {self.n_levels:,} absorbed levels, {self.n:,.10g} rows cannot fit "
                f"{self.p} predictor{'s' * (self.p != 1)}: it takes more rows than levels and "
                "predictors together. Merge levels, or leave out absorb."
                if self.p
                else "With absorb, the model needs a predictor that varies within the levels. For "
                "the levels alone, make them a factor in a formula."
            )
        if self.p == 0:
            raise SizeError("There is nothing to fit: no predictors and no intercept.")
        if self.has_enough_rows:
            return
        if self.n_rows > self.p:
            raise SizeError(
                f"The weights sum to {self.n:g}, which must exceed the {self.p} coefficients. "
                "Weights are frequencies: 2 means the row twice. Scale them to sum to the "
                "sample size or, if they are inverse variances, pass them as precision_weights."
            )
        k = len(self.predictors)
        cure = (
            "Drop predictors, or order them with sequence_predictors and fit the first few."
            if k > 1
            else "More rows are needed."
        )
        widest = max(self.terms, key=lambda term: len(term.columns), default=None)
        if widest and 2 * len(widest.columns) > k > 1 and self.formula:
            cure = f"The term {widest.name!r} alone makes {len(widest.columns)} of them. {cure}"
        raise SizeError(
            f"{self.n_rows} row{'s' * (self.n_rows != 1)} cannot fit {k} "
            f"predictor{'s' * (k != 1)}{' and an intercept' * self.intercept}: there must be "
            f"more rows than the {self.p} coefficient{'s' * (self.p != 1)}. {cure}"
        )
