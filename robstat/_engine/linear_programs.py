"""Fits that are linear programs. Each is solved on the few rows that can matter, then checked."""

from typing import Any

import numpy as np
import scipy

from robstat._engine.descent import resolution
from robstat._engine.design import Design
from robstat._engine.gram import invert
from robstat._kernels import fitting
from robstat._parallel import raise_if_cancelled
from robstat._util import Flags, Floats

_OPTIONS: Any = {
    "presolve": False,
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-9,
}

# HiGHS reads larger costs as infinite. Only the sign of such a residual matters.
_LARGEST_COST = 1e9


def _typical_size(design: Design, residuals: Floats, beta: Floats) -> float:
    max_outliers = (design.data.n - design.p) / 2
    size = fitting.largest_kept(residuals, design.freq, max_outliers, 1.0)
    return max(size, 1e6 * resolution(beta))


def _quantile_step(
    design: Design, level: float, costs: Floats, free: Flags
) -> tuple[Floats, Floats] | None:
    """Solve the dual program with the signs of the other rows fixed; None if those are wrong."""
    X, freq = design.columns[:-1], design.freq * (design.data.n_rows / design.data.n)
    fixed = np.where(free, 0, freq * (level - (costs < 0)))
    sizes = np.abs(X[:, free]).max(axis=0, initial=1.0)
    method: Any = "highs-ds" if np.count_nonzero(free) < 1500 else "highs-ipm"
    bounds: Any = np.outer(freq[free] * sizes, [level - 1, level])
    result = scipy.optimize.linprog(
        -np.clip(costs[free] / sizes, -_LARGEST_COST, _LARGEST_COST),
        A_eq=X[:, free] / sizes,
        b_eq=-(X @ fixed),
        bounds=bounds,
        method=method,
        options=_OPTIONS,
    )
    if result.status != 0:
        return None
    step = -np.asarray(result.eqlin.marginals)
    return step, costs - step @ X


def quantile_fit(design: Design, level: float, guess: Floats) -> Floats:
    """The exact regression quantile, by Portnoy and Koenker's preprocessing around a guess."""
    n, p = design.data.n_rows, design.p
    used = design.freq > 0
    residuals = design.residuals(guess)
    unit = _typical_size(design, residuals, guess)
    if design.data.intercept and level != 0.5:
        weights = design.freq[:n]
        shift = np.quantile(residuals[:n], level, weights=weights, method="inverted_cdf")
        guess = guess + np.eye(p)[0] * shift / np.median(design.columns[0, :n])
        residuals = design.residuals(guess)
    costs = residuals / unit
    reach = design.quadratic_form(invert(design.gram())[0])
    closeness = np.where(used, np.abs(costs) / np.sqrt(np.maximum(reach, 1e-300)), np.inf)

    size = int(200 + 2 * np.sqrt(n * p))
    free = np.zeros(len(used), bool)
    while True:
        raise_if_cancelled()
        free[np.argpartition(closeness, min(size, n) - 1)[: min(size, n)]] = True
        solved = _quantile_step(design, level, costs, free)
        if solved is None:
            if size >= n:
                raise ValueError(
                    "The linear program behind this fit could not be solved, most likely because "
                    "some values are many orders of magnitude beyond the rest. Use fit_mm."
                )
            size *= 2
            continue
        step, after = solved
        crossed = used & ~free & (np.where(costs < 0, after, -after) > 1e-11)
        if not crossed.any():
            return guess + unit * step
        if np.count_nonzero(crossed) < size:
            free |= crossed
        else:
            size *= 2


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
