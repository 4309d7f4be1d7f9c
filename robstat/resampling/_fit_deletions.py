"""Leaving rows out of a fit's data, weights and all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from robstat import plans
from robstat._input import Dataset
from robstat._parallel import run_tasks, spans
from robstat._util import Floats, Indices, check_memory
from robstat.plans import Plan
from robstat.resampling._deletions import Deletions, Limit

# Refitting without each of more rows than this would take too long.
_REFITS = Limit(singles=2_000, groups=500)


@dataclass(frozen=True, eq=False)
class FitDeletions:
    """Deletions from a fit's data, where a row of weight 3 is three rows."""

    data: Dataset
    deletions: Deletions
    owners: Indices  # The row behind each entry of ``deletions.groups``.
    masses: Floats  # The weight that each entry takes from its row.
    stretch: Floats | float = 1.0  # Makes up for deletions that weigh less than a whole row.

    @classmethod
    def of(
        cls, data: Dataset, plan: Plan, n_groups: int | None, rng: np.random.Generator
    ) -> "FitDeletions":
        """Plan the deletions."""
        n, rows = data.n_rows, np.arange(data.n_rows)
        weights = np.ones(n) if data.weights is None else data.weights
        if data.weights is None or isinstance(plan, plans.Clusters | plans.Blocks):
            return cls(data, Deletions.of(plan, [n], n_groups, _REFITS, rng), rows, weights)
        if n_groups is None and n <= _REFITS.singles:
            masses = np.minimum(weights, 1)
            return cls(data, Deletions(rows, plan._strata(n), weights), rows, masses, 1 / masses)
        copies = np.ceil(weights)
        check_memory("the sum of weights", int(copies.sum()), 8)
        owners = np.repeat(rows, copies.astype(np.intp))
        units, strata = np.arange(len(owners)), plan._strata(n)[owners]
        deletions = Deletions.grouped(units, strata, n_groups, _REFITS, rng)
        masses = (weights / copies)[owners]
        return cls(data, deletions, owners, masses, float(masses.sum() / (masses @ masses)) ** 0.5)

    def as_whole_rows(self, replicates: Floats, estimate: Floats) -> Floats:
        """The replicates, moved as far as they would be if no weight were a fraction."""
        extra = np.reshape(self.stretch - 1, (-1,) + (1,) * estimate.ndim)
        moved: Floats = replicates + extra * (replicates - estimate)
        return moved

    def _evaluate(self, function: Callable[[Dataset], Floats], batch: range) -> list[Floats]:
        data, values = self.data, []
        for group in batch:
            gone = self.deletions.groups == group
            if data.weights is None:
                values.append(function(data.take(~gone)))
            else:
                left = data.weights - np.bincount(self.owners[gone], self.masses[gone], data.n_rows)
                values.append(function(data.reweighted(left * (left > 1e-9 * data.weights))))
        return values

    def replicates(self, function: Callable[[Dataset], Floats], seconds: float) -> Floats:
        """The function of each reduced data set, along axis 0. One call takes about ``seconds``."""
        batches = spans(len(self.deletions.strata), 8)
        return np.concatenate(
            list(
                run_tasks(
                    partial(self._evaluate, function), batches, "refit", seconds * len(batches)
                )
            )
        )
