"""The rows in single precision, ready for many candidates at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robstat._engine.design import Design
from robstat._kernels import screening
from robstat._kernels.specs import ObjectiveSpec, Screen
from robstat._util.reports import read_only
from robstat._util.types import Floats, Indices

Singles = NDArray[np.float32]

_SINGLE_LIMIT = 1e12


class Anchor(NamedTuple):
    """A rough fit, its residuals, and their size.

    Candidates are fitted to those residuals and not to y, so that single precision is enough
    however large the signal is beside the noise.
    """

    beta: Floats
    residuals: Floats
    unit: float

    def to_candidates(self, betas: Floats) -> Singles:
        """Working coefficients as offsets from the anchor."""
        candidates = np.empty(betas.shape, np.float32)
        screening.to_single(betas - self.beta, self.unit, _SINGLE_LIMIT, candidates)
        return candidates

    def to_betas(self, candidates: Singles) -> Floats:
        """The inverse of `to_candidates`."""
        return self.beta + self.unit * candidates.astype(np.float64)


@lru_cache(maxsize=8)
def _unweighted(n_rows: int) -> tuple[Singles, Indices]:
    freq = np.zeros(-(-n_rows // screening.UNROLL) * screening.UNROLL, np.float32)
    freq[:n_rows] = 1
    return read_only(freq), read_only(np.arange(n_rows))


def _blank(p: int, n_rows: int, weights: Floats | None, objective: ObjectiveSpec) -> Screen:
    """A screen whose columns are still zero. Its frequencies average 1."""
    freq, pool = _unweighted(n_rows)
    if weights is not None:
        freq, mean_weight = freq.copy(), float(weights.mean())
        freq[:n_rows] = weights / mean_weight
        pool = pool.repeat(np.ceil(8 * weights / mean_weight).astype(np.intp))
        objective = objective._replace(allowance=objective.allowance / mean_weight)
    return Screen(np.zeros((p + 1, len(freq)), np.float32), freq, pool, objective)


def screen_of(design: Design, objective: ObjectiveSpec, anchor: Anchor) -> Screen:
    """Convert a design, with the anchor's residuals for its response."""
    screen = _blank(design.p, design.data.n_rows, design.data.weights, objective)
    screening.to_single(design.columns, 1.0, _SINGLE_LIMIT, screen.columns[:-1])
    screening.to_single(anchor.residuals[None], anchor.unit, _SINGLE_LIMIT, screen.columns[-1:])
    return screen


def some_rows(
    whole: Screen, rows: Indices, weights: Floats | None, objective: ObjectiveSpec
) -> Screen:
    """The screen of a sample, cut from that of all the rows."""
    screen = _blank(len(whole.columns) - 1, len(rows), weights, objective)
    screen.columns[:, : len(rows)] = whole.columns.take(rows, axis=1)
    return screen


def drawing_near(screen: Screen, candidate: Singles, distance: float) -> Screen:
    """The same screen, with subsets drawn from the rows within a distance of a candidate."""
    with np.errstate(over="ignore", invalid="ignore"):
        near = np.abs(screen.columns[-1] - candidate @ screen.columns[:-1]) <= distance
    pool = screen.pool[near[screen.pool]]
    return screen._replace(pool=pool) if len(pool) else screen
