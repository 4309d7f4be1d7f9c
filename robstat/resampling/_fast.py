"""The fast and robust bootstrap: one weighted least squares fit a resample, linearly corrected."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robstat._engine.gram import invert
from robstat._kernels import fitting
from robstat._parallel.workers import SERIAL, Team, checkpoint
from robstat._util.seeds import task_rng
from robstat._util.types import Floats
from robstat.plans import Plan
from robstat.regression._influence import linearize, scale_terms
from robstat.regression._solution import Solution
from robstat.resampling._samples import task_size

FAST_METHODS = ("S", "M", "MM", "LS")

# This many resamples share one pass through the data.
_SHARING = 4
_TASK_WORK = 5e8


def batch_size(n: int, p: int) -> int:
    """The resamples in one task: enough to share a pass, unless Ctrl-C would have to wait."""
    return max(task_size(n), min(_SHARING, int(_TASK_WORK / (n * p * p / 2))))


@dataclass(frozen=True, eq=False)
class Draws:
    """Seeded resamples of a fit's rows, as frequencies."""

    plan: Plan
    n_rows: int
    weights: Floats | None
    seed: int

    def __call__(self, batch: range) -> Floats:
        """One padded row for each resample of the batch."""
        rng = task_rng(self.seed, batch.start + 1)
        return self.plan._counts(self.n_rows, self.weights, len(batch), rng)


class FastBootstrap(NamedTuple):
    """What is computed once. It holds no more of the fit than a worker needs."""

    columns: Floats
    beta: Floats
    weights: Floats
    pull: Floats
    inverse_slope: Floats  # (X' diag(psi') X)^-1
    correction: Floats  # That, times X'WX.
    n: float
    drift: Floats
    centred_chi: Floats | None

    @classmethod
    def of(cls, solution: Solution, team: Team = SERIAL) -> "FastBootstrap":
        """Prepare the corrections."""
        design, p = solution.design, solution.design.p
        at = solution.terms()
        dpsi, weights = at.dpsi, at.weight.copy()
        if (scale := scale_terms(solution, slice(None))) is None:
            inverse, drift, chi = invert(design.equations(dpsi, None)[:p])[0], np.zeros(p), None
        else:
            influence = linearize(solution, team)
            inverse, drift = influence.bread / solution.scale, influence.drift
            chi = scale[0] - influence.mean_chi
        correction = inverse.dot(design.equations(weights, None)[:p])
        pull = weights * solution.residuals
        n = design.data.n
        return cls(design.columns, solution.beta, weights, pull, inverse, correction, n, drift, chi)

    def _buffers(self, count: int) -> tuple[Floats, Floats]:
        p = len(self.beta)
        return np.empty((count, p)), np.empty((min(count, _SHARING), p + 4, p))

    def betas(self, counts: Floats) -> tuple[Floats, int]:
        """The working coefficients for each row of counts, and how many were singular."""
        betas, sums = self._buffers(len(counts))
        return betas, fitting.fit_resamples(self, counts, betas, sums, checkpoint)

    def total_loss(self, counts: Floats, solution: Solution) -> float:
        """The sum of the solution's loss, over the resamples' fits and over all its rows."""
        design, spec = solution.design, solution.score._spec
        if spec is None:
            fits = (replace(solution, residuals=design.residuals(b)) for b in self.betas(counts)[0])
            return sum(float(design.freq @ fit.terms().rho) for fit in fits)
        buffers = self._buffers(len(counts))
        return fitting.resampled_loss(
            self, counts, *buffers, design.freq, spec, solution.scale, checkpoint
        )
