"""Formulas, by way of formulaic."""

import re
import sys
import warnings
from collections.abc import Container
from dataclasses import dataclass, replace
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from robstat._support.alerts import depth_of_caller, warn
from robstat._support.containers import as_matrix, as_vector, named_columns
from robstat._support.extras import is_instance, require
from robstat._support.options import listing
from robstat._support.types import Data, Floats, Indices
from robstat.exceptions import InputWarning

_NUMERIC_TEXT = re.compile(r"\s*[-+−]?[$€£]?[\d.,'\s]*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True)
class Term:
    """Columns that enter or leave a model together, and the factors that they multiply."""

    name: str
    columns: tuple[int, ...]
    factors: frozenset[str]


@dataclass(frozen=True)
class Formula:
    """What is needed to build the predictors of a fitted formula from new rows."""

    spec: Any
    context: dict[str, Any]
    numeric: frozenset[str]  # The columns of the data that are numbers, not levels.

    def keeping(self, terms: list[str]) -> "Formula":
        """The formula with only these terms, so that new data need not hold the others."""
        kept = [term for term in self.spec.terms if str(term) in terms or str(term) == "1"]
        return replace(self, spec=self.spec.subset(kept) if kept else None)

    def columns(self, data: Data, argument: str) -> tuple[Floats, tuple[str, ...]]:
        """Every column of the model matrix for new rows, with its name."""
        frame = as_pandas(data, argument)
        if self.spec is None:
            return np.empty((len(frame), 0)), ()
        needed = sorted(map(str, self.spec.variables_by_source.get("data", ())))
        absent = [name for name in needed if not _columns_behind([name], frame)]
        if absent:
            raise ValueError(f"{argument} lacks the column {listing(absent)}.")
        frame = frame[_columns_behind(needed, frame)]
        _complete_rows(frame, omit=False)
        frame = frame.assign(
            **{
                name: as_vector(frame[name], f"Column {name!r} of {argument}")
                for name in self.numeric.intersection(frame.columns)
            }
        )
        errors = require("formulaic.errors", "formula", "A formula")
        with warnings.catch_warnings():
            warnings.simplefilter("error", errors.DataMismatchWarning)
            try:
                matrix = _evaluate(self.spec, _plain(frame), self.context)
            except errors.DataMismatchWarning as mismatch:
                found = re.search(r"\{.*\}", str(mismatch))
                levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", found.group()) if found else mismatch
                raise ValueError(
                    f"{argument} has a level that was unseen in the fit: "
                    f"{levels}. The model's columns are "
                    f"{listing(frame.columns)}."
                ) from None
        return as_matrix(matrix, argument)[0], tuple(matrix.columns)


@dataclass(frozen=True)
class ModelFrame:
    """A formula applied to the usable rows of a data frame."""

    X: Floats
    y: Floats
    rows: Indices
    names: tuple[str, ...]
    response: str
    intercept: bool
    terms: tuple[Term, ...]
    formula: Formula


def as_pandas(data: Data, argument: str) -> Any:
    """Any table with named columns as a pandas frame."""
    pandas = require("pandas", "formula", "A formula")
    columns = named_columns(data, argument)
    if columns is None:
        raise TypeError(
            f"With a formula, {argument} must be a data frame or a dict of columns; got "
            f"{type(data).__name__}."
        )
    for name, column in columns.items():
        if is_instance(column, "polars", "Series"):
            levels: Any = getattr(column.dtype, "categories", None)
            ordered = is_instance(levels, "polars", "Series")
            values = column.to_numpy()
            columns[name] = pandas.Categorical(values, list(levels)) if ordered else values
    return pandas.DataFrame(columns, copy=False)


def _columns_behind(variables: Any, frame: Any) -> list[str]:
    """A variable such as ``x.abs`` stands for the column ``x``."""
    return [
        name
        for name in frame.columns
        if any(v == name or (v.startswith(f"{name}.") and v not in frame) for v in variables)
    ]


def _caller_context(formula: str) -> dict[str, Any]:
    """The caller's functions and constants that the formula names, but never stray arrays."""
    frame = sys._getframe(depth_of_caller())
    visible = {**frame.f_globals, **frame.f_locals}
    called = set(re.findall(r"([^\W\d]\w*)\s*[.(]", formula)) - {"np"}
    named = set(re.findall(r"[^\W\d]\w*", " ".join(re.findall(r"[({].*[)}]", formula))))
    return {
        name: value
        for name, value in visible.items()
        if (name in called and (callable(value) or isinstance(value, ModuleType)))
        or (name in named and isinstance(value, Real | str | list | tuple))
    }


def _complete_rows(frame: Any, omit: bool, usable: Any = True) -> Any:
    missing = frame.isna().to_numpy(dtype=bool) & np.reshape(usable, (-1, 1))
    if missing.any() and not omit:
        row, j = np.argwhere(missing)[0]
        raise ValueError(
            f"Column {frame.columns[j]!r} has a missing value (NaN) in row {row}. Fill it in, "
            "drop the row, or fit with nan_policy='omit'."
        )
    return usable & ~missing.any(axis=1)


def _plain(frame: Any, bare: Container[str] = ()) -> Any:
    """A copy without unused levels, with the column types that formulaic reads rightly."""
    frame = frame.reset_index(drop=True).infer_objects()
    for name, column in frame.items():
        if column.dtype.name == "category":
            frame[name] = column.cat.remove_unused_categories()
        elif column.dtype.kind == "O":
            numeric = all(hasattr(value, "__float__") for value in column)
            frame[name] = column.astype(float if numeric else object)
        elif column.dtype.kind in "iuf":
            frame[name] = column.to_numpy(np.float64 if column.dtype.kind == "f" else np.int64)
        elif column.dtype.kind in "mM" and name in bare:
            as_vector(column, f"Column {name!r}")  # Raises, and says how to convert it.
        elif column.dtype.kind == "b":
            frame[name] = column.to_numpy(bool)
    return frame


def _warn_of_numeric_text(frame: Any, names: set[str]) -> None:
    for name, column in frame.items():
        if name in names and column.dtype == object:
            values = column.unique()
            numeric = [v for v in values if _NUMERIC_TEXT.fullmatch(str(v))]
            if 2 * len(numeric) > len(values):
                message = (
                    f"Column {name!r} holds text that looks numeric, such as {numeric[0]!r}, and "
                    f"becomes a factor with {len(values)} levels. Convert it to numbers, or write "
                    f"C({name}) if a factor is meant."
                )
                warn(InputWarning(message))


def _evaluate(spec: Any, frame: Any, context: dict[str, Any], **options: Any) -> Any:
    formulaic = require("formulaic", "formula", "A formula")
    try:
        with np.errstate(all="ignore"):  # What comes out NaN or infinite is reported by row.
            return formulaic.model_matrix(spec, frame, context=context, **options)
    except formulaic.errors.FormulaicError as error:
        raise ValueError(
            f"The formula could not be evaluated: {error} The columns are "
            f"{listing(frame.columns, 30)}."
        ) from error


def _parse(text: str, frame: Any, intercept: bool) -> Any:
    formulaic = require("formulaic", "formula", "A formula")
    available = {"__formulaic_variables_available__": list(frame.columns)}
    try:
        parsed = formulaic.Formula(text if intercept else f"{text} - 1", _context=available)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {text!r} could not be read: {error}") from error
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.formula.SimpleFormula) for side in sides):
        raise ValueError(f"A formula must look like 'y ~ x1 + x2'; got {text!r}.")
    if len(parsed.lhs) != 1:
        raise ValueError(f"The formula {text!r} must have one response, left of the '~'.")
    return parsed


def _columns_in(expressions: list[str], frame: Any) -> list[str]:
    return [
        name
        for name in frame.columns
        if any(
            name == expression
            or (
                expression not in frame
                and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", expression)
                and not expression.isdigit()
            )
            for expression in expressions
        )
    ]


def apply_formula(text: str, data: Data, intercept: bool, omit: bool, usable: Any) -> ModelFrame:
    """Evaluate a formula on the complete rows among those that ``usable`` marks."""
    everything = as_pandas(data, "the data")
    parsed = _parse(text, everything, intercept)
    factors = [factor for term in [*parsed.lhs, *parsed.rhs] for factor in term.factors]
    frame = everything[_columns_in([factor.expr for factor in factors], everything)]
    rows = np.flatnonzero(_complete_rows(frame, omit, usable))
    if len(rows) == 0:
        raise ValueError("The data has no rows that can be used.")
    bare = {factor.expr for term in parsed.rhs for factor in term.factors}
    frame = _plain(frame.iloc[rows], bare)
    as_levels = _columns_in(re.findall(r"\bC\(([^,)]*)", text), frame)
    numeric = [name for name in frame if frame[name].dtype.kind in "iuf" and name not in as_levels]
    frame = frame.astype(dict.fromkeys(numeric, float))  # Integers would overflow in a power.
    context = _caller_context(text)
    unknown = [
        factor.expr
        for factor in factors
        if factor.eval_method.value == "lookup" and factor.expr not in frame
    ]
    if unknown:
        raise ValueError(
            f"The formula names {listing(unknown)}, but the data's columns are "
            f"{listing(everything.columns, 30)}."
        )
    response = str(parsed.lhs[0])
    if response in frame:
        as_matrix(frame[[response]], "the data")  # Rejects text before it becomes a factor.
    _warn_of_numeric_text(frame, bare)

    matrices = _evaluate(parsed, frame, context, na_action="ignore")
    if matrices.lhs.shape[1] != 1:
        raise ValueError(f"The response {response!r} must be one column of numbers.")
    spec = matrices.rhs.model_spec
    has_intercept = any(str(term) == "1" for term in spec.terms)
    predictors = matrices.rhs.iloc[:, int(has_intercept) :]
    terms = tuple(
        Term(
            str(term),
            tuple(j - has_intercept for j in columns),
            frozenset(factor.expr for factor in term.factors),
        )
        for term, columns in spec.term_indices.items()
        if str(term) != "1"
    )
    return ModelFrame(
        X=as_matrix(predictors, "the data")[0],
        y=as_matrix(matrices.lhs, "the data")[0][:, 0],
        rows=rows,
        names=tuple(predictors.columns),
        response=response,
        intercept=has_intercept,
        terms=terms,
        formula=Formula(spec, context, frozenset(numeric)),
    )
