"""Turning what users pass into float64, with NaN for missing values and clear errors otherwise."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from robstat._support.extras import is_instance
from robstat._support.options import listing
from robstat._support.types import Data, Flags, Floats, Indices
from robstat._support.workers import SERIAL, Team, by_slices, row_edges

Names = tuple[str, ...]

_CACHED_ROWS = 4096


def is_pandas(data: Data) -> bool:
    """Whether ``data`` is a pandas frame or series."""
    return hasattr(data, "iloc") and is_instance(data, "pandas", "DataFrame", "Series")


def is_frame(data: Data) -> bool:
    """Whether ``data`` is a pandas or polars data frame."""
    return is_instance(data, "pandas", "DataFrame") or is_instance(data, "polars", "DataFrame")


def series_name(data: Data) -> str | None:
    """The name of a pandas or polars series, if it has one."""
    if type(data) is np.ndarray:
        return None
    named = is_instance(data, "pandas", "Series") or is_instance(data, "polars", "Series")
    return str(data.name) if named and data.name is not None and data.name != "" else None


@lru_cache(maxsize=8)
def default_names(count: int) -> Names:
    """Names for columns that have none."""
    return tuple([f"x{j}" for j in range(count)])


def named_columns(data: Data, argument: str) -> dict[str, Any] | None:
    """The columns of a frame, mapping or structured array, by name; None for anything else."""
    if is_instance(data, "pandas", "DataFrame") or isinstance(data, Mapping):
        pairs = [(str(name), column) for name, column in data.items()]
    elif is_frame(data):
        pairs = [(column.name, column) for column in data.get_columns()]
    elif isinstance(data, np.ndarray) and data.dtype.names:
        pairs = [(name, data[name]) for name in data.dtype.names]
    else:
        return None
    repeated = [name for name, n in Counter(name for name, _ in pairs).items() if n > 1]
    if repeated:
        raise ValueError(
            f"{argument} has more than one column named {listing(repeated)}. Drop or rename them."
        )
    return dict(pairs)


def is_missing(value: object) -> bool:
    """Whether one entry is None, NaN, masked, or pandas' NA or NaT."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.floating) and value != value


def parses_as_number(text: str | bytes) -> bool:
    """Whether Python can read the text as a float."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def _from_objects(values: np.ndarray[Any, Any], label: str) -> Floats:
    entries = values.ravel().tolist()
    texts = [entry for entry in entries if isinstance(entry, str | bytes)]
    if texts:
        sample = next((text for text in texts if not parses_as_number(text)), texts[0])
        raise ValueError(
            f"{label} holds text, such as {sample!r}. Convert it to numbers (for decimal commas, "
            "read the file with decimal=','), or use a formula to make it a factor."
        )
    numbers = np.empty(len(entries))
    for row, entry in enumerate(entries):
        if isinstance(entry, complex | np.complexfloating):
            raise ValueError(f"{label} holds complex numbers; only real ones can be used.")
        try:
            numbers[row] = np.nan if is_missing(entry) else float(entry)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{label} must hold numbers, but holds {entry!r:.60}. Convert it first."
            ) from None
    return numbers.reshape(values.shape)


def _as_array(data: Data, label: str) -> np.ndarray[Any, Any]:
    if is_instance(data, "scipy.sparse", "sparray", "spmatrix"):
        raise TypeError(f"{label} is a sparse matrix. Pass it dense, with .toarray().")
    if isinstance(data, np.ma.MaskedArray):
        values = np.array(data.data, np.float64 if data.dtype.kind in "biuf" else object)
        values[np.ma.getmaskarray(data)] = np.nan
        return values
    try:
        values = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {label} differ in length.") from None
    # NumPy turns the numbers beside a string into strings too, which hides the culprit.
    return np.asarray(data, dtype=object) if values.dtype.kind in "US" else values


def as_floats(data: Data, label: str) -> Floats:
    """The values in their own shape. The result may share memory with ``data``."""
    if type(data) is np.ndarray and data.dtype == np.float64:
        return data
    if is_frame(data):
        return as_matrix(data, label)[0]
    values = _as_array(data, label)
    if values.dtype.kind == "O":
        return _from_objects(values, label)
    if values.dtype.kind == "c":
        raise ValueError(f"{label} holds complex numbers; only real ones can be used.")
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"{label} holds values of type {values.dtype}. Convert dates and durations to "
            "numbers first, such as days since a start."
        )
    return values.astype(np.float64, copy=False)


def as_vector(data: Data, label: str) -> Floats:
    """One column. The result may share memory with ``data``."""
    values = as_floats(data, label)
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{label} must be one column of numbers; got shape {values.shape}.")
    return values


def _as_predictor(column: Data, label: str) -> Floats:
    if is_pandas(column) and column.dtype.name == "category":
        raise ValueError(
            f"{label} is categorical, with values such as {listing(column.cat.categories, 3)}. "
            "Use a formula to make it a factor, or convert it to numbers."
        )
    return as_vector(column, label)


def stack_columns(
    columns: Mapping[str, Data], argument: str, n_rows: int, team: Team = SERIAL
) -> Floats:
    """Named columns side by side."""
    matrix, views = np.empty((n_rows, len(columns))), {}
    for j, (name, column) in enumerate(columns.items()):
        label = f"Column {name!r} of {argument}"
        values = _as_predictor(column, label)
        if len(values) != n_rows:
            raise ValueError(f"{label} has {len(values)} rows, but the first column has {n_rows}.")
        if values.flags.owndata:  # Keeping every converted column would double the memory.
            matrix[:, j] = values
        else:
            views[j] = values

    def fill(rows: slice) -> None:
        for start in range(rows.start, rows.stop, _CACHED_ROWS):
            block = slice(start, min(start + _CACHED_ROWS, rows.stop))
            for j, values in views.items():
                matrix[block, j] = values[block]

    team.over_rows(fill, matrix)
    return matrix


def start_copy(table: Floats, team: Team) -> tuple[Floats, Callable[[], object]]:
    """A copy in row order, and the function that finishes it."""
    copy = np.empty(table.shape)
    tasks = by_slices(lambda rows: np.copyto(copy[rows], table[rows]), row_edges(table))
    return copy, team.start(*tasks)


def is_finite(table: Floats, team: Team) -> bool:
    """Whether no entry is NaN or infinite."""
    return all(team.over_rows(lambda rows: np.isfinite(table[rows]).all(), table))


def count_rows(data: Data) -> int:
    """The length of an array or frame, or of the first column of a mapping."""
    return len(next(iter(data.values()), ())) if isinstance(data, Mapping) else len(data)


def as_matrix(data: Data, argument: str, team: Team = SERIAL) -> tuple[Floats, Names | None]:
    """Rows by columns, and the column names if there are any. May share memory with ``data``."""
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype == np.float64:
        return data, None
    columns = named_columns(data, argument)
    if columns is not None:
        return stack_columns(columns, argument, count_rows(data), team), tuple(columns)
    name = series_name(data)
    if name is not None:
        return stack_columns({name: data}, argument, len(data)), (name,)
    values = _as_array(data, argument)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2:
        raise ValueError(
            f"{argument} must be a table of rows and columns, or one column; got "
            f"{type(data).__name__} of shape {values.shape}."
        )
    if values.dtype.kind == "O":
        unnamed = dict(zip(default_names(values.shape[1]), values.T, strict=True))
        return stack_columns(unnamed, argument, len(values)), None
    return as_floats(values, argument), None


def as_labels(data: Data, argument: str, omit: bool = False) -> np.ndarray[Any, Any]:
    """Group labels of any type as codes from 0. With ``omit``, a missing one is -1."""
    values = _as_array(data, argument)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{argument} must hold one label for each row; got shape {values.shape}.")
    objects = values.dtype.kind == "O"
    missing = np.array([is_missing(v) for v in values], bool) if objects else values != values
    if missing.any() and not omit:
        raise ValueError(f"{argument} has a missing label in row {np.argmax(missing)}.")
    if objects:
        values = np.array([f"{isinstance(value, str):d}{value}" for value in values])
    return np.where(missing, -1, np.unique(values, return_inverse=True)[1]).astype(np.intp)


def check_paired(lengths: Mapping[str, int], containers: Mapping[str, Data]) -> None:
    """Require the same length of all, and the same index of those that have one."""
    (first, n), *others = lengths.items()
    for name, length in others:
        if length != n:
            raise ValueError(
                f"{first} has {n} rows but {name} has {length}; their lengths must be equal."
            )
    indexed = [(name, data.index) for name, data in containers.items() if is_pandas(data)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"{indexed[0][0]} and {name} have different pandas indexes, so their rows may not "
                "belong together. Align them, or pass .to_numpy() to pair them by position."
            )


def find_missing(values: Floats, label: str, names: Names | None, omit: bool) -> Flags | None:
    """The rows with a NaN, if any and ``omit`` allows them. Infinity is always an error."""
    if np.isfinite(values).all():
        return None
    table = values.reshape(len(values), -1)

    def first(flags: Flags) -> tuple[str, int]:
        row, j = np.unravel_index(np.argmax(flags), flags.shape)
        return label if names is None else f"Column {names[j]!r} of {label}", int(row)

    if np.isinf(table).any():
        where, row = first(np.isinf(table))
        raise ValueError(f"{where} holds infinity (an infinite value) in row {row}. Remove it.")
    missing = np.isnan(table)
    if not omit:
        where, row = first(missing)
        raise ValueError(
            f"{where} has a missing value (NaN) in row {row}. Fill it in, drop the row, or pass "
            "nan_policy='omit' where the function offers it."
        )
    return np.asarray(missing.any(axis=1))


def finite_rows(values: Floats) -> Flags:
    """Which entries along axis 0 hold only finite numbers."""
    return np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))


def own_rows(data: Data, argument: str) -> Any:
    """A copy that `take_rows` can index, of any content. Frames and series stay what they are."""
    if is_pandas(data):
        return data.copy()
    if is_instance(data, "polars", "DataFrame", "Series"):
        return data.clone()
    if is_instance(data, "scipy.sparse", "sparray", "spmatrix"):
        return data.tocsr(copy=True)
    values = data.copy() if isinstance(data, np.ma.MaskedArray) else np.array(data)
    if values.ndim == 0:
        raise TypeError(
            f"{argument} must be an array or a data frame with rows; got {type(data).__name__}."
        )
    return values


def take_rows(data: Any, rows: Indices) -> Any:
    """Rows by position, from the result of `own_rows`."""
    return data.take(rows) if is_pandas(data) else data[rows]
