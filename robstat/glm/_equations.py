"""The estimating equations of Cantoni and Ronchetti (2001), and the steps that solve them.

A row with leverage weight v adds ``x * score`` to U, where score = v g (psi(r) - E psi). The fit is
where U is 0. Fisher's scoring steps by M^-1 U, with M the expectation of J = -dU/d beta. It is
steady but converges only linearly, so once its steps are short, Newton's J^-1 U takes over.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from robstat._engine import Design, Stopping
from robstat._kernels import padded
from robstat._parallel import raise_if_cancelled
from robstat._util import Floats, cached_property
from robstat.glm._families import WITHOUT_CLIPPING, Family, Means, Residuals, Values, clipped

# No step moves the linear predictor of a row with weight by more than this.
_LONGEST_MOVE = 5.0

# Newton's method follows a step that moved none by more than this, unless its steps have grown.
_NEWTON_MOVE = 0.5

_SHAPES = 1e-4, 1e14


@dataclass(frozen=True, eq=False)
class RowTerms:
    """What each row adds to the sums, before its frequency."""

    at: Residuals
    means: Means
    c: float
    leverage_weights: Floats

    @cached_property
    def psi(self) -> Floats:
        """Huber's, at the Pearson residual."""
        return clipped(self.at.r, self.c)

    @cached_property
    def gain(self) -> Floats:
        """The product v g."""
        return np.asarray(self.leverage_weights * self.at.gain)

    @cached_property
    def score(self) -> Floats:
        """To U."""
        return np.asarray(self.gain * (self.psi - self.means.psi))

    @cached_property
    def expected_slope(self) -> Floats:
        """To M."""
        return np.asarray(self.gain * self.at.gain * self.means.psi_r)

    @cached_property
    def observed_slope(self) -> Floats:
        """To J. The residual falls with eta at the rate g + r d log(s) / d eta."""
        (r, g, spread_rate, gain_rate), means = self.at, self.means
        fall = (np.abs(r) <= self.c) * (g + spread_rate * self.psi)
        mean_rise = g * (means.psi_r - means.dpsi) - spread_rate * means.dpsi_r
        return np.asarray(self.gain * (fall + mean_rise) - gain_rate * self.score)


class Root(NamedTuple):
    """Where an iteration ended."""

    beta: Floats
    size: Values
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Equations:
    """A family, and the rows in the padded form of their design."""

    design: Design  # Its coefficients give the linear predictor, with no unit or centre.
    family: Family
    c: float
    y: Floats
    offset: Values
    leverage_weights: Floats

    @classmethod
    def of(cls, design: Design, family: Family, c: float, leverage_weights: Floats) -> "Equations":
        """The design's own response is not used."""
        data = design.data
        center, unit = np.append(design.center[:-1], 0), np.append(design.unit[:-1], 1)
        design = replace(design, center=center, unit=unit, factor=None)
        offset = 0.0 if data.offset is None else padded(data.offset)
        return cls(design, family, c, _padded_with_ones(data.y), offset, padded(leverage_weights))

    @property
    def trials(self) -> Values:
        """Those of each row; 1 if none were given."""
        trials = self.design.data.trials
        return 1.0 if trials is None else _padded_with_ones(trials)

    @cached_property
    def _largest_weight(self) -> float:
        return float(self.leverage_weights.max())

    def with_frequencies(self, freq: Floats) -> "Equations":
        """The same rows, as in a fold or a resample."""
        return replace(self, design=replace(self.design, freq=freq))

    def linear_predictor(self, beta: Floats) -> Floats:
        """With the offset."""
        return np.asarray(beta @ self.design.columns[:-1] + self.offset)

    def terms(self, eta: Floats, size: Values) -> RowTerms:
        """At this linear predictor."""
        means = WITHOUT_CLIPPING if self.c == math.inf else self.family.means(eta, size, self.c)
        return RowTerms(
            self.family.residuals(self.y, eta, size), means, self.c, self.leverage_weights
        )

    def shape_at(self, eta: Floats) -> float:
        """The Gamma shape at which the mean of psi squared is what the model expects."""
        mass = self.design.freq * self.leverage_weights
        squares = np.square(self.family.residuals(self.y, eta, 1.0).r)
        mass, squares = mass[mass > 0] / mass.sum(), np.minimum(squares[mass > 0], 1e280)
        if self.c == math.inf:
            return 1 / max(float(mass @ squares), 1 / _SHAPES[1])

        def excess(log_shape: float) -> float:
            shape = math.exp(log_shape)
            expected = self.family.means(eta, shape, self.c).psi_squared
            return float(mass @ np.minimum(shape * squares, self.c**2) - expected)

        low, high = map(math.log, _SHAPES)
        if excess(high) <= 0:  # The fit is exact.
            return _SHAPES[1]
        # Near a shape of 0 both sides vanish, so the root is bracketed from above.
        while high - 3 > low and excess(high - 3) > 0:
            high -= 3
        if high - 3 <= low:
            return math.exp(high)
        return math.exp(scipy.optimize.brentq(excess, high - 3, high, xtol=1e-12))

    def _step(self, terms: RowTerms, newton: bool) -> tuple[Floats, float]:
        """The step, and its length in standard errors."""
        sums = self.design.equations(
            terms.observed_slope if newton else terms.expected_slope, terms.score
        )
        total = sums.moment.copy()
        if sums.solve() <= 0 and newton:  # J is not positive definite.
            return self._step(terms, newton=False)
        return sums.moment, math.sqrt(abs(sums.moment @ total) / self._largest_weight)

    def solve(
        self, beta: Floats, size: Values, stopping: Stopping, first: RowTerms | None = None
    ) -> Root:
        """From a start. Given its ``first`` terms, the start is near, and any shape is kept."""
        counted = self.design.freq * self.leverage_weights > 0
        eta, terms, newton, last = self.linear_predictor(beta), first, first is not None, math.inf
        damping, before = 1.0, np.zeros(len(beta))
        for n_iter in range(1, stopping.max_iter + 1):
            raise_if_cancelled()
            if self.family.has_shape and first is None:
                size = self.shape_at(eta)
            step, length = self._step(terms or self.terms(eta, size), newton)
            change = step @ self.design.columns[:-1]
            move = float(np.abs(change).max(initial=0, where=counted))
            if not math.isfinite(move):
                break
            if self.family.has_shape and first is None and n_iter > 1:
                damping = _relaxed(damping, float(step @ before / (before @ before)))
            share, before = damping * _LONGEST_MOVE / max(move, _LONGEST_MOVE), step
            beta, eta, terms = beta + share * step, eta + share * change, None
            if length <= stopping.tol or move < 1e-12:
                return Root(beta, size, n_iter, True)
            newton, last = move < _NEWTON_MOVE and length < last, min(length, last)
        return Root(beta, size, n_iter, False)


def _relaxed(damping: float, ratio: float) -> float:
    """Aitken's factor for the next step, from the ratio of that step to the one before.

    A step ignores how a Gamma shape will follow it, so it overshoots if the shape is small.
    """
    return min(max(damping / max(1 - ratio, 0.5), 0.05), 1.0)


def _padded_with_ones(values: Floats) -> Floats:
    """A 1 is a possible response and a possible size in every family."""
    column = padded(values)
    column[len(values) :] = 1
    return column
