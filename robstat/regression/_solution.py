"""What an estimator finds, before any inference. Refits need no more than this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from robstat._engine.design import Design
from robstat._kernels import fitting
from robstat._kernels.specs import ObjectiveSpec
from robstat._parallel.workers import Team
from robstat._util.types import EPSILON, Flags, Floats
from robstat.losses import Loss
from robstat.regression._descent import Minimum, resolution, standardized, weighted_fit

# A residual is zero if it is under this share of the terms that were added to make it.
_ROUNDING = 128 * EPSILON


class Terms(NamedTuple):
    """Standardised residuals, and the loss at them: one row of ``table`` for each property."""

    t: Floats
    table: Floats

    @property
    def rho(self) -> Floats:
        """The loss."""
        return self.table[0, :]

    @property
    def psi(self) -> Floats:
        """Its derivative."""
        return self.table[1, :]

    @property
    def dpsi(self) -> Floats:
        """Its second derivative."""
        return self.table[2, :]

    @property
    def weight(self) -> Floats:
        """Psi over t."""
        return self.table[3, :]


@dataclass(eq=False)
class Solution:
    """A fit in the working units of its design."""

    method: str
    design: Design
    beta: Floats
    residuals: Floats
    scale: float
    objective: float  # In the user's units.
    loss: Loss | None  # As the user knows it.
    score: Loss  # The loss whose psi function the fit solves.
    n_iter: int = 0
    converged: bool = True
    kept: Floats | None = None  # Hard weights, which multiply those of ``score``.
    on_fit: Flags | None = None  # Set if, and only if, the fit is exact.
    step: ObjectiveSpec | None = None  # The kernels' form of the weights, for the fast paths.
    mix: float = 1.0
    initial: "Solution | None" = None
    covariance: Callable[["Solution"], tuple[Floats, Floats]] | None = None

    @classmethod
    def at(cls, minimum: Minimum, method: str, **fields: Any) -> "Solution":
        """The solution at a minimum; ``fields`` add to what that knows, or replace it."""
        design, beta, residuals, scale, _, mix, n_iter, converged, _ = minimum
        fields = {"scale": scale, "mix": mix, "n_iter": n_iter, "converged": converged} | fields
        return cls(method, design, beta, residuals, **fields)

    @property
    def coef(self) -> Floats:
        """The coefficients in the user's units."""
        return self.design.coef(self.beta)

    @property
    def scale_source(self) -> "Solution | None":
        """The S fit whose uncertain scale enters the covariance, if there is one."""
        return {"S": self, "MM": self.initial}.get(self.method)

    def predict(self, X: Floats) -> Floats:
        """Predictions for checked rows of predictors, without the offset."""
        return self.design.predict(self.beta, X)

    def fitted(self) -> Floats:
        """The predictions for its own rows, with the offset."""
        data = self.design.data
        return self.predict(data.X) + (0 if data.offset is None else data.offset)

    def terms(self, rows: slice = slice(None)) -> Terms:
        """The loss at the standardised residuals."""
        t = standardized(self.residuals[rows], self.scale or 1.0)
        terms = self.score._terms(t)
        return Terms(t, terms if self.kept is None else terms * self.kept[rows])


class Estimator(Protocol):
    """An estimator with its settings, ready for any data. It never warns."""

    def __call__(self, design: Design, team: Team, /) -> Solution:
        """Fit the design."""


def _zero_residuals(design: Design, beta: Floats, residuals: Floats, slack: float) -> Flags:
    data = design.data
    standard = np.abs(beta if design.basis is None else design.basis @ beta)
    with np.errstate(over="ignore", invalid="ignore"):
        response = np.abs(data.y) if data.offset is None else np.abs(data.y) + np.abs(data.offset)
        sizes = response / design.unit[-1] + _typical_size(design, beta)
        for j, slope in enumerate(standard[data.intercept :]):
            sizes += np.abs(data.X[:, j]) * (slope / design.unit[j])
        sizes *= 1 if data.row_scale is None else data.row_scale
    on_fit: Flags = np.abs(residuals[: data.n_rows]) <= slack * _ROUNDING * np.minimum(sizes, 1e90)
    return on_fit


def _typical_size(design: Design, beta: Floats) -> float:
    """The terms that centring brings into every residual, even that of a row of zeros."""
    standard = (beta if design.basis is None else design.basis @ beta).tolist()
    factors = [*standard[design.data.intercept :], 1.0]
    offsets = zip(factors, design.center.tolist(), design.unit.tolist(), strict=True)
    centring: float = sum([abs(factor * (center / unit)) for factor, center, unit in offsets])
    return 1 + (sum(map(abs, standard)) + centring) / 2


def settle_exact(solution: Solution, allowance: float, scale: float = 0.0) -> Solution:
    """The solution, marked as exact if rows of total frequency ``allowance`` at most are off it."""
    design, beta, residuals = solution.design, solution.beta, solution.residuals
    data = design.data
    needed = (data.n - allowance) * (1 - 1e-12)
    roughly = 1e3 * _ROUNDING * _typical_size(design, beta) + resolution(beta)
    if fitting.frequency_within(residuals, design.freq, roughly) < needed / 4:
        return solution

    freq = design.freq[: data.n_rows]
    near = _zero_residuals(design, beta, residuals, slack=32)
    if freq @ near < needed:
        return solution
    weights = np.zeros(len(design.freq))
    weights[: data.n_rows] = near
    polished = weighted_fit(design, weights, beta)
    on_fit = _zero_residuals(polished.design, polished.beta, polished.residuals, slack=1)
    if freq @ on_fit < needed:
        return solution
    weights[: data.n_rows] = on_fit
    return replace(
        solution,
        design=polished.design,
        beta=polished.beta,
        residuals=polished.residuals * (1 - weights),
        scale=scale,
        objective=solution.objective if solution.method in ("LAD", "M") else 0.0,
        converged=True,
        kept=weights,
        on_fit=on_fit,
    )
