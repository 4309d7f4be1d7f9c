"""From a start to the nearest minimum, by reweighted least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robstat._engine.design import DOUBLE_PIVOT, Design
from robstat._kernels import fitting
from robstat._kernels.specs import ObjectiveSpec, aligned
from robstat._parallel.workers import SERIAL, Team, checkpoint
from robstat._util.options import check_count, check_number
from robstat._util.order import median
from robstat._util.types import EPSILON, Floats
from robstat.losses import Loss
from robstat.regression._objective import at_fixed_scale, is_trimmed

MAX_ITER = 500
TOL = 1e-7

# The median of abs(z) at the normal, to the digits that MASS::rlm uses.
NORMAL_QUARTILE = 0.6745

_CALL_WORK = 1e9  # Little enough to leave Ctrl-C prompt.


@dataclass(frozen=True)
class Stopping:
    """Stop after ``max_iter`` steps, or at a step shorter than ``tol`` standard errors."""

    max_iter: int = MAX_ITER
    tol: float = TOL

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter, 1, 2**62)
        check_number("tol", self.tol, 0, np.inf, "[)")


class Minimum(NamedTuple):
    """A local minimum, in the working units of ``design``."""

    design: Design
    beta: Floats
    residuals: Floats
    scale: float
    value: float = 0.0
    mix: float = 1.0
    n_iter: int = 0
    converged: bool = True
    singular: bool = False  # Whether the rows with weight seem to leave a direction free.


def standardized(residuals: Floats, scale: float) -> Floats:
    """Residuals over the scale, cut where their squares would overflow."""
    t = np.empty(len(residuals))
    fitting.divide(residuals, scale, t)
    return t


def resolution(beta: Floats) -> float:
    """The rounding error of a typical working residual."""
    return 4 * EPSILON * (1 + sum(map(abs, beta.tolist())))


def _reconditioned(design: Design, weights: Floats, beta: Floats) -> tuple[Design, Floats] | None:
    """The same fit in coordinates that are orthogonal under these weights, if that would help."""
    R = design.triangle(lambda rows: np.sqrt(weights[rows]))
    norms = np.linalg.norm(R, axis=0)
    aliased = np.abs(R.diagonal()) <= 1e3 * EPSILON * norms
    if (R.diagonal() ** 2 > DOUBLE_PIVOT * norms**2)[~aliased].all():
        return None
    R[aliased] = np.diag(np.where(norms > 0, norms, 1))[aliased]
    return design.rotated(R), R @ beta


def weights_at(objective: ObjectiveSpec, minimum: Minimum) -> Floats:
    """Each row's weight in a least squares step from the minimum."""
    if is_trimmed(objective):
        return (np.abs(minimum.residuals) <= minimum.scale).astype(np.float64)
    terms = np.empty((4, len(minimum.residuals)))
    loss = objective.efficient if objective.kind == fitting.Kind.TAU_SCALE else objective.loss
    fitting.evaluate_loss(loss, standardized(minimum.residuals, minimum.scale), terms)
    weights: Floats = terms[3]
    return weights


def descend(
    design: Design,
    objective: ObjectiveSpec,
    start: Floats,
    scale: float,
    stopping: Stopping,
    team: Team = SERIAL,
    recondition: bool = True,
) -> Minimum:
    """Minimise a compiled objective. The result may be in new coordinates.

    ``scale`` is the fixed scale, or else a first guess of it.
    """
    beta, residuals = start.copy(), aligned(len(design.freq), np.float64)
    bounds, p = design.bounds, design.p
    chunks = len(bounds) - 1
    descent = fitting.Descent(
        design.columns,
        design.freq,
        objective,
        scale,
        bounds,
        design.support,
        stopping.tol,
        stopping.max_iter,
        beta,
        residuals,
        np.empty((chunks + 1, p + 3, p)),
        np.empty(2 * chunks),
    )
    scans = max(int(_CALL_WORK * chunks / design.pass_work), team.threads)
    while not descent.finished:
        checkpoint()
        descent.allow(scans)
        team.together(descent.run, chunks)
    minimum = Minimum(design, beta, residuals, *descent.outcome, descent.pivot < DOUBLE_PIVOT)
    if recondition and minimum.singular:
        better = _reconditioned(design, weights_at(objective, minimum), beta)
        if better is not None:
            again = descend(better[0], objective, better[1], minimum.scale, stopping, team, False)
            return again._replace(n_iter=minimum.n_iter + again.n_iter)
    return minimum


def weighted_fit(design: Design, weights: Floats, start: Floats | None = None) -> Minimum:
    """Weighted least squares. A column that the weights leave undetermined keeps its start."""
    start = np.zeros(design.p) if start is None else start
    beta, pivot = design.least_squares(weights, start)
    if pivot < DOUBLE_PIVOT and (better := _reconditioned(design, weights, start)):
        design, start = better
        beta = design.least_squares(weights, start)[0]
    # A second solve recovers the digits that the normal equations lost.
    beta = design.least_squares(weights, beta)[0]
    return Minimum(design, beta, design.residuals(beta), scale=1.0, n_iter=1)


def mad_scale(design: Design, residuals: Floats) -> float:
    """The median absolute residual, made consistent at the normal."""
    return median(np.abs(residuals[: design.data.n_rows]), design.data.weights) / NORMAL_QUARTILE


def m_estimate(
    design: Design,
    loss: Loss,
    start: Floats,
    scale: float | None,
    stopping: Stopping,
    team: Team = SERIAL,
) -> Minimum:
    """Minimise the sum of any loss. Without a scale, the MAD is taken anew at each step."""
    if scale is not None and loss._spec is not None:
        return descend(design, at_fixed_scale(loss), start, scale, stopping, team)

    beta, n_iter, converged, may_recondition = start, 0, False, True
    while True:
        checkpoint()
        residuals = design.residuals(beta)
        sigma = scale or max(mad_scale(design, residuals), resolution(beta))
        rho, _, _, weights = loss._terms(standardized(residuals, sigma))
        if not (np.isfinite(weights).all() and weights.min() >= 0):
            raise ValueError(
                f"{type(loss).__name__} gave a weight that is negative, infinite or NaN. "
                "psi(t) must be finite and have the sign of t."
            )
        if converged or n_iter == stopping.max_iter:
            value = float(design.freq @ rho)
            return Minimum(design, beta, residuals, sigma, value, 1.0, n_iter, converged)

        sums = design.equations(weights, weights * residuals)
        moment, step = sums[design.p].copy(), sums[design.p]
        if fitting.solve_equations(sums) < DOUBLE_PIVOT and may_recondition:
            may_recondition = False
            design, beta = _reconditioned(design, weights, beta) or (design, beta)
            continue
        beta, n_iter = beta + step, n_iter + 1
        negligible = stopping.tol * sigma + resolution(beta) * np.sqrt(design.data.n) / 4
        converged = bool(step @ moment <= negligible**2)
