"""The fast and robust bootstrap: one weighted least squares fit a resample, linearly corrected."""

from dataclasses import dataclass

import numpy as np

from robstat._kernels import fitting
from robstat._support.seeds import task_rng
from robstat._support.types import Floats
from robstat.plans import Plan
from robstat.regression._influence import invert, linearize, scale_terms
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


@dataclass(frozen=True, eq=False)
class FastBootstrap:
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
    def of(cls, solution: Solution) -> "FastBootstrap":
        """Prepare the corrections."""
        design, p = solution.design, solution.design.p
        _, _, dpsi, weights = solution.terms()[1]
        weights = weights.copy()
        inverse = invert(design.equations(dpsi, None)[:p])[0]
        drift, chi = np.zeros(p), None
        if (scale := scale_terms(solution, slice(None))) is not None:
            influence = linearize(solution)
            drift, chi = influence.drift, scale[0] - influence.mean_chi
        correction = inverse @ design.equations(weights, None)[:p]
        pull = weights * solution.residuals
        n = design.data.n
        return cls(design.columns, solution.beta, weights, pull, inverse, correction, n, drift, chi)

    def betas(self, counts: Floats) -> tuple[Floats, int]:
        """The working coefficients for each row of counts, and how many were singular."""
        p = len(self.beta)
        change, moment = np.empty((2, len(counts), p))
        singular, sizes = np.empty(len(counts), np.uint8), counts.sum(axis=1)[:, None]
        fitting.fit_resamples(
            self.columns,
            self.weights,
            self.pull,
            counts,
            change,
            moment,
            singular,
            np.empty((min(len(counts), _SHARING), p + 3, p)),
        )
        betas = change @ self.correction.T
        if singular.any():
            linear = (moment * (self.n / sizes)) @ self.inverse_slope.T
            betas = np.where(singular[:, None], linear, betas)
        if self.centred_chi is not None:  # The resample's scale differs, and beta follows it.
            betas -= (counts @ self.centred_chi)[:, None] / sizes * self.drift
        return self.beta + betas, int(np.count_nonzero(singular))
