"""The linearisation of a fit, on which its covariance and its fast bootstrap rest."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from robstat._engine.gram import invert
from robstat._engine.solution import Solution
from robstat._kernels import GramBuffer, fitting
from robstat._util import Floats


def scale_terms(solution: Solution, rows: slice) -> Floats | None:
    """Two rows, chi and chi' t, at the residuals of the S stage, if the fit has one."""
    source = solution.scale_source
    if source is None:
        return None
    t, terms = source.terms(rows)
    terms[1] *= t
    return terms[:2] / source.score._top


@dataclass(frozen=True, eq=False)
class Influence:
    """Row i moves beta by ``bread @ x * psi - drift * (chi - mean_chi) / n``."""

    solution: Solution
    bread: Floats  # sigma (X' diag(psi') X)^-1
    drift: Floats  # How beta follows the scale; zero where that is taken as known.
    undetermined: Floats
    meat: Floats  # X' diag(psi^2) X
    psi_chi: Floats  # X'(psi chi)
    mean_psi2: float
    mean_dpsi: float
    mean_chi: float
    mean_chi2: float

    def of_rows(self, rows: slice) -> Floats:
        """The influences of some rows, one to a column."""
        solution = self.solution
        psi = solution.terms(rows).psi
        influence: Floats = self.bread @ (solution.design.columns[:-1, rows] * psi)
        if (scale := scale_terms(solution, rows)) is not None:
            influence -= np.outer(self.drift, (scale[0] - self.mean_chi) / solution.design.data.n)
        return influence


def linearize(solution: Solution) -> Influence:
    """Gather the sums over the rows in one pass."""
    design = solution.design
    n, p = design.data.n, design.p

    def of_block(rows: slice) -> tuple[GramBuffer, GramBuffer]:
        t, terms = solution.terms(rows)
        scale = scale_terms(solution, rows)
        chi, slope, meat = (
            np.zeros((2, len(t))) if scale is None else scale,
            GramBuffer(p),
            GramBuffer(p),
        )
        fitting.add_influence_sums(
            design.columns, design.freq, t, terms, chi, rows.start, slope.values, meat.values
        )
        return slope, meat

    slope, meat = (
        reduce(add, parts) for parts in zip(*design.over_blocks(of_block, 2), strict=True)
    )
    mean_psi2, mean_dpsi, mean_chi, mean_chi2, mean_chi_t = (meat.totals[:5] / n).tolist()
    inverse, undetermined = invert(slope.gram)
    bread = solution.scale * inverse
    drift = bread @ slope.moment / mean_chi_t if mean_chi_t > 0 else np.zeros(p)
    return Influence(
        solution,
        bread,
        drift,
        undetermined,
        meat.gram,
        meat.moment,
        mean_psi2,
        mean_dpsi,
        mean_chi,
        mean_chi2,
    )


def weighted_gram(solution: Solution) -> tuple[Floats, Floats]:
    """The robustness weights W, and X'WX."""
    weights = solution.terms().weight.copy()
    return weights, solution.design.gram(weights)
