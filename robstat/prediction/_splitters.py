"""Folds that the user supplies: a scikit-learn splitter, or a list of training and test rows."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np

from robstat._input import Source, common_index, index_of
from robstat._util import Flags, Indices, warn
from robstat.exceptions import InputWarning

Pair = tuple[Indices, Indices]


def takes_groups(splitter: Any) -> bool:
    """Whether it may use groups. scikit-learn's own splitters say so, and warn of needless ones."""
    if type(splitter).__module__.partition(".")[0] == "sklearn":
        return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))
    parameters = inspect.signature(splitter.split).parameters
    return "groups" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def are_pairs(folds: list[Any]) -> bool:
    """Whether a list holds ``(train, test)`` pairs, and not a label for each row."""
    return bool(folds) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 and all(np.ndim(p) == 1 for p in pair)
        for pair in folds
    )


def _positions(rows: Any, index: Any) -> Indices:
    positions = np.asarray(rows)
    if positions.dtype == bool:
        common_index({"The data": index, "a mask in folds": index_of(rows, "folds")})
        return np.flatnonzero(positions)
    if positions.size and (positions.dtype.kind not in "iu" or positions.min() < 0):
        raise ValueError("folds must give rows as positions from 0, or as boolean masks.")
    if len(np.unique(positions)) < len(positions):
        raise ValueError(
            "folds repeats a row within a training or test set, which cross-validation cannot do. "
            "To train on resamples, use bootstrap_error."
        )
    return positions.astype(np.intp)


def as_masks(
    pairs: Iterable[Any], rows: Indices, source: Source, saw_rows_in_use: bool
) -> list[tuple[Flags, Flags]]:
    """Training and test masks over the ``rows`` in use, which may be fewer than the user's.

    Positions count the user's rows, unless they come from a splitter that saw only those in use, or
    cover exactly that many. A fold whose test rows were all left out of the fit is passed over.
    """
    n_given, index = source.n_rows, source.index
    folds = [(_positions(train, index), _positions(test, index)) for train, test in pairs]
    if not folds:
        raise ValueError("folds gave no splits.")
    mentioned = np.unique(np.concatenate([part for fold in folds for part in fold]))
    count = int(mentioned.max(initial=0)) + 1
    if count > n_given:
        raise ValueError(f"folds names row {count - 1}, but the data has {n_given} rows.")
    of_rows_in_use = count <= len(rows) and (saw_rows_in_use or len(mentioned) == len(rows))
    if of_rows_in_use and not saw_rows_in_use and len(rows) < n_given:
        message = (
            f"folds covers exactly the {len(rows)} rows that the fit used, so its positions are "
            f"taken to count those, and not all {n_given} rows of the data."
        )
        warn(InputWarning(message))
    used = np.arange(len(rows)) if of_rows_in_use else rows

    masks = []
    for train, test in folds:
        training, tested = np.zeros((2, n_given), bool)
        training[train], tested[test] = True, True
        if (training & tested).any() or not (tested.any() and training[used].any()):
            raise ValueError(
                "folds gave a set that is empty, or a test set that overlaps its training set."
            )
        if tested[used].any():
            masks.append((training[used], tested[used]))
    if not masks:
        raise ValueError("folds tests only rows that the fit left out.")
    return masks
