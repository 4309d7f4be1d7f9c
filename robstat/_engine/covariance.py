"""Covariances of the working coefficients."""

from typing import Literal, TypeAlias

import numpy as np

from robstat._engine.gram import invert, smallest_pivot
from robstat._engine.influence import Influence, linearize, weighted_gram
from robstat._engine.solution import Solution
from robstat._util import Data, Floats, check_choice

Covariance: TypeAlias = Literal["sandwich", "hc3", "classical"]


def check_covariance(kind: str, clusters: Data) -> None:
    """Check the two options together."""
    check_choice("covariance", kind, ("sandwich", "hc3", "classical"))
    if kind == "classical" and clusters is not None:
        raise ValueError(
            "covariance='classical' takes the rows as independent, so it cannot use clusters. "
            "Pass covariance='sandwich' or 'hc3'."
        )


def least_squares_covariance(solution: Solution) -> tuple[Floats, Floats]:
    """The textbook covariance of least squares on the rows that the fit keeps."""
    inverse, undetermined = invert(weighted_gram(solution)[1])
    return solution.scale**2 * inverse, undetermined


def _classical(influence: Influence) -> Floats:
    solution = influence.solution
    weights, gram = weighted_gram(solution)
    mean_weight = solution.design.freq @ weights / solution.design.data.n
    if influence.mean_dpsi == 0:
        return np.zeros_like(gram)  # Every direction is undetermined, and is reported so.
    factor = solution.scale**2 * influence.mean_psi2 / influence.mean_dpsi**2 * mean_weight
    covariance: Floats = factor * invert(gram)[0]
    return covariance


def _sandwich(influence: Influence) -> Floats | None:
    """Croux, Dhaene and Hoorelbeke's form, or None where it is not positive semidefinite."""
    bread, a = influence.bread, influence.drift
    covariance = bread @ influence.meat @ bread
    source = influence.solution.scale_source
    if source is None:
        return covariance
    variance_of_chi = influence.mean_chi2 - source.score._mean_chi**2
    cross = a[:, None] * (variance_of_chi / 2 * a - bread @ influence.psi_chi)
    covariance += (cross + cross.T) / source.design.data.n
    return covariance if smallest_pivot(covariance) > 0 else None


def _from_influences(influence: Influence, hc3: bool) -> Floats:
    solution = influence.solution
    design, clusters = solution.design, solution.design.data.clusters
    inflation = np.ones(len(design.freq))
    if hc3:
        weights, gram = weighted_gram(solution)
        inflation /= np.maximum(1 - weights * design.quadratic_form(invert(gram)[0]), 1e-8)

    def cross_product(rows: slice) -> Floats:
        values = influence.of_rows(rows) * inflation[rows]
        product: Floats = (values * design.freq[rows]) @ values.T
        return product

    if clusters is None:
        summed: Floats = np.sum(design.over_blocks(cross_product), axis=0)
        return summed

    totals = np.zeros((clusters.max() + 1, design.p))

    for rows in design.blocks:
        values = influence.of_rows(rows) * (inflation[rows] * design.freq[rows])
        labels = clusters[rows]
        np.add.at(totals, labels, values.T[: len(labels)])

    return totals.T @ totals


def covariance_of(solution: Solution, kind: str) -> tuple[Floats, Floats]:
    """The covariance, and columns that span the directions which the rows leave undetermined."""
    if solution.on_fit is not None:
        return np.zeros((solution.design.p,) * 2), invert(weighted_gram(solution)[1])[1]
    if (own := solution.estimator.own_covariance(solution, kind)) is not None:
        return own
    covariance, undetermined = _robust(linearize(solution), kind)
    if np.isfinite(covariance).all():
        return covariance, undetermined
    return np.zeros_like(covariance), np.eye(len(covariance))


def _robust(influence: Influence, kind: str) -> tuple[Floats, Floats]:
    covariance = None
    if kind == "classical":
        covariance = _classical(influence)
    elif kind == "sandwich" and influence.solution.design.data.clusters is None:
        covariance = _sandwich(influence)
    if covariance is None:
        covariance = _from_influences(influence, kind == "hc3")
    return covariance, influence.undetermined
