"""Data that is read once, and then cut into groups by the labels that ``by`` gives."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robstat._input import containers
from robstat._input.dataset import Dataset
from robstat._input.faults import Faults
from robstat._input.hints import absent_column
from robstat._input.labels import Labels, as_labels
from robstat._input.reading import precision_unit, read_dataset
from robstat._util import Data, Indices, omits_missing

# The options of an estimator that say how to read its data, each with its default. Those with a
# value for each row default to None.
READING_OPTIONS: dict[str, Any] = {
    name: parameter.default
    for name, parameter in inspect.signature(read_dataset).parameters.items()
    if name not in ("X", "y") and parameter.kind is not parameter.KEYWORD_ONLY
}


def _own_rows(data: Dataset, rows: Indices) -> Dataset:
    """Some rows, which know only of their own clusters and absorbed levels."""
    data = data.take(rows)
    if data.clusters is not None:
        data = replace(data, clusters=np.unique(data.clusters, return_inverse=True)[1])
    if data.levels is not None:
        present, levels = np.unique(data.levels, return_inverse=True)
        source = replace(data.source, absorbed=data.source.absorbed[present])
        data = replace(data, levels=levels, source=source)
    return data


@dataclass(frozen=True, eq=False)
class Groups:
    """Group k has the key ``keys[k]``, and the rows ``bounds[k]:bounds[k + 1]`` of ``data``."""

    data: Dataset
    bounds: Indices
    keys: Sequence[Any]
    given_sizes: Indices  # With the rows that are left out.

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Dataset]:
        return (self[k] for k in range(len(self)))

    @property
    def sizes(self) -> Indices:
        """The number of rows in each group."""
        return np.diff(self.bounds)

    def __getitem__(self, k: int) -> Dataset:
        """One group, as it would be if its rows had been read alone."""
        data = _own_rows(self.data, np.arange(self.bounds[k], self.bounds[k + 1]))
        unit = 1.0 if data.precision is None else precision_unit(data.precision)
        others = data.source.n_rows - int(self.given_sizes[k])
        source = replace(data.source, precision_unit=unit, n_in_other_groups=others)
        return replace(data, source=source)

    def part(self, chosen: Sequence[int]) -> "Groups":
        """Some groups, keyed by position, with nothing of the other rows to send to a worker.

        The formula stays behind, since it holds the values of every row.
        """
        rows = [np.arange(self.bounds[k], self.bounds[k + 1]) for k in chosen]
        data = _own_rows(self.data, np.concatenate(rows))
        index = None if data.source.index is None else _PartOfIndex.of(data.source.index, data.rows)
        data = replace(data, source=replace(data.source, index=index), formula=None)
        return Groups(data, np.cumsum([0, *map(len, rows)]), chosen, self.given_sizes[chosen])


@dataclass(frozen=True, eq=False)
class _PartOfIndex:
    """The labels of some rows, which are still looked up by their positions in the whole."""

    rows: Indices
    labels: Any

    @classmethod
    def of(cls, index: Any, rows: Indices) -> "_PartOfIndex":
        rows = np.sort(rows)
        labels = index[rows]
        return cls(rows, labels.remove_unused_levels() if labels.nlevels > 1 else labels)

    def __getitem__(self, rows: Indices) -> Any:
        return self.labels[np.searchsorted(self.rows, rows)]


def _column_names(by: Data, columns: Mapping[str, Data]) -> list[str] | None:
    """The names that ``by`` gives, or None if it holds labels."""
    if np.isscalar(by):
        return [str(by)]
    if not (isinstance(by, list | tuple) and by and columns and all(map(np.isscalar, by))):
        return None
    names = [str(name) for name in by]
    are_columns = len(set(names)) == len(names) and all(name in columns for name in names)
    # With fewer entries than the table has columns and rows, a wrong one is a misspelt name.
    is_short = len(names) < min(len(columns), max(map(np.size, columns.values())))
    return names if are_columns or is_short else None


def _label_vectors(by: Data) -> list[tuple[str | None, Data]]:
    """From one vector, a table, a list of vectors, or a tuple of labels for each row."""
    if named := containers.column_pairs(by):
        return list(named)
    vectors = [by]
    if isinstance(by, np.ndarray) and by.ndim == 2:
        vectors = list(by.T)
    elif isinstance(by, list | tuple) and by:
        if all(isinstance(entry, tuple) and len(entry) == len(by[0]) for entry in by):
            vectors = list(zip(*by, strict=True))
        elif all(hasattr(entry, "dtype") and np.ndim(entry) for entry in by):
            vectors = list(by)
    return [(containers.series_name(vector), vector) for vector in vectors or [by]]


def _label_columns(X: Data, y: Data, by: Data) -> tuple[Data, list[tuple[str | None, Data]]]:
    """X without the columns that ``by`` names, and each vector of labels with its name."""
    pairs = containers.column_pairs(y if isinstance(X, str) else X) or []
    columns = dict(pairs)
    names = _column_names(by, columns)
    if names is None:
        return X, _label_vectors(by)
    if not columns:
        raise TypeError(f"by={by!r} names a column, but the data has no names. Pass its labels.")
    if absent := [name for name in names if name not in columns]:
        raise ValueError(f"by={by!r} is not a column: {absent_column('the data', absent, columns)}")
    if not isinstance(X, str):
        containers.check_distinct((name for name, _ in pairs), "X")
        X = {name: column for name, column in pairs if name not in names} or None
    return X, [(name, columns[name]) for name in names]


def _plain_levels(labels: Labels, given: Data) -> list[Any]:
    """The levels as the user would write them. NumPy would turn some times into integers."""
    if labels.levels.dtype.kind not in "mM":
        return list(labels.levels.tolist())
    return sorted(given.dropna().unique()) if containers.is_pandas(given) else list(labels.levels)


def _cross(labels: Sequence[Labels], levels: Sequence[list[Any]]) -> tuple[Indices, list[Any]]:
    """Each row's group, or -1 if it lacks a label, and the keys of the groups in order."""
    if len(labels) == 1:
        return labels[0].codes, levels[0]
    cells = np.column_stack([each.codes for each in labels])
    labelled, codes = (cells >= 0).all(axis=1), np.full(len(cells), -1, np.intp)
    present, inverse = np.unique(cells[labelled], axis=0, return_inverse=True)
    codes[labelled] = inverse.ravel()
    keys = [
        tuple([own[j] for own, j in zip(levels, cell, strict=True)]) for cell in present.tolist()
    ]
    return codes, keys


def read_groups(
    X: Data, y: Data, by: Data, options: Mapping[str, Any]
) -> tuple[Groups, tuple[str | None, ...], dict[int, str]]:
    """The groups, the names of their labels, and why some of them cannot be fitted."""
    X, columns = _label_columns(X, y, by)
    labels = [as_labels(values, "by") for _, values in columns]
    faults = Faults(deferred=True)
    data = read_dataset(X, y, **options, faults=faults)
    for each in labels:
        containers.check_paired({"The data": data.source.n_rows, "by": len(each)}, {})
        containers.common_index({"The data": data.source.index, "by": each.index})
        if not omits_missing(options.get("nan_policy", "raise")):
            each.require_complete("by", data.rows)
    levels = [_plain_levels(each, v) for each, (_, v) in zip(labels, columns, strict=True)]
    codes, keys = _cross(labels, levels)
    if not keys:
        raise ValueError("by has no labels: each one is missing.")

    found = faults.first_by_group(codes)
    if -1 in found:  # No group can take the blame for a row that has no label.
        raise found[-1]
    given_sizes, codes = np.bincount(codes + 1, minlength=len(keys) + 1)[1:], codes[data.rows]
    order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    bounds = np.searchsorted(codes[order], np.arange(len(keys) + 1))
    groups = Groups(data.take(order), bounds, keys, given_sizes)
    empty = "No row can be used: each has a missing value or a weight of 0."
    errors = dict.fromkeys(np.flatnonzero(groups.sizes == 0).tolist(), empty)
    errors |= {k: str(error) for k, error in found.items()}
    return groups, tuple(name for name, _ in columns), errors
