"""Many candidates at once, in single precision."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from robstat._kernels import screening
from robstat._kernels.specs import ObjectiveSpec, aligned
from robstat._support.design import Design
from robstat._support.types import Floats, Indices
from robstat._support.workers import checkpoint

Singles = NDArray[np.float32]

BATCH = 16  # The lanes of the widest vector.

_SINGLE_LIMIT = 1e12
_TASK_WORK = 4e7


@dataclass(frozen=True, eq=False)
class Anchor:
    """A rough fit and the size of its residuals.

    Candidates are fitted to those residuals and not to y, so that single precision is enough
    however large the signal is beside the noise.
    """

    beta: Floats
    unit: float

    def to_candidates(self, betas: Floats) -> Singles:
        """Working coefficients as offsets from the anchor."""
        candidates = np.empty(betas.shape, np.float32)
        screening.to_single((betas - self.beta) / self.unit, _SINGLE_LIMIT, candidates)
        return candidates

    def to_betas(self, candidates: Singles) -> Floats:
        """The inverse of `to_candidates`."""
        return self.beta + self.unit * candidates.astype(np.float64)


@dataclass(frozen=True, eq=False)
class Screen:
    """A sample of the rows, ready for the screening kernels."""

    columns: Singles
    freq: Singles
    pool: Indices  # Rows to draw subsets from; heavier rows appear more often.
    objective: ObjectiveSpec

    @classmethod
    def of(cls, sample: Design, objective: ObjectiveSpec, anchor: Anchor) -> "Screen":
        """Convert a sample, with the anchor's residuals for its response."""
        data = sample.data
        length = -(-data.n_rows // 4) * 4
        columns = np.empty((sample.p + 1, length), np.float32)
        screening.to_single(sample.columns, _SINGLE_LIMIT, columns[:-1])
        response = sample.residuals(anchor.beta) / anchor.unit
        screening.to_single(response[None], _SINGLE_LIMIT, columns[-1:])
        mean_weight = data.n / data.n_rows
        freq = (sample.freq[:length] / mean_weight).astype(np.float32)
        pool = np.arange(data.n_rows)
        if data.weights is not None:
            pool = pool.repeat(np.ceil(8 * data.weights / mean_weight).astype(np.intp))
        return cls(
            columns, freq, pool, objective._replace(allowance=objective.allowance / mean_weight)
        )

    def work(self, steps: int) -> float:
        """Vector operations for one batch of candidates."""
        p, rows = self.columns.shape
        return float(steps * rows * p * (p / 2 + 8))

    def task_size(self, steps: int) -> int:
        """How many candidates make a task that is worth a thread, yet quick to interrupt."""
        return BATCH * max(int(_TASK_WORK / self.work(steps + 1) / 4), 1)

    def drawing_near(self, candidate: Singles, distance: float) -> "Screen":
        """The same screen, with subsets drawn from the rows within a distance of a candidate."""
        with np.errstate(over="ignore", invalid="ignore"):
            near = np.abs(self.columns[-1] - candidate @ self.columns[:-1]) <= distance
        pool = self.pool[near[self.pool]]
        return replace(self, pool=pool) if len(pool) else self

    def _workspace(self) -> Singles:
        p, rows = self.columns.shape
        return aligned(screening.workspace_size(rows, p - 1), np.float32)

    def draw(self, seed: int, count: int) -> Singles:
        """Exact fits to random rows, for the seeds from ``seed`` on."""
        candidates = np.empty((count, len(self.columns) - 1), np.float32)
        screening.fit_subsets(self.columns, self.pool, seed % 2**64, candidates, self._workspace())
        return candidates

    def improve(
        self, candidates: Singles, steps: int, stretch: float, tolerance: float = 3e-3
    ) -> tuple[Singles, Singles]:
        """The candidates after some reweighting steps, and their objectives."""
        moved, values = candidates.copy(), np.empty(len(candidates), np.float32)
        screening.improve(
            self.columns,
            self.freq,
            self.objective,
            steps,
            stretch,
            tolerance,
            moved,
            values,
            self._workspace(),
        )
        return moved, values

    def evolve(
        self, candidates: Singles, values: Singles, generations: int, rng: np.random.Generator
    ) -> tuple[Singles, Singles]:
        """Differential evolution (Storn and Price, 1997), for an objective that has no gradient.

        Each candidate tries a multiple of the gap between two others, and keeps what is better.
        """
        count = len(candidates)
        for _ in range(generations):
            checkpoint()
            first, second = candidates[rng.integers(count, size=(2, count))]
            reach = (2 ** rng.uniform(-4, 0, (count, 1))).astype(np.float32)
            with np.errstate(over="ignore", invalid="ignore"):  # Such a trial scores worst.
                trials, scores = self.improve(candidates + reach * (first - second), 0, 1.0)
            better = scores < values
            candidates = np.where(better[:, None], trials, candidates)
            values = np.where(better, scores, values)
        return candidates, values
