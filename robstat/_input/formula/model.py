"""A formula applied to a table: its response, offset and columns, for any rows or any terms."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from robstat._input.containers import Names, find_missing
from robstat._input.faults import Faults
from robstat._input.formula import coding
from robstat._input.formula.factors import Factor
from robstat._input.formula.parsing import ParsedTerm, parse
from robstat._input.formula.syntax import Syntax, columns_in
from robstat._input.formula.table import Table, as_numbers
from robstat._input.formula.values import Categories, Numbers, Values
from robstat._input.terms import Term
from robstat._util import MEMORY_LIMIT, Flags, Floats, Indices, cached_property, listing, warn
from robstat.exceptions import InputWarning


@dataclass(frozen=True, eq=False)
class Formula:
    """The right-hand side of a formula, with the factors that it learnt from the training table."""

    parsed_terms: tuple[ParsedTerm, ...]
    intercept: bool
    factors: dict[Syntax, Factor]
    offsets: tuple[Syntax, ...]

    @cached_property
    def _values(self) -> dict[Syntax, Values]:
        return {syntax: factor.values for syntax, factor in self.factors.items()}

    @cached_property
    def codings(self) -> list[coding.Coding]:
        """How each term is turned into columns."""
        return coding.code_terms(self.parsed_terms, self._values, self.intercept)

    @cached_property
    def _names_by_term(self) -> list[list[str]]:
        return [coding.column_names(term, self._values) for term in self.codings]

    @cached_property
    def names(self) -> Names:
        """The names of the columns, without the intercept."""
        return tuple([name for names in self._names_by_term for name in names])

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The columns of each term."""
        terms, start = [], 0
        for term, names in zip(self.parsed_terms, self._names_by_term, strict=True):
            columns = tuple(range(start, start + len(names)))
            terms.append(Term(term.name, columns, frozenset(term.factors)))
            start += len(names)
        return tuple(terms)

    @property
    def inputs(self) -> list[str]:
        """The columns of the table that it reads."""
        return list(dict.fromkeys(name for f in self.factors.values() for name in f.inputs))

    @property
    def learns(self) -> bool:
        """Whether a term holds something that was estimated from the rows, such as a mean."""
        return any(self.factors[f].state for term in self.parsed_terms for f in term.factors)

    @property
    def has_levels(self) -> bool:
        """Whether a term would take the place of the intercept, if there were none."""
        return any(values.spans_intercept for values in self._values.values())

    def matrix(
        self, rows: Indices | slice, n_rows: int, values: Mapping[Syntax, Values] | None = None
    ) -> Floats:
        """The columns, for some rows of the training table or of other ``values``."""
        if 8 * n_rows * len(self.names) > MEMORY_LIMIT:
            widest = max(self.terms, key=lambda term: len(term.columns))
            raise ValueError(
                f"The term {widest.name!r} makes {len(widest.columns):,} columns, too many to hold "
                f"for {n_rows:,} rows. Merge its levels, or remove it if it only names the rows."
            )
        matrix, start = np.empty((n_rows, len(self.names))), 0
        for term, blocks in zip(self.parsed_terms, self.codings, strict=True):
            for block in blocks:
                columns = coding.block_columns(block, values or self._values, rows)
                stop = start + columns.shape[1]
                matrix[:, start:stop] = (
                    columns if term.multiplier == 1 else term.multiplier * columns
                )
                start = stop
        return matrix

    def offset(
        self, rows: Indices | slice, values: Mapping[Syntax, Values] | None = None
    ) -> Floats | None:
        """The sum of its offsets, if it has any."""
        parts = [(values or self._values)[f].columns(rows, False)[:, 0] for f in self.offsets]
        return np.sum(parts, axis=0) if parts else None

    def on_new_rows(self, table: Table) -> tuple[Floats, Floats | None]:
        """The columns and the offset for another table. A row without a lag is NaN."""
        columns, everything = table.read(self.inputs), slice(None)
        values = {syntax: f.on_new_rows(table, columns) for syntax, f in self.factors.items()}
        matrix, offset = (
            self.matrix(everything, table.n_rows, values),
            self.offset(everything, values),
        )
        unknown = np.zeros(table.n_rows, bool)
        for each in values.values():
            unknown |= each.missing
        find_missing(matrix, table.argument, self.names, False, ~unknown, table.index)
        if offset is not None:
            find_missing(offset, "The offset", None, False, ~unknown, table.index)
        if unknown.any():
            message = (
                f"{np.count_nonzero(unknown)} of the {table.n_rows} predictions are NaN, since a "
                "term such as a lag has no value there. Pass the earlier rows too."
            )
            warn(InputWarning(message))
            matrix[unknown] = np.nan
        return matrix, offset

    def with_terms(self, indices: Sequence[int]) -> "Formula":
        """The formula with only these terms, which new rows alone need to supply."""
        terms = tuple([self.parsed_terms[k] for k in indices])
        needed = [*(factor for term in terms for factor in term.factors), *self.offsets]
        return Formula(terms, self.intercept, {f: self.factors[f] for f in needed}, self.offsets)

    def relearned(self, training: Indices, used: Indices) -> "Formula":
        """The formula with its transforms learnt from some rows alone."""
        factors = {syntax: f.relearned(training, used) for syntax, f in self.factors.items()}
        return replace(self, factors=factors)

    def empty_cells(self, term: int, rows: Indices) -> Iterator[str]:
        """The combinations of an interaction's levels that none of these rows has."""
        factors = [self._values[factor] for factor in self.parsed_terms[term].factors]
        crossed = [values for values in factors if isinstance(values, Categories)]
        if len(crossed) < 2:
            return
        seen = set(zip(*(values.codes[rows].tolist() for values in crossed), strict=True))
        for cell in product(*(range(len(values.levels)) for values in crossed)):
            if cell not in seen:
                pairs = zip(crossed, cell, strict=True)
                yield " and ".join(f"{v.name} = {listing([v.levels[k]])}" for v, k in pairs)


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """Both sides of a formula on a table, and which of its rows are complete."""

    formula: Formula
    response: str
    y: Floats
    used: Flags
    outcomes: tuple[Any, ...] | None  # The labels of a response that holds their codes.

    @classmethod
    def of(
        cls,
        text: str,
        table: Table,
        intercept: bool,
        omit: bool,
        used: Flags,
        options: Mapping[str, str],
        faults: Faults,
        absorbs: bool = False,
        labelled: bool = False,
    ) -> "ModelFrame":
        """Evaluate every factor on all rows, and only then drop those that miss a value.

        ``used`` marks the rows that count at all, and ``options`` maps the columns that serve as
        weights or offsets to the name of that option. If the fit ``absorbs`` a factor, that stands
        in for the intercept, and the '.' leaves its column out. The response may be ``labelled``.
        """
        parsed = parse(text, table.names)
        columns = table.read(parsed.columns)
        for syntax in parsed.response.factors:
            if syntax.is_column and not labelled:  # Text is refused before it becomes a factor.
                as_numbers(columns[syntax.name], f"The response {syntax.name!r}")
        factors = {syntax: Factor.learn(syntax, table, columns) for syntax in parsed.factors}
        for factor in factors.values():
            used = factor.complete_rows(
                factor.values, table, columns, used, None if omit else faults
            )

        values = {syntax: factor.values for syntax, factor in factors.items()}
        y, outcomes = _response(parsed.response, values, labelled)
        calls = [factor.syntax for factor in factors.values() if factor.is_offset]
        offsets = [t for t in parsed.terms if any(f in calls for f in t.factors)] if calls else []
        for term in offsets:
            if len(term.factors) > 1 or term.multiplier != 1:
                raise ValueError(
                    f"An offset is a term of its own, unlike {term.name!r}. Write offset(a * b)."
                )
            one_column(term, values, "offset")
            options = {**options, **dict.fromkeys(columns_in(term.factors[0]), "offset")}
        absorbed = [name for name in parsed.from_dot if options.get(name) == "absorb"]
        kept = [t for t in parsed.terms if len(t.factors) > 1 or t.factors[0].name not in absorbed]
        terms = tuple([term for term in kept if term not in offsets])
        options = {name: option for name, option in options.items() if name not in absorbed}
        fitted = {f: factors[f].fitted_to(used) for term in kept for f in term.factors}
        formula = Formula(
            terms,
            absorbs or (intercept and parsed.intercept),
            fitted,
            tuple(t.factors[0] for t in offsets),
        )
        if np.count_nonzero(used):
            _check_columns(formula)
            _warn(
                formula, parsed.warnings, {k: v for k, v in options.items() if k in parsed.from_dot}
            )
        return cls(formula, parsed.response.name, y, used, outcomes)


def columns_named_by(text: str, names: Names) -> list[str]:
    """The columns that a formula reads from a table with these names."""
    return list(parse(text, names).columns)


def one_column(term: ParsedTerm, factors: Mapping[Syntax, Values], role: str) -> Floats:
    """The product of a term's factors, which must each be one column of numbers."""
    columns = []
    for syntax in term.factors:
        values = factors[syntax]
        if not isinstance(values, Numbers) or len(values.names) != 1:
            raise ValueError(f"The {role} {term.name!r} must be one column of numbers.")
        columns.append(values.matrix[:, 0])
    return np.asarray(prod(columns, start=term.multiplier))


def _response(
    term: ParsedTerm, factors: Mapping[Syntax, Values], labelled: bool
) -> tuple[Floats, tuple[Any, ...] | None]:
    values = factors[term.factors[0]]
    if labelled and len(term.factors) == 1 and isinstance(values, Categories):
        return np.where(values.missing, np.nan, values.codes), tuple(values.levels)
    return one_column(term, factors, "response"), None


def _check_columns(formula: Formula) -> None:
    for factor in formula.factors.values():
        if isinstance(factor.values, Categories):
            factor.values.check_contrasts()
    if len(set(formula.names)) < len(formula.names):
        name = Counter(formula.names).most_common(1)[0][0]
        raise ValueError(
            f"The model has more than one column named {name!r}. Rename the column of that name, "
            "or give the factor's levels one type, if it mixes numbers and text."
        )


def _warn(formula: Formula, of_text: Sequence[str], swept_in: Mapping[str, str]) -> None:
    messages = [*of_text, *(text for f in formula.factors.values() for text in f.warnings())]
    for name, option in swept_in.items():
        quoted = name if name.isidentifier() else f"`{name}`"
        messages.append(
            f"The '.' makes {name!r} a predictor, though it is also in the {option}. To leave it "
            f"out, write '. - {quoted}'."
        )
    for message in messages:
        warn(InputWarning(message))
