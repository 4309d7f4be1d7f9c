"""Which rows each fold holds out."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from robstat._input import Labels, Source, as_labels
from robstat._parallel import spans
from robstat._util import (
    Data,
    Flags,
    Indices,
    Rng,
    check_count,
    check_memory,
    check_number,
    draw_seed,
    task_rng,
)
from robstat.prediction._splitters import are_pairs, as_masks, takes_groups
from robstat.resampling import task_size

_LEAVE_ONE_OUT = "leave-one-out cross-validation"

# A fold that trains on a smaller share of the rows than this is too unlike the full fit to start
# from its weights. Two folds of an odd number of rows stay above it.
_LEAST_TRAINING_SHARE = 0.45


@dataclass(frozen=True, eq=False)
class Split:
    """Fold k trains without ``rows[bounds[k]:bounds[k + 1]]``, and is scored on those rows."""

    rows: Indices
    bounds: Indices
    scored: Flags | None = None  # Set if some rows are kept out of training and scoring alike.

    @classmethod
    def joined(cls, splits: list["Split"]) -> "Split":
        """The folds of several splits, one after another."""
        if len(splits) == 1:
            return splits[0]
        sizes = np.concatenate([np.diff(split.bounds) for split in splits])
        flags = [split.scored for split in splits if split.scored is not None]
        rows = np.concatenate([split.rows for split in splits])
        return cls(rows, np.append(0, np.cumsum(sizes)), np.concatenate(flags) if flags else None)

    @classmethod
    def by_labels(cls, labels: Indices) -> "Split":
        """One fold for each of the codes 0, 1, ..."""
        return cls(np.argsort(labels, kind="stable"), np.append(0, np.cumsum(np.bincount(labels))))

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return len(self.bounds) - 1

    def folds(self, span: range) -> "Split":
        """Some consecutive folds."""
        bounds = self.bounds[span.start : span.stop + 1]
        part = slice(bounds[0], bounds[-1])
        scored = None if self.scored is None else self.scored[part]
        return Split(self.rows[part], bounds - bounds[0], scored)


class FoldData(Protocol):
    """What a scheme needs to know of the data."""

    @property
    def y(self) -> Any:
        """The response."""

    @property
    def X(self) -> Any:
        """The predictors."""

    @property
    def clusters(self) -> Indices | None:
        """Codes of rows that must stay together."""

    @property
    def rows(self) -> Indices:
        """The positions, in the user's data, of the rows in use."""

    @property
    def source(self) -> Source:
        """What is known of the user's data."""

    def align(self, labels: Labels, argument: str) -> Labels:
        """Labels for the rows in use."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """Repeats of ``n_folds`` folds: fixed ones, or cuts of a random order of the units."""

    name: str
    repeats: int
    n_folds: int
    n_rows: int
    fixed: tuple[Split, ...] = ()
    cuts: Indices | None = None
    clusters: Indices | None = None
    seed: int = 0
    reuse: float = 1.0  # How often a repeat scores each of the rows that it scores.
    needs_refits: bool = False  # Whether the full fit's weights would give the test rows away.

    @property
    def leaves_one_out(self) -> bool:
        """Whether fold i is row i."""
        return self.name == _LEAVE_ONE_OUT

    @property
    def blocks(self) -> list[range]:
        """Repeats that are drawn together. No model affects them, so models share their splits."""
        return spans(self.repeats, task_size(4 * self.n_rows))

    def split(self, block: range) -> Split:
        """The folds of a block of repeats."""
        if self.cuts is None:
            return Split.joined(list(self.fixed[block.start : block.stop]))
        rng, cuts = task_rng(self.seed, block.start), self.cuts
        if self.clusters is None:
            # Shuffling small labels, not rows, leaves each fold in order: kinder to the cache.
            labels = np.arange(len(cuts), dtype=np.min_scalar_type(len(cuts)))
            labels = labels.repeat(np.diff(cuts, append=self.n_rows))
            shuffled = rng.permuted(np.tile(labels, (len(block), 1)), axis=1)
            orders = shuffled.argsort(axis=1, kind="stable")
            ends = cuts[1:] + cuts[-1] * np.arange(len(block))[:, None]
            return Split(orders[:, : cuts[-1]].ravel(), np.append(0, ends))
        splits = []
        for _ in block:
            places = rng.permutation(self.clusters.max() + 1)[self.clusters]
            folds = np.searchsorted(cuts, places, side="right") - 1
            splits.append(Split.by_labels(folds).folds(range(self.n_folds)))
        return Split.joined(splits)


def _read_groups(groups: Data, rows: FoldData) -> Labels | None:
    """The groups of the rows in use; by default, their clusters."""
    if isinstance(groups, str):
        raise TypeError(f"groups must hold a label for each row, as data[{groups!r}] does.")
    if groups is not None:
        return rows.align(as_labels(groups, "groups"), "groups")
    return None if rows.clusters is None else as_labels(rows.clusters, "clusters")


def _count_units(rows: FoldData, groups: Labels | None) -> int:
    if groups is not None and len(groups.levels) < 2:
        raise ValueError("groups must hold at least two different labels.")
    return len(rows.y) if groups is None else len(groups.levels)


def _random(
    name: str, rows: FoldData, groups: Labels | None, cuts: Indices, repeats: int, rng: Rng
) -> Scheme:
    check_memory("repeats", repeats, 2)
    name += " by cluster" * (groups is not None) + f", {repeats:,} repeats" * (repeats > 1)
    units, held_out = _count_units(rows, groups), np.diff(cuts).max()
    return Scheme(
        name,
        repeats,
        len(cuts) - 1,
        len(rows.y),
        cuts=cuts,
        clusters=None if groups is None else groups.codes,
        seed=draw_seed(rng),
        needs_refits=bool(units - held_out + 0.5 < _LEAST_TRAINING_SHARE * units),
    )


def _from_masks(name: str, masks: list[tuple[Flags, Flags]], repeats: int) -> Scheme:
    folds = [
        Split(np.flatnonzero(~training), np.array([0, np.sum(~training)]), tested[~training])
        for training, tested in masks
    ]
    repeats = 1 if len(folds) % repeats else repeats
    each = spans(len(folds), len(folds) // repeats)
    fixed = tuple(Split.joined(folds[span.start : span.stop]) for span in each)
    scored = fixed[0].rows[fixed[0].scored]
    few = min(training.mean() for training, _ in masks) < _LEAST_TRAINING_SHARE
    forecasts = all(np.flatnonzero(training)[-1] < np.argmax(tested) for training, tested in masks)
    return Scheme(
        name,
        repeats,
        len(each[0]),
        len(masks[0][0]),
        fixed,
        reuse=len(scored) / len(np.unique(scored)),
        needs_refits=bool(few or forecasts),
    )


def _from_splitter(splitter: Any, rows: FoldData, groups: Labels | None, asked: bool) -> Scheme:
    """The groups go to any splitter if the user ``asked`` for them, and else where they serve."""
    labels = {}
    if groups is not None and takes_groups(splitter):
        labels = {"groups": groups.values}
    elif asked:
        raise ValueError(
            f"{type(splitter).__name__} takes no account of groups. Use a splitter that does, such "
            "as GroupKFold, or a number of folds."
        )
    masks = as_masks(splitter.split(rows.X, rows.y, **labels), rows.rows, rows.source, True)
    name = f"cross-validation with {type(splitter).__name__}"
    return _from_masks(name, masks, getattr(splitter, "n_repeats", 1))


def _from_labels(name: str, labels: Indices) -> Scheme:
    split = Split.by_labels(labels)
    if split.n_folds < 2:
        raise ValueError("folds must hold at least two different labels.")
    few = len(labels) - np.diff(split.bounds).max() + 0.5 < _LEAST_TRAINING_SHARE * len(labels)
    return Scheme(name, 1, split.n_folds, len(labels), (split,), needs_refits=bool(few))


def fold_scheme(folds: Data, repeats: int, rows: FoldData, rng: Rng, groups: Data = None) -> Scheme:
    """Read the ``folds`` and ``groups`` arguments. Only random folds are repeated."""
    check_count("repeats", repeats)
    units = _read_groups(groups, rows)
    if isinstance(folds, str):
        if folds != "loo":
            raise ValueError(
                f"folds must be a count, 'loo', an array of labels or a splitter; got {folds!r}."
            )
        if units is None:
            return _from_labels(_LEAVE_ONE_OUT, np.arange(len(rows.y)))
        _count_units(rows, units)
        return _from_labels(f"{_LEAVE_ONE_OUT} by cluster", units.codes)
    if isinstance(folds, Real) or folds is None:
        count = _count_units(rows, units)
        k = check_count(
            "folds" if units is None else f"With {count} groups, folds", folds, 2, count
        )
        cuts = np.arange(k + 1) * count // k
        return _random(f"{k}-fold cross-validation", rows, units, cuts, repeats, rng)
    if callable(getattr(folds, "split", None)):
        return _from_splitter(folds, rows, units, asked=groups is not None)

    if groups is not None:
        raise ValueError("groups has no meaning beside folds that are already given. Leave it out.")
    folds = list(folds) if isinstance(folds, Iterator | tuple) else folds
    if isinstance(folds, list) and are_pairs(folds):
        masks = as_masks(folds, rows.rows, rows.source, False)
        return _from_masks(f"cross-validation with {len(masks)} given splits", masks, 1)
    labels = rows.align(as_labels(folds, "folds"), "folds")
    return _from_labels(f"cross-validation with {len(labels.levels)} given folds", labels.codes)


def holdout_scheme(test_size: float, repeats: int, rows: FoldData, rng: Rng) -> Scheme:
    """One fold a repeat, of a share or a count of the rows."""
    groups = _read_groups(None, rows)
    units = _count_units(rows, groups)
    if isinstance(test_size, Integral):
        size = check_count("test_size", test_size, 1, units - 1)
    else:
        share = check_number("test_size", test_size, 0, 1)
        size = min(max(int(np.ceil(share * units - 1e-9)), 1), units - 1)
    name = f"holding out {size:,} of {units:,}"
    return _random(name, rows, groups, np.array([0, size]), check_count("repeats", repeats), rng)
