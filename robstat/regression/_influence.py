"""The linearisation of a fit, on which its covariance and its fast bootstrap rest."""

from dataclasses import dataclass

import numpy as np

from robstat._kernels import fitting
from robstat._support.types import Floats
from robstat._support.workers import SERIAL, Team
from robstat.regression._solution import Solution


def invert(gram: Floats) -> tuple[Floats, Floats]:
    """A generalised inverse, and columns that span the directions left undetermined."""
    p = len(gram)
    inverse = np.empty((p, p))
    if fitting.invert(np.ascontiguousarray(gram), np.empty((p + 3, p)), inverse) > 1e-9:
        return inverse, inverse[:, :0]
    sizes = np.sqrt(np.abs(gram.diagonal()))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    magnitudes = np.abs(values)
    known = magnitudes > 1e-13 * magnitudes.max()
    return (vectors[:, known] / values[known]) @ vectors[:, known].T, vectors[:, ~known]


def scale_terms(solution: Solution, rows: slice) -> tuple[Floats, Floats] | None:
    """Chi and chi' t at the residuals of the S stage, if the fit has one."""
    source = solution.scale_source
    if source is None:
        return None
    t, terms = source.terms(rows)
    return terms[0] / source.score._top, terms[1] * t / source.score._top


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
        psi = solution.terms(rows)[1][1]
        influence: Floats = self.bread @ (solution.design.columns[:-1, rows] * psi)
        if (scale := scale_terms(solution, rows)) is not None:
            influence -= np.outer(self.drift, (scale[0] - self.mean_chi) / solution.design.data.n)
        return influence


def linearize(solution: Solution, team: Team = SERIAL) -> Influence:
    """Gather the sums over the rows in one pass."""
    design = solution.design
    n, p = design.data.n, design.p

    def chunk(rows: slice) -> Floats:
        t, (_, psi, dpsi, _) = solution.terms(rows)
        scale = scale_terms(solution, rows)
        chi, chi_t = np.zeros((2, len(t))) if scale is None else scale
        freq, psi2 = design.freq[rows], psi * psi
        parts = [
            design.equations(dpsi, dpsi * t, rows)[: p + 1].ravel(),
            design.equations(psi2, psi * chi, rows)[: p + 1].ravel(),
            np.array([psi2, dpsi, chi, chi * chi, chi_t]) @ freq,
        ]
        return np.concatenate(parts)

    first, *others = design.over_chunks(chunk, team)
    sums = sum(others, first)
    slope, spread = sums[:-5].reshape(2, p + 1, p)
    mean_psi2, mean_dpsi, mean_chi, mean_chi2, mean_chi_t = (sums[-5:] / n).tolist()
    inverse, undetermined = invert(slope[:p])
    bread = solution.scale * inverse
    drift = bread @ slope[p] / mean_chi_t if mean_chi_t > 0 else np.zeros(p)
    return Influence(
        solution,
        bread,
        drift,
        undetermined,
        spread[:p],
        spread[p],
        mean_psi2,
        mean_dpsi,
        mean_chi,
        mean_chi2,
    )


def weighted_gram(solution: Solution) -> tuple[Floats, Floats]:
    """The robustness weights W, and X'WX."""
    weights = solution.terms()[1][3].copy()
    return weights, solution.design.equations(weights, None)[: solution.design.p]
