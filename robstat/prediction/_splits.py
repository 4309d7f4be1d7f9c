"""Which rows each fold holds out."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from robstat._support.containers import as_labels, check_paired
from robstat._support.options import check_count, check_memory, check_number
from robstat._support.seeds import draw_seed, task_rng
from robstat._support.types import Data, Flags, Indices, Rng
from robstat._support.workers import spans
from robstat.resampling._samples import task_size

_LEAVE_ONE_OUT = "leave-one-out cross-validation"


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


class Rows(Protocol):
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

    def align(self, codes: Indices, labels: Data, argument: str) -> Indices:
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


def _units(rows: Rows) -> tuple[int, Indices | None]:
    if rows.clusters is None:
        return len(rows.y), None
    labels, codes = np.unique(rows.clusters, return_inverse=True)
    return len(labels), codes


def _random(name: str, rows: Rows, cuts: Indices, repeats: int, rng: Rng) -> Scheme:
    check_memory("repeats", repeats, 2)
    clusters = _units(rows)[1]
    name += " by cluster" * (clusters is not None) + f", {repeats:,} repeats" * (repeats > 1)
    return Scheme(name, repeats, len(cuts) - 1, len(rows.y), (), cuts, clusters, draw_seed(rng))


def _from_splitter(splitter: Any, rows: Rows) -> Scheme:
    n, folds = len(rows.y), []
    grouped = rows.clusters is not None and "Group" in type(splitter).__name__
    for train, test in splitter.split(rows.X, rows.y, *[rows.clusters] * grouped):
        held, scored = np.ones(n, bool), np.zeros(n, bool)
        held[train], scored[test] = False, True
        if (scored & ~held).any() or not scored.any():
            raise ValueError("folds gave a test set that is empty or overlaps its training set.")
        folds.append(Split(np.flatnonzero(held), np.array([0, held.sum()]), scored[held]))
    if not folds:
        raise ValueError("folds gave no splits.")
    repeats = getattr(splitter, "n_repeats", 1)
    each = spans(len(folds), len(folds) // repeats)
    fixed = tuple(Split.joined(folds[span.start : span.stop]) for span in each)
    tested = fixed[0].rows[fixed[0].scored]
    name = f"cross-validation with {type(splitter).__name__}"
    return Scheme(name, repeats, len(each[0]), n, fixed, reuse=len(tested) / len(np.unique(tested)))


def fold_scheme(folds: Data, repeats: int, rows: Rows, rng: Rng) -> Scheme:
    """Read the ``folds`` argument. Only random folds are repeated."""
    check_count("repeats", repeats)
    n = len(rows.y)
    if isinstance(folds, str):
        if folds != "loo":
            raise ValueError(
                f"folds must be a count, 'loo', an array of labels or a splitter; got {folds!r}."
            )
        units, clusters = _units(rows)
        name = _LEAVE_ONE_OUT + " by cluster" * (clusters is not None)
        split = Split.by_labels(np.arange(n) if clusters is None else clusters)
        return Scheme(name, 1, units, n, (split,))
    if isinstance(folds, Real) or folds is None:
        units = _units(rows)[0]
        k = check_count("folds", folds, 2, units)
        return _random(
            f"{k}-fold cross-validation", rows, np.arange(k + 1) * units // k, repeats, rng
        )
    if hasattr(folds, "split"):
        return _from_splitter(folds, rows)
    check_paired({"y": n}, {"X": rows.X, "y": getattr(rows, "given_y", None), "folds": folds})
    codes = rows.align(as_labels(folds, "folds"), folds, "folds")
    split = Split.by_labels(np.unique(codes, return_inverse=True)[1])
    if split.n_folds < 2:
        raise ValueError("folds must hold at least two different labels.")
    return Scheme(
        f"cross-validation with {split.n_folds} given folds", 1, split.n_folds, n, (split,)
    )


def holdout_scheme(test_size: float, repeats: int, rows: Rows, rng: Rng) -> Scheme:
    """One fold a repeat, of a share or a count of the rows."""
    units = _units(rows)[0]
    if isinstance(test_size, Integral):
        size = check_count("test_size", test_size, 1, units - 1)
    else:
        share = check_number("test_size", test_size, 0, 1)
        size = min(max(int(np.ceil(share * units - 1e-9)), 1), units - 1)
    name = f"holding out {size:,} of {units:,}"
    return _random(name, rows, np.array([0, size]), check_count("repeats", repeats), rng)
