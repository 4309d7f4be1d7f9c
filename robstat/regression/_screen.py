"""Many candidates at once, in single precision."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robstat._kernels import screening
from robstat._kernels.specs import ObjectiveSpec, aligned
from robstat._support.design import Design
from robstat._support.types import Floats, Indices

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
        offsets: Floats = (betas - self.beta) / self.unit
        return offsets.clip(-_SINGLE_LIMIT, _SINGLE_LIMIT).astype(np.float32)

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
        values = sample.columns[:, :length].copy()
        values[-1] = sample.residuals(anchor.beta)[:length] / anchor.unit
        columns = values.clip(-_SINGLE_LIMIT, _SINGLE_LIMIT, out=values).astype(np.float32)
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

    def _workspace(self) -> Singles:
        p, rows = self.columns.shape
        return aligned(screening.workspace_size(rows, p - 1), np.float32)

    def draw(self, seeds: NDArray[np.uint64]) -> Singles:
        """One exact fit to random rows for each seed."""
        candidates = np.empty((len(seeds), len(self.columns) - 1), np.float32)
        screening.fit_subsets(self.columns, self.pool, seeds, candidates, self._workspace())
        return candidates

    def improve(self, candidates: Singles, steps: int, stretch: float) -> tuple[Singles, Singles]:
        """The candidates after some reweighting steps, and their objectives."""
        moved, values = candidates.copy(), np.empty(len(candidates), np.float32)
        screening.improve(
            self.columns,
            self.freq,
            self.objective,
            steps,
            stretch,
            moved,
            values,
            self._workspace(),
        )
        return moved, values
