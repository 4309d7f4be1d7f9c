"""Fits that are linear programs. Each is solved on the few rows that can matter, then checked."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy

from robstat._engine.descent import resolution
from robstat._engine.design import Design
from robstat._engine.gram import invert
from robstat._engine.simplex import QuantileProgram, Vertex
from robstat._kernels import fitting
from robstat._parallel import raise_if_cancelled
from robstat._util import Floats, Indices, cached_property

_OPTIONS: Any = {
    "presolve": False,
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-9,
}

# HiGHS reads larger costs as infinite. Only the sign of such a residual matters.
_LARGEST_COST = 1e9

# Far above the rounding error of a working residual, and far below the usual gap between two.
_PERTURBATION = 1e-9

# Up to this many rows, choosing among them takes longer than pivoting on them all.
_FEW_ROWS = 4000


def _quantile_by_highs(design: Design, level: float, guess: Floats) -> Floats:
    """Solve the dual program for the step from a guess. It is the slow and sure way."""
    n = design.data.n_rows
    X, freq = design.columns[:-1, :n], design.freq[:n] * (n / design.data.n)
    residuals = design.residuals(guess)
    typical = fitting.largest_kept(residuals, design.freq, (design.data.n - design.p) / 2, 1.0)
    unit, sizes = max(typical, 1e6 * resolution(guess)), np.abs(X).max(axis=0, initial=1.0)
    method: Any = "highs-ds" if n < 1500 else "highs-ipm"
    bounds: Any = np.outer(freq * sizes, [level - 1, level])
    result = scipy.optimize.linprog(
        -np.clip(residuals[:n] / unit / sizes, -_LARGEST_COST, _LARGEST_COST),
        A_eq=X / sizes,
        b_eq=np.zeros(design.p),
        bounds=bounds,
        method=method,
        options=_OPTIONS,
    )
    if result.status != 0:
        raise ValueError(
            "The linear program behind this fit could not be solved, most likely because "
            "some values are many orders of magnitude beyond the rest. Use fit_mm."
        )
    beta: Floats = guess - unit * np.asarray(result.eqlin.marginals)
    return beta


def _approach_on_near_rows(
    program: QuantileProgram, guess: Floats, errors: Floats, size: int
) -> Vertex | None:
    """Portnoy and Koenker's preprocessing: pivot on the ``size`` rows nearest to a good guess.

    The other rows are taken to keep their sides. Any that do not are added, until none is left.
    ``errors`` is proportional to the likely error of the guess at each row.
    """
    n, residuals = len(errors), program.residuals(guess)
    scores, distances = program.scores(residuals), np.abs(residuals[:n]) / errors
    rows = np.argpartition(distances, size)[:size]
    while size < n // 2:
        rows.sort()
        far_scores = scores.copy()
        far_scores[rows] = 0
        near = program.take(rows, program.freq[rows])
        vertex = replace(near, outside=program.columns[:-1] @ far_scores).approach(guess)
        if vertex is not None:
            crossed = np.flatnonzero(np.sign(far_scores) * program.residuals(vertex.beta) < 0)
            if len(crossed) == 0:
                far_scores[rows] = vertex.scores[: len(rows)]
                return Vertex(vertex.beta, rows[vertex.basis], far_scores)
            if len(crossed) < size:
                rows, guess = np.append(rows, crossed), vertex.beta
                continue
        size *= 2
        rows = np.argpartition(distances, size)[:size]
    return program.approach(guess)


def _draws(count: int) -> Floats:
    return np.random.default_rng(0).random(count) - 0.5


@cache  # Setting up a generator is a visible part of a small fit.
def _few_draws() -> Floats:
    return _draws(_FEW_ROWS)


class QuantileSolver:
    """Exact regression quantiles of one design.

    Where more than p rows lie on one plane, pivots can go round without progress. So the response
    is first perturbed at random. The optimal basis of that program is nearly always optimal for
    the true one too. The last step checks that, and pivots on if it is not.
    """

    def __init__(self, design: Design) -> None:
        self.design, length = design, len(design.freq)
        draws = _few_draws()[:length] if length <= _FEW_ROWS else _draws(length)
        self._shifts = _PERTURBATION * (1 + np.abs(design.response)) * draws
        # At this size, the fit of a sample leaves about as many rows in doubt as the sample holds.
        self._size = int(2 * (design.data.n_rows**2 * design.p) ** (1 / 3))

    @cached_property
    def _leverages(self) -> Floats:
        """Those of least squares, for one copy of each row."""
        design = self.design
        return np.maximum(design.quadratic_form(invert(design.gram())[0]), 1e-300)

    def _approach(self, program: QuantileProgram, guess: Floats) -> Vertex | None:
        """With many rows, the fit of a sample tells which of them matter."""
        data, freq = self.design.data, self.design.freq
        if data.n_rows <= max(_FEW_ROWS, 3 * self._size):
            return program.approach(guess)
        # Drawing by leverage too keeps the rows that a coefficient cannot do without.
        chances = np.minimum(self._size / 2 * freq * (self._leverages / data.p + 1 / data.n), 1)
        drawn = np.flatnonzero(np.random.default_rng(1).random(len(freq)) < chances)
        if (rough := program.take(drawn, freq[drawn] / chances[drawn]).approach(guess)) is not None:
            guess = rough.beta
        errors = np.sqrt(self._leverages[: data.n_rows])
        return _approach_on_near_rows(program, guess, errors, self._size)

    def fit(self, level: float, guess: Floats) -> tuple[Floats, Indices]:
        """The working coefficients, and rows known to lie on them. A good guess saves pivots."""
        design, shifts = self.design, self._shifts
        program = QuantileProgram(design.columns, design.freq, level, shifts, np.zeros(design.p))
        if (vertex := self._approach(program, guess)) is not None:
            guess = vertex.beta.copy()
            vertex = replace(program, shifts=np.zeros(len(shifts))).solve(vertex)
        if vertex is None:
            return _quantile_by_highs(design, level, guess), np.zeros(0, np.intp)
        return vertex.beta, vertex.basis


def minimax_step(X: Floats, r: Floats) -> Floats | None:
    """The step that minimises the largest residual of these rows."""
    p = len(X)
    active = np.zeros(len(r), bool)
    step, after, width = np.zeros(p), r, 0.0
    while True:
        raise_if_cancelled()
        outside = np.flatnonzero(~active & (np.abs(after) > width + 1e-9))
        if len(outside) == 0:
            return step
        active[outside[np.argsort(-np.abs(after[outside]))[: 50 + 10 * p]]] = True
        signed = np.hstack([X[:, active], -X[:, active]])
        result = scipy.optimize.linprog(
            np.concatenate([-r[active], r[active]]),
            A_eq=np.vstack([signed, np.ones(signed.shape[1])]),
            b_eq=np.eye(p + 1)[-1],
            method="highs-ds",
            options=_OPTIONS,
        )
        if result.status != 0:
            return None
        step = -np.asarray(result.eqlin.marginals)[:p]
        after, width = r - step @ X, -float(result.fun or 0)
