"""The value of one factor on some rows: numbers or categories, and the columns that code them."""

import inspect
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from robstat._input.containers import date_error, is_finite
from robstat._input.formula.expression import Categorized
from robstat._input.formula.table import (
    Column,
    as_column,
    as_numbers,
    factorize,
    is_numeric,
    is_temporal,
)
from robstat._input.hints import folded
from robstat._input.labels import match_levels
from robstat._util import Flags, Floats, Indices, listing


@dataclass(frozen=True, eq=False)
class Numbers:
    """One or more columns of numbers."""

    name: str
    matrix: Floats
    names: tuple[str, ...]
    redundant: int | None = None  # The column to leave out beside an intercept, if they span it.

    @property
    def spans_intercept(self) -> bool:
        """Whether the columns add up to a constant."""
        return self.redundant is not None

    @property
    def missing(self) -> Flags:
        """The rows without a value."""
        return np.asarray(np.isnan(self.matrix).any(axis=1))

    @property
    def has_missing(self) -> bool:
        """Whether there is such a row."""
        return not is_finite(self.matrix) and bool(self.missing.any())

    def _kept(self, reduced: bool) -> list[int]:
        return [j for j in range(len(self.names)) if not (reduced and j == self.redundant)]

    def column_names(self, reduced: bool) -> list[str]:
        """The names of the columns, without the redundant one if ``reduced``."""
        return [self.names[j] for j in self._kept(reduced)] if reduced else list(self.names)

    def columns(self, rows: Indices | slice, reduced: bool) -> Floats:
        """Those columns."""
        return self.matrix[rows][:, self._kept(reduced)] if reduced else self.matrix[rows]

    def fitted_to(self, rows: Indices | Flags) -> "Numbers":
        """Numbers need nothing from the rows in use."""
        return self

    def matched(self, new: "Values", argument: str) -> "Numbers":
        """The values of new rows, checked against these."""
        if not isinstance(new, Numbers) or new.names != self.names:
            raise ValueError(
                f"In {argument}, {self.name!r} does not give the numeric columns that it gave in "
                f"the fit, {listing(self.names)}."
            )
        return new

    def agrees(self, other: "Values", rows: Indices) -> Flags:
        """For each of these rows, whether ``other`` holds its value."""
        if not isinstance(other, Numbers) or other.names != self.names:
            return np.zeros(len(rows), bool)
        own = self.matrix[rows]
        size = np.abs(own[np.isfinite(own)]).max(initial=0)
        return np.asarray(np.isclose(other.matrix, own, 0, 1e-9 * size, equal_nan=True).all(axis=1))

    def without(self, rows: Flags) -> "Numbers":
        """The same values, but missing in these rows."""
        return replace(self, matrix=np.where(rows[:, None], np.nan, self.matrix))


@dataclass(frozen=True, eq=False)
class Categories:
    """Row i is at the level ``levels[codes[i]]``, or at none if its code is -1."""

    name: str
    codes: Indices
    levels: list[Any]
    contrasts: Any = None  # One of formulaic's; None compares each level with the first.
    spans_intercept: bool = True
    keeps_unused: bool = False  # Contrasts that were written for given levels need them all.

    @property
    def missing(self) -> Flags:
        """The rows without a level."""
        return self.codes < 0

    @property
    def has_missing(self) -> bool:
        """Whether there is such a row."""
        return bool(self.codes.min(initial=0) < 0)

    def column_names(self, reduced: bool) -> list[str]:
        """One name for each level, or for each contrast if ``reduced``."""
        if self.contrasts is None or len(self.levels) < 2:
            return [f"{self.name}[{'T.' * reduced}{level}]" for level in self.levels[reduced:]]
        pattern = self.contrasts.get_factor_format(self.levels, reduced_rank=reduced)
        fields = self.contrasts.get_coding_column_names(self.levels, reduced_rank=reduced)
        return [pattern.format(name=self.name, field=field) for field in fields]

    def columns(self, rows: Indices | slice, reduced: bool) -> Floats:
        """Those columns."""
        if self.contrasts is None or len(self.levels) < 2:
            coding = np.eye(len(self.levels))[:, reduced:]
        else:
            matrix = self.contrasts.get_coding_matrix(self.levels, reduced_rank=reduced)
            coding = np.asarray(matrix, np.float64)
        return coding.take(self.codes[rows], axis=0)

    def _recoded(self, positions: Any) -> Indices:
        codes: Indices = np.append(positions, -1).astype(np.intp)[self.codes]
        return codes

    def fitted_to(self, rows: Indices | Flags) -> "Categories":
        """Without the levels that none of these rows has."""
        used = np.bincount(self.codes[rows], minlength=len(self.levels)) > 0
        if self.keeps_unused or used.all():
            return self
        levels = [level for level, kept in zip(self.levels, used, strict=True) if kept]
        return replace(
            self, codes=self._recoded(np.where(used, used.cumsum() - 1, -1)), levels=levels
        )

    def matched(self, new: "Values", argument: str) -> "Categories":
        """The levels of new rows, coded as these are."""
        if isinstance(new, Numbers):
            new = Categories(new.name, *factorize(new.matrix[:, 0]))
        found = match_levels(new.levels, self.levels)
        unseen = [
            new.levels[code] for code in np.unique(new.codes[~new.missing]) if found[code] < 0
        ]
        if unseen:
            alike = [level for level in self.levels if folded(str(level)) == folded(str(unseen[0]))]
            raise ValueError(
                f"In {argument}, {self.name!r} has a level that was unseen in the fit: "
                f"{listing(unseen, 5)}. "
                + (f"Did you mean {alike[0]!r}?" if alike else f"It knows {listing(self.levels)}.")
            )
        return replace(self, codes=new._recoded(found))

    def agrees(self, other: "Values", rows: Indices) -> Flags:
        """For each of these rows, whether ``other`` holds its level, if it has one."""
        if not isinstance(other, Categories):
            return np.zeros(len(rows), bool)
        codes, own = other._recoded(match_levels(other.levels, self.levels)), self.codes[rows]
        return np.asarray((codes == own) | (own < 0))

    def without(self, rows: Flags) -> "Categories":
        """The same levels, but none in these rows."""
        return replace(self, codes=np.where(rows, -1, self.codes))

    def check_contrasts(self) -> None:
        """Require that they suit the levels."""
        try:
            if self.contrasts is not None and len(self.levels) > 1:
                self.contrasts.get_coding_matrix(self.levels)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"The contrasts of {self.name!r} do not suit its levels in the rows used, which "
                f"are {listing(self.levels)}. {error}"
            ) from None


Values: TypeAlias = Numbers | Categories


def of_column(name: str, column: Column) -> Values:
    """Numbers and booleans are numbers, dates are refused, and all else is categories."""
    if is_numeric(column):
        return Numbers(name, as_numbers(column, f"Column {name!r}")[:, None], (name,))
    if is_temporal(column):
        raise date_error(f"Column {name!r}", "date" if column.dtype == object else column.dtype)
    try:
        return Categories(name, *factorize(column))
    except (TypeError, NotImplementedError):
        raise ValueError(f"Column {name!r} must hold numbers or labels, not lists.") from None


def _one_column(name: str, result: Any, index: Any) -> Column:
    n_rows = len(index)
    if isinstance(result, FactorValues):
        result = result.__wrapped__
    if not pd.api.types.is_list_like(result):
        result = np.full(n_rows, result)
    # A method such as dropna or sort_values leaves each value with the label of its row.
    if isinstance(result, pd.Series) and not result.index.equals(index):
        is_ours = result.index.nlevels == index.nlevels and result.index.isin(index).all()
        result = result.reindex(index) if is_ours and result.index.is_unique else result
    if np.ndim(result) != 1 or len(result) != n_rows:
        raise ValueError(
            f"The term {name!r} must have one value for each of the {n_rows} rows; got shape "
            f"{np.shape(result)}."
        )
    return as_column(result)


def of_result(name: str, result: Any, index: Any) -> Values:
    """What an expression returned for the rows of this index."""
    if isinstance(result, Categorized):
        return _categories(name, result, _one_column(name, result.values, index))
    metadata = FactorValues(result).__formulaic_metadata__
    result = result.__wrapped__ if isinstance(result, FactorValues) else result
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(metadata.column_names or range(result.shape[1]), result.T, strict=True))
    if not isinstance(result, dict | pd.DataFrame):
        column = _one_column(name, result, index)
        if metadata.kind.value == "categorical":
            return Categories(name, *factorize(column), spans_intercept=metadata.spans_intercept)
        return of_column(name, column)
    fields = [field for field in result if not str(field).startswith("__")]
    matrix = np.empty((len(index), len(fields)))
    for j, field in enumerate(fields):
        matrix[:, j] = as_numbers(_one_column(name, result[field], index), f"The term {name!r}")
    names = tuple(metadata.format.format(name=name, field=field) for field in fields)
    redundant = fields.index(metadata.drop_field) if metadata.spans_intercept else None
    return Numbers(name, matrix, names, redundant)


def _categories(name: str, spec: Categorized, column: Column) -> Categories:
    contrasts = spec.contrasts() if inspect.isclass(spec.contrasts) else spec.contrasts
    if contrasts is not None and not isinstance(contrasts, Contrasts):
        if isinstance(contrasts, str):
            raise ValueError(f"In {name!r}, write the contrasts without quotes, as in contr.sum.")
        contrasts = CustomContrasts(contrasts)
    found = Categories(name, *factorize(column), contrasts, spec.spans_intercept)
    if spec.levels is None:
        return found
    levels = list(spec.levels)
    positions = match_levels(found.levels, levels)
    outside = [found.levels[k] for k in np.unique(found.codes[~found.missing]) if positions[k] < 0]
    if outside:
        raise ValueError(
            f"{name!r} meets {listing(outside, 5)}, unseen among its levels. Add them."
        )
    keeps_unused = contrasts is not None and not isinstance(contrasts, TreatmentContrasts)
    return replace(found, codes=found._recoded(positions), levels=levels, keeps_unused=keeps_unused)
