"""Seeded resamples of a fit's rows, as frequencies."""

from dataclasses import dataclass

from robstat._util import Floats, task_rng
from robstat.plans import Plan


@dataclass(frozen=True, eq=False)
class ResampleCounts:
    """How often each row is in each resample."""

    plan: Plan
    n_rows: int
    weights: Floats | None
    seed: int

    def __call__(self, batch: range) -> Floats:
        """One padded row for each resample of the batch."""
        rng = task_rng(self.seed, batch.start + 1)
        return self.plan._counts(self.n_rows, self.weights, len(batch), rng)
