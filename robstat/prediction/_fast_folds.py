"""Cross-validation from the full fit's weights and scale, with no refits."""

from dataclasses import dataclass

import numpy as np

from robstat._engine.design import Design
from robstat._engine.gram import invert
from robstat._kernels import fitting
from robstat._kernels.specs import ObjectiveSpec, aligned_rows
from robstat._parallel.workers import SERIAL, Team, checkpoint
from robstat._util.types import Floats
from robstat.losses._lookup import SQUARED
from robstat.prediction._splits import Split
from robstat.regression._objective import at_fixed_scale
from robstat.regression._solution import Solution

_TASK_WORK = 2e8


@dataclass(frozen=True, eq=False)
class FastFolds:
    """A fit's weighted least squares problem, ready to have rows taken out."""

    solution: Solution
    weights: Floats
    pull: Floats
    full: Floats
    objective: ObjectiveSpec
    steps: int

    @classmethod
    def of(cls, solution: Solution, steps: int) -> "FastFolds":
        """Least squares needs no steps: its weights never change."""
        weights = solution.terms().weight.copy()
        pull = weights * solution.residuals
        full = solution.design.equations(weights, pull)
        objective = solution.step or at_fixed_scale(SQUARED)
        return cls(
            solution, weights, pull, full, objective, 0 if solution.method == "LS" else steps
        )

    @property
    def design(self) -> Design:
        """The fit's design."""
        return self.solution.design

    @property
    def folds_per_task(self) -> int:
        """How many folds are worth handing to a worker at once."""
        return max(int(_TASK_WORK / ((self.steps + 0.2) * self.design.pass_work)), 1)

    def fit(self, split: Split) -> tuple[Floats, Floats, int]:
        """Each fold's beta, the working residuals of its rows, and the count of singular folds."""
        solution, design, p = self.solution, self.design, self.design.p
        betas, residuals = np.empty((split.n_folds, p)), np.empty(len(split.rows))
        spaces = (
            aligned_rows(2, len(self.pull)),
            np.empty((p + 3, p)),
            aligned_rows(p + 3, fitting.BLOCK_ROWS),
        )
        n_singular = fitting.fit_folds(
            design.columns,
            design.freq,
            self.weights,
            self.pull,
            self.full,
            solution.beta,
            self.objective,
            solution.scale or 1.0,
            solution.mix,
            self.steps,
            split.rows,
            split.bounds,
            betas,
            residuals,
            *spaces,
            checkpoint,
        )
        return betas, residuals, n_singular

    def leave_one_out(self, team: Team = SERIAL) -> tuple[Floats, int]:
        """Every deleted residual in linear time: exact at step 0, and linearised in later ones."""
        solution, design, p = self.solution, self.design, self.design.p
        inverse = invert(self.full[:p])[0]
        # A step's weights follow the residuals at the rate psi' - w.
        softening = self.weights - solution.terms().dpsi
        feedback = inverse @ design.equations(softening, None)[:p]
        slack = np.empty(len(self.pull))

        def chunk(rows: slice) -> Floats:
            X, r = design.columns[:-1, rows], solution.residuals[rows]
            mass, soft = design.freq[rows] * self.weights[rows], design.freq[rows] * softening[rows]
            U = inverse @ X
            leverage = np.einsum("ji,ji->i", U, X)
            slack[rows] = 1 - mass * leverage
            gain = mass / np.maximum(slack[rows], 1e-9)
            change = first = U * (-gain * r)
            for _ in range(self.steps):
                carried = feedback @ change - U * (soft * np.einsum("ji,ji->i", X, change))
                change = first + carried + U * (gain * np.einsum("ji,ji->i", X, carried))
            deleted: Floats = r - np.einsum("ji,ji->i", X, change)
            return deleted

        residuals = np.concatenate(design.over_chunks(chunk, team))[: design.data.n_rows]
        alone = np.flatnonzero(slack < 1e-6)  # Such a row decides a coefficient by itself.
        n_singular = 0
        if len(alone):
            _, residuals[alone], n_singular = self.fit(Split(alone, np.arange(len(alone) + 1)))
        return residuals, n_singular
