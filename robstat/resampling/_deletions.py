"""Which rows each jackknife replicate leaves out, and what follows from the replicates."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from robstat._parallel import run_tasks, spans
from robstat._util import Flags, Floats, Indices
from robstat.plans import Plan
from robstat.resampling._samples import Samples, Statistic, task_size


class Limit(NamedTuple):
    """Past ``singles`` replicates, ``groups`` random groups are deleted instead."""

    singles: int
    groups: int


def _without_gaps(codes: Indices) -> Indices:
    """Renumber the codes from 0, without the time and memory of a sort."""
    renumbered: Indices = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return renumbered


@dataclass(frozen=True, eq=False)
class Deletions:
    """Replicate k leaves out the rows whose entry in ``groups`` is k."""

    groups: Indices
    strata: Indices  # One entry for each replicate, as is ``copies``.
    copies: Floats  # How many identical replicates this one stands for.

    @classmethod
    def of(
        cls,
        plan: Plan,
        sizes: list[int],
        n_groups: int | None,
        limit: Limit,
        rng: np.random.Generator,
    ) -> "Deletions":
        """For independent samples, laid end to end. Each is at least one stratum."""
        units, strata = (
            np.concatenate([labels(n) + sum(sizes[:k]) for k, n in enumerate(sizes)])
            for labels in (plan._units, plan._strata)
        )
        return cls.grouped(units, strata, n_groups, limit, rng)

    @classmethod
    def grouped(
        cls,
        units: Indices,
        strata: Indices,
        n_groups: int | None,
        limit: Limit,
        rng: np.random.Generator,
    ) -> "Deletions":
        """Delete each unit in turn, or random groups of units from one stratum."""
        units = _without_gaps(units)
        of_unit = np.empty(units.max() + 1, np.intp)
        of_unit[units] = _without_gaps(strata)
        strata = of_unit
        if n_groups is None and len(strata) <= limit.singles:
            return cls(units, strata, np.ones(len(strata)))
        if n_groups is not None and n_groups > len(strata):
            raise ValueError(f"n_groups must be from 2 to the {len(strata)} rows or clusters.")
        sizes = np.bincount(strata)
        counts = np.round(sizes * ((n_groups or limit.groups) / len(strata))).astype(np.intp)
        counts = np.minimum(np.maximum(counts, 2), sizes)
        order = rng.permutation(len(strata))
        order = order[np.argsort(strata[order], kind="stable")]
        groups = np.empty(len(strata), np.intp)
        groups[order] = np.arange(len(strata))  # Deal each stratum out like cards.
        groups %= counts[strata]
        groups += (np.cumsum(counts) - counts)[strata]
        return cls(groups[units], np.repeat(np.arange(len(sizes)), counts), np.ones(counts.sum()))

    def centred(self, replicates: Floats, usable: Flags) -> tuple[Floats, Floats]:
        """Each usable replicate less the mean of its stratum, and the size of that stratum."""
        strata, copies = self.strata[usable], self.copies[usable]
        sizes = np.bincount(strata, copies).astype(np.float64)[strata]
        shifted = replicates[usable] - replicates[usable][:1]
        totals = np.zeros((self.strata.max() + 1, replicates.shape[1]))
        np.add.at(totals, strata, shifted * copies[:, None])
        return shifted - totals[strata] / sizes[:, None], sizes


def _without(samples: Samples, statistic: Statistic, groups: Indices, batch: range) -> Floats:
    per_sample = np.split(groups, np.cumsum(samples.sizes)[:-1])
    rows: list[Indices | list[Indices]] = []
    for labels in per_sample:
        kept = [np.flatnonzero(labels != group) for group in batch]
        rows.append(np.array(kept) if len(set(map(len, kept))) == 1 else kept)
    return statistic.on_rows(samples, rows)


def leave_out(samples: Samples, statistic: Statistic, deletions: Deletions) -> Floats:
    """The jackknife replicates, one to a row."""
    batches = spans(len(deletions.strata), task_size(samples.n_values))
    evaluate = partial(_without, samples, statistic, deletions.groups)
    seconds = statistic.seconds(samples, len(deletions.strata))
    return np.concatenate(list(run_tasks(evaluate, batches, "replicate", seconds)))


def acceleration(influences: Floats, copies: Floats, rounding: Floats | float = 0.0) -> Floats:
    """BCa's constant from centred influences, one to a row; NaN where they do not vary."""
    size = np.abs(influences).max(axis=0, initial=0)
    scaled = influences / np.where(size > rounding, size, np.nan)
    constant: Floats = copies @ scaled**3 / (6 * (copies @ scaled**2) ** 1.5)
    return constant
