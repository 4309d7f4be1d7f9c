"""Turning what users pass into float64, with NaN for missing values and clear errors otherwise."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from robstat._input.faults import Faults
from robstat._input.hints import separator_hint
from robstat._kernels import fitting
from robstat._util import Data, Flags, Floats, Indices, is_instance, listing

Names = tuple[str, ...]

# A sparse matrix is made dense, which takes 1 GiB at this many cells.
MAX_SPARSE_CELLS = 2**27

_CACHED_ROWS = 4096
_MAY_BE_NAN = float, np.floating, np.datetime64, np.timedelta64, Decimal


def is_pandas(data: Data) -> bool:
    """Whether ``data`` is a pandas frame or series."""
    return hasattr(data, "iloc") and is_instance(data, "pandas", "DataFrame", "Series")


def is_frame(data: Data) -> bool:
    """Whether ``data`` is a pandas or polars data frame."""
    return is_instance(data, "pandas", "DataFrame") or is_instance(data, "polars", "DataFrame")


def is_sparse(data: Data) -> bool:
    """Whether ``data`` is one of SciPy's sparse types."""
    return is_instance(data, "scipy.sparse", "sparray", "spmatrix")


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


def column_pairs(data: Data) -> list[tuple[str, Any]] | None:
    """The names and columns of a frame, mapping or structured array; None for anything else."""
    if is_instance(data, "pandas", "DataFrame") or isinstance(data, Mapping):
        return [(str(name), column) for name, column in data.items()]
    if is_frame(data):
        return [(column.name, column) for column in data.get_columns()]
    if is_instance(data, "pyarrow", "Table"):
        return list(zip(data.column_names, data.columns, strict=True))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    return None


def check_distinct(names: Iterable[str], argument: str) -> None:
    """Refuse columns that share a name."""
    repeated = [name for name, n in Counter(names).items() if n > 1]
    if repeated:
        raise ValueError(
            f"{argument} has more than one column named {listing(repeated)}. Drop or rename them."
        )


def named_columns(data: Data, argument: str) -> dict[str, Any] | None:
    """The result of `column_pairs` by name."""
    pairs = column_pairs(data)
    if pairs is None:
        return None
    check_distinct((name for name, _ in pairs), argument)
    return dict(pairs)


def is_missing(value: object) -> bool:
    """Whether one entry is None, NaN, masked, or pandas' NA or NaT."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, _MAY_BE_NAN) and bool(value != value)


def parses_as_number(text: str | bytes) -> bool:
    """Whether Python can read the text as a float."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def date_error(label: str, kind: object) -> ValueError:
    """The refusal of dates, times and durations where numbers are needed."""
    return ValueError(
        f"{label} holds values of type {kind}. Convert dates and durations to numbers first, "
        "such as days since a start."
    )


def _from_objects(values: np.ndarray[Any, Any], label: str) -> Floats:
    entries = values.ravel().tolist()
    texts = [entry for entry in entries if isinstance(entry, str | bytes)]
    if texts:
        sample = next((text for text in texts if not parses_as_number(text)), texts[0])
        cure = "Convert it to numbers (for decimal commas, read the file with decimal=',')"
        cure += ", or use a formula to make it a factor." if label.startswith("Column") else "."
        where = f" in row {[entry is sample for entry in entries].index(True)}" * (values.ndim == 1)
        raise ValueError(
            f"{label} holds text, such as {sample!r}{where}. {separator_hint(sample) or cure}"
        )
    numbers = np.empty(len(entries))
    for row, entry in enumerate(entries):
        if isinstance(entry, complex | np.complexfloating):
            raise ValueError(f"{label} holds complex numbers; only real ones can be used.")
        if isinstance(entry, datetime.date | datetime.time | datetime.timedelta):
            raise date_error(label, type(entry).__name__)
        try:
            numbers[row] = np.nan if is_missing(entry) else float(entry)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{label} must hold numbers, but holds {entry!r:.60}. Convert it first."
            ) from None
    return numbers.reshape(values.shape)


def dense(data: Data, label: str) -> Any:
    """A sparse matrix as an array, and anything else as it is."""
    if not is_sparse(data):
        return data
    if math.prod(data.shape) > MAX_SPARSE_CELLS:
        raise ValueError(
            f"{label} is a sparse matrix of shape {data.shape}. It would be made dense, and has "
            f"more than the limit of {MAX_SPARSE_CELLS:,} cells. Merge rare levels, or pass "
            ".toarray() if memory allows."
        )
    return data.toarray()


def _as_array(data: Data, label: str) -> np.ndarray[Any, Any]:
    data = dense(data, label)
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
        raise date_error(label, values.dtype)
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


def stack_columns(columns: Mapping[str, Data], argument: str, n_rows: int) -> Floats:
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
    for start in range(0, n_rows, _CACHED_ROWS):
        block = slice(start, start + _CACHED_ROWS)
        for j, values in views.items():
            matrix[block, j] = values[block]
    return matrix


def count_rows(data: Data) -> int:
    """The length of an array or frame, or of the first column of a mapping."""
    return len(next(iter(data.values()), ())) if isinstance(data, Mapping) else len(data)


def as_matrix(data: Data, argument: str) -> tuple[Floats, Names | None]:
    """Rows by columns, and the column names if there are any. May share memory with ``data``."""
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype == np.float64:
        return data, None
    columns = named_columns(data, argument)
    if columns is not None:
        index_of(data, argument)
        return stack_columns(columns, argument, count_rows(data)), tuple(columns)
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


def common_index(indexes: Mapping[str, Any]) -> Any:
    """Require one pandas index of all those that are not None, and return it."""
    present = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in present[1:]:
        if not index.equals(present[0][1]):
            raise ValueError(
                f"{present[0][0]} and {name} have different pandas indexes, so their rows may not "
                "belong together. Align them, or pass .to_numpy() to pair them by position."
            )
    return present[0][1] if present else None


def index_of(data: Data, argument: str) -> Any:
    """The pandas index of a frame, a series or a dict of series; None if there is none."""
    if data is None or type(data) is np.ndarray:
        return None
    if isinstance(data, Mapping):
        return common_index(
            {f"{argument}[{name!r}]": index_of(part, argument) for name, part in data.items()}
        )
    return data.index if is_pandas(data) else None


def check_paired(lengths: Mapping[str, int], containers: Mapping[str, Data]) -> Any:
    """Require the same length of all, and the same index of those that have one. Returns it."""
    (first, n), *others = lengths.items()
    for name, length in others:
        if length != n:
            raise ValueError(
                f"{first} has {n} rows but {name} has {length}; their lengths must be equal."
            )
    return common_index({name: index_of(data, name) for name, data in containers.items()})


def row_name(position: int, index: Any = None) -> str:
    """A row of the user's data in words: its position, and its label if that differs."""
    label = position if index is None else index[position : position + 1].tolist()[0]
    if type(label) is int and label == position:
        return f"row {position}"
    return f"row {position} (labelled {listing([label])})"


def is_finite(values: Floats) -> bool:
    """Whether there is no NaN and no infinity."""
    if values.dtype == np.float64 and values.flags.carray:
        return fitting.all_finite(values.ravel())
    return bool(np.isfinite(values).all())


def find_missing(
    values: Floats,
    label: str,
    names: Names | None,
    omit: bool,
    used: Flags | None = None,
    index: Any = None,
    faults: Faults | None = None,
) -> Flags | None:
    """The rows with a NaN, if any and ``omit`` allows them. Infinity is always an error.

    Only the rows that ``used`` marks can be at fault. If ``faults`` defers their errors, they are
    returned too.
    """
    if is_finite(values):
        return None
    table = values.reshape(len(values), -1)
    infinite, missing = np.isinf(table), np.isnan(table)
    if used is not None:
        infinite[~used] = missing[~used] = False

    def place(flags: Flags, row: int) -> tuple[str, str]:
        where = label if names is None else f"Column {names[np.argmax(flags[row])]!r} of {label}"
        return where, row_name(row, index)

    faults = faults or Faults()
    faults.add(np.asarray(infinite.any(axis=1)), lambda row: _infinite_error(*place(infinite, row)))
    if not omit:
        faults.add(np.asarray(missing.any(axis=1)), lambda row: missing_error(*place(missing, row)))
    return np.asarray((missing | infinite).any(axis=1))


def _infinite_error(where: str, row: str) -> ValueError:
    return ValueError(f"{where} holds infinity (an infinite value) in {row}. Remove it.")


def missing_error(where: str, row: str) -> ValueError:
    """The refusal of a missing value."""
    return ValueError(
        f"{where} has a missing value (NaN) in {row}. Fill it in, drop the row, or pass "
        "nan_policy='omit' where the function offers it."
    )


def finite_rows(values: Floats) -> Flags:
    """Which entries along axis 0 hold only finite numbers."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def own_rows(data: Data, argument: str) -> Any:
    """A copy that `take_rows` can index, of any content. Frames and series stay what they are."""
    if is_pandas(data):
        return data.copy()
    if is_instance(data, "polars", "DataFrame", "Series"):
        return data.clone()
    if is_sparse(data):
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
