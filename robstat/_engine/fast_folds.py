"""Cross-validation from the full fit's weights and scale, with no refits."""

from dataclasses import dataclass

import numpy as np

from robstat._engine.design import Design
from robstat._engine.gram import invert
from robstat._engine.level_resamples import as_absorbed, fit_folds, leave_one_out
from robstat._engine.objectives import at_fixed_scale
from robstat._engine.solution import Solution
from robstat._kernels import GramBuffer, ObjectiveSpec, aligned, aligned_rows, fitting
from robstat._parallel import OPERATIONS_PER_SECOND, raise_if_cancelled, slices
from robstat._util import Floats, Indices
from robstat.losses import SQUARED

_CALL_SECONDS = 0.02


@dataclass(frozen=True, eq=False)
class FastFolds:
    """A fit's weighted least squares problem, ready to have rows taken out."""

    solution: Solution
    weights: Floats
    weighted_residuals: Floats
    full: GramBuffer
    objective: ObjectiveSpec
    steps: int
    absorbed: Solution | None  # The same fit with its levels absorbed, if it has many.

    @classmethod
    def of(cls, solution: Solution, steps: int) -> "FastFolds":
        """Least squares needs no steps: its weights never change."""
        weights = solution.terms().weight.copy()
        weighted_residuals = weights * solution.residuals
        full = solution.design.equations(weights, weighted_residuals)
        objective = solution.step or at_fixed_scale(SQUARED)
        return cls(
            solution,
            weights,
            weighted_residuals,
            full,
            objective,
            0 if solution.estimator.is_least_squares else steps,
            as_absorbed(solution) if solution.estimator.is_smooth else None,
        )

    @property
    def design(self) -> Design:
        """The fit's design."""
        return self.solution.design

    @property
    def fold_seconds(self) -> float:
        """About how long a fold takes, with its steps."""
        design = (self.absorbed or self.solution).design
        passes = self.steps + 0.2 if self.absorbed is None else 4 * (self.steps + 1)
        return passes * design.pass_seconds + design.p**3 / OPERATIONS_PER_SECOND

    @property
    def folds_per_call(self) -> int:
        """Enough to be worth a call or a task, and few enough for Ctrl-C."""
        return max(int(_CALL_SECONDS / self.fold_seconds), 1)

    def fit(self, rows: Indices, bounds: Indices) -> tuple[Floats, Floats, int]:
        """Fit without each fold, ``rows[bounds[k]:bounds[k + 1]]``.

        Returns each fold's beta, the working residuals of its rows, and how many were singular.
        """
        if self.absorbed is not None:
            folds_rows = np.split(rows[bounds[0] : bounds[-1]], bounds[1:-1] - bounds[0])
            return fit_folds(self.solution, self.absorbed, self.steps, folds_rows)
        solution, design, n_singular = self.solution, self.design, 0
        betas, residuals = np.empty((len(bounds) - 1, design.p)), np.empty(len(rows))
        full_fit = (
            design.columns,
            design.freq,
            self.weights,
            self.weighted_residuals,
            self.full.values,
            solution.beta,
        )
        reweighting = self.objective, solution.scale or 1.0, solution.mix, self.steps
        scratch = (
            aligned_rows(2, len(design.freq)),
            GramBuffer(design.p).values,
            aligned(fitting.block_space_size(design.p), np.float64),
        )
        for folds in slices(len(betas), self.folds_per_call):
            raise_if_cancelled()
            own = bounds[folds.start : folds.stop + 1]
            n_singular += fitting.fit_folds(
                *full_fit, *reweighting, rows, own, betas[folds], residuals, *scratch
            )
        return betas, residuals, n_singular

    def leave_one_out(self) -> tuple[Floats, int]:
        """Every deleted residual in linear time: exact at step 0, and linearised in later ones."""
        solution, design = self.solution, self.design
        if design.levels is not None:
            return leave_one_out(solution)
        inverse = invert(self.full.gram)[0]
        # A step's weights follow the residuals at the rate psi' - w.
        softening = self.weights - solution.terms().dpsi
        feedback = inverse @ design.gram(softening)
        slack = np.empty(len(self.weighted_residuals))

        def of_block(rows: slice) -> Floats:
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

        residuals = design.over_rows(of_block, 4)[: design.data.n_rows]
        alone = np.flatnonzero(slack < 1e-6)  # Such a row decides a coefficient by itself.
        n_singular = 0
        if len(alone):
            _, residuals[alone], n_singular = self.fit(alone, np.arange(len(alone) + 1))
        return residuals, n_singular
