"""Named columns from any container, each reduced to one of a few plain types."""

import datetime
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from robstat._input import containers
from robstat._input.containers import Names
from robstat._input.hints import absent_column
from robstat._input.labels import level_value, match_levels
from robstat._util import Data, Indices, is_instance

# A NumPy or pandas array of floats, integers, booleans, dates, categories, or text and the like.
Column: TypeAlias = Any

_NUMERIC_OBJECTS = ("floating", "mixed-integer-float", "decimal", "empty")


class Table:
    """The user's table. A column is looked at only if it is asked for."""

    def __init__(
        self, data: Data, argument: str, wanted: Callable[[Names], Collection[str]]
    ) -> None:
        """``wanted`` picks the columns to be read from all the names. Only those must line up."""
        self.argument, self.index = argument, None
        self.indexed: Any = None  # The pandas frame, if there is one.
        is_frame = isinstance(data, pd.DataFrame)
        pairs = _positions(data) if is_frame else _pairs(data, argument)
        self.names: Names = tuple([name for name, _ in pairs])
        self._sources = dict(pairs)
        if not is_frame:
            chosen = set(wanted(self.names))
            columns = {name: column for name, column in pairs if name in chosen} or self._sources
            if any(isinstance(column, pd.Series | Mapping) for column in columns.values()):
                data, is_frame = _aligned(columns, argument), True
                self._sources |= _positions(data)
            else:
                lengths = [_length(column) for column in columns.values()]
                self.n_rows = max(
                    (1 if length is None else length for length in lengths), default=0
                )
        if is_frame:
            self.index, self.indexed, self.n_rows = data.index, data, len(data)

    @property
    def rows(self) -> Any:
        """The index that expressions see."""
        return pd.RangeIndex(self.n_rows) if self.index is None else self.index

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        """Private copies of some columns."""
        absent = [name for name in names if name not in self._sources]
        if absent:
            argument = self.argument.replace("the", "The", 1)
            raise absent_column(argument, absent, self.names)
        if len(self._sources) < len(self.names):
            containers.check_distinct((name for name in self.names if name in names), self.argument)
        return {name: self._read(name) for name in names}

    def option(self, option: str, name: str, numeric: bool = True) -> Column:
        """The column that an option such as ``weights`` names."""
        if name not in self._sources:
            cause = absent_column(self.argument, [name], self.names)
            raise ValueError(f"{option}={name!r} is not a column: {cause}")
        column = self.read([name])[name]
        return as_numbers(column, option) if numeric else column

    def _read(self, name: str) -> Column:
        source = self._sources[name]
        if self.index is not None:
            return as_column(_values_at(self.indexed, source))
        column = as_column([source] * self.n_rows if _length(source) is None else source)
        containers.check_paired({self.argument: self.n_rows, f"column {name!r}": len(column)}, {})
        return column


def _positions(frame: pd.DataFrame) -> list[tuple[str, Any]]:
    return [(str(label), j) for j, label in enumerate(_as_list(frame.columns))]


def _as_list(values: Column) -> list[Any]:
    """Arrow lists its own text five times as fast as pandas does, which goes through NumPy."""
    held: Any = getattr(values, "values", values)
    in_arrow = isinstance(held, pd.arrays.ArrowStringArray)
    return list(held.__arrow_array__().to_pylist() if in_arrow else values.tolist())


def _values_at(frame: pd.DataFrame, position: int) -> Data:
    """A series for each column would be a tenth of a small fit. pandas may drop this shortcut."""
    shortcut = getattr(frame, "_get_column_array", None)
    values = shortcut and shortcut(position)
    return frame.iloc[:, position] if values is None else values


def _length(column: Data) -> int | None:
    """None for a single value."""
    return len(column) if pd.api.types.is_list_like(column) else None


def _aligned(data: Mapping[Any, Data], argument: str) -> pd.DataFrame:
    columns = {name: pd.Series(c) if isinstance(c, Mapping) else c for name, c in data.items()}
    if any(_length(column) and not isinstance(column, pd.Series) for column in columns.values()):
        containers.index_of(columns, argument)  # Else the rows of an array have no known order.
    try:
        return pd.DataFrame(columns)
    except ValueError as error:
        raise ValueError(
            f"The columns of {argument} cannot be aligned by their index: {error}. Give them the "
            "same index, or pass .to_numpy() to pair them by position."
        ) from None


def _pairs(data: Data, argument: str) -> list[tuple[str, Data]]:
    pairs = containers.column_pairs(data)
    if pairs is None:
        raise TypeError(
            f"With a formula, {argument} must be a data frame or a dict of columns; got "
            f"{type(data).__name__}."
        )
    return pairs


def as_column(data: Data) -> Column:
    """A copy of one column. Integers keep every digit, even beside a missing value."""
    if type(data) is np.ndarray:
        return _from_numpy(data)
    if isinstance(data, pd.Series):
        data = data.values if isinstance(data.dtype, np.dtype) else data.array
    elif is_instance(data, "polars", "Series"):
        data = _from_polars(data)
    elif is_instance(data, "pyarrow", "Array", "ChunkedArray"):
        data = pd.arrays.ArrowExtensionArray(data)
    if isinstance(data, np.ma.MaskedArray) or not hasattr(data, "dtype"):
        entries = data.tolist() if isinstance(data, np.ndarray) else list(data)
        data = np.fromiter(entries, object, len(entries))
    if isinstance(data.dtype, pd.ArrowDtype) and data.dtype.kind not in "iuf":
        data = pd.array(data, copy=False).__arrow_array__().to_pandas(date_as_object=False)
    dtype = data.dtype
    if isinstance(dtype, np.dtype):
        return _from_numpy(np.asarray(data))
    if dtype.kind == "f":
        return np.array(_with_nan(data))
    if dtype.kind in "iub" and not pd.isna(data).any():
        return _from_numpy(data.to_numpy(getattr(dtype, "numpy_dtype", None)))
    if dtype.kind == "b":
        return pd.array(data, "boolean", copy=True)
    return data.array.copy() if isinstance(data, pd.Series | pd.Index) else data.copy()


def _with_nan(data: Data) -> Column:
    return data.to_numpy(np.float64, na_value=np.nan)


def _from_polars(series: Data) -> Data:
    levels: Any = getattr(series.dtype, "categories", None)
    if is_instance(levels, "polars", "Series"):
        return pd.Categorical(series.to_list(), levels.to_list())
    # NumPy has no missing integers or booleans, and no time zones.
    holed = series.null_count() and not (series.dtype.is_float() or series.dtype.is_temporal())
    return (
        series.to_list() if holed or getattr(series.dtype, "time_zone", None) else series.to_numpy()
    )


def _from_numpy(values: np.ndarray[Any, Any]) -> Column:
    kind = values.dtype.kind
    if kind == "f":
        return values.astype(np.float64)
    if kind in "iu":
        return values.astype(np.uint64 if (kind, values.itemsize) == ("u", 8) else np.int64)
    if kind in "mM":
        return pd.Series(values, copy=True).array
    if kind != "O":
        return values.astype(object) if kind in "UST" else values.copy()
    content = pd.api.types.infer_dtype(values, skipna=True)
    if content == "string":
        return values.copy()
    present = ~pd.isna(values)
    if content in ("boolean", "integer", "integer-na", "datetime", "timedelta"):
        typed: Column = pd.array(np.where(present, values, None).tolist())  # type: ignore[call-overload]
        if typed.dtype.kind != "O":
            return as_column(typed)
    if content in _NUMERIC_OBJECTS or all(isinstance(value, Real) for value in values[present]):
        return containers.as_floats(values, "A column")
    return values.copy()


def is_numeric(column: Column) -> bool:
    """Whether it holds numbers or booleans."""
    return bool(column.dtype.kind in "biufc")


def is_temporal(column: Column) -> bool:
    """Whether it holds dates, times or durations."""
    if column.dtype != object:
        return bool(column.dtype.kind in "mM")
    first = next((value for value in column if not containers.is_missing(value)), None)
    return isinstance(first, datetime.date | datetime.time | datetime.timedelta)


def as_numbers(column: Column, label: str) -> Column:
    """The column in floats, or an error that says what else it holds."""
    if isinstance(column, pd.Categorical):
        column = as_column(np.asarray(column.astype(object)))
    if is_numeric(column) and not isinstance(column, np.ndarray):
        return _with_nan(column)
    return containers.as_vector(column, label)


def factorize(column: Column) -> tuple[Indices, list[Any]]:
    """Codes, with -1 for a missing value, and the levels in their order."""
    if isinstance(column, pd.Categorical):
        return column.codes.astype(np.intp), column.categories.tolist()
    codes, found = pd.factorize(column) if isinstance(column, np.ndarray) else column.factorize()
    levels = pd.array(found).tolist() if found.dtype.kind in "mM" else _as_list(found)
    try:
        order = sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:  # Numbers beside text keep the order in which they appear.
        return codes, levels
    ranks = sorted(range(len(order)), key=order.__getitem__)
    return np.array([*ranks, -1], np.intp)[codes], [levels[k] for k in order]


def conform(column: Column, training: Column, label: str) -> Column:
    """A new column in the type of the training one, so that an expression treats both alike."""
    if is_numeric(training):
        if not is_numeric(column):
            codes, levels = factorize(column)
            spelt = [*map(level_value, levels), None]
            column = as_column([spelt[code] for code in codes])
        if column.dtype.kind == training.dtype.kind:
            return column
        numbers = as_numbers(column, label)
        with np.errstate(invalid="ignore"):
            whole = numbers.astype(bool if training.dtype.kind == "b" else np.int64)
        return whole if training.dtype.kind != "f" and (whole == numbers).all() else numbers
    if training.dtype.kind in "mM":
        parse: Any = pd.to_datetime if training.dtype.kind == "M" else pd.to_timedelta
        times = column if is_numeric(column) else parse(column.astype(object)).array
        zone = getattr(training, "tz", None)
        return times.tz_convert(zone) if zone and getattr(times, "tz", None) else times
    (codes, levels), known = factorize(column), factorize(training)[1]
    found = match_levels(levels, known)
    levels = [known[k] if k >= 0 else level for k, level in zip(found, levels, strict=True)]
    values = np.fromiter([*levels, np.nan], object, len(levels) + 1)[codes]
    if not isinstance(training, pd.Categorical):
        return values
    unseen = [levels[code] for code in np.unique(codes[codes >= 0]) if found[code] < 0]
    return pd.Categorical(values, [*known, *unseen], ordered=training.ordered)


def as_series(column: Column, name: str, index: Any, exact: bool) -> "pd.Series[Any]":
    """What an expression sees. Integers become floats, which cannot overflow, unless ``exact``."""
    if column.dtype.kind in "iu" and not exact:
        column = as_numbers(column, name)
    elif isinstance(column.dtype, pd.StringDtype):
        column = column.to_numpy(object, na_value=np.nan)
    series: pd.Series[Any] = pd.Series(column, index, dtype=column.dtype, name=name, copy=True)
    return series
