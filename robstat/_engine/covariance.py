"""Covariances of the working coefficients."""

from typing import Literal, TypeAlias

import numpy as np
import scipy

from robstat._engine.gram import root_of, smallest_pivot
from robstat._engine.influence import Linearization, linearize
from robstat._engine.leverage import LEAST_SLACK, Leverage, rows_by_cluster
from robstat._engine.solution import Solution, Uncertainty
from robstat._input import is_finite
from robstat._kernels import padded
from robstat._util import Data, Flags, Floats, Indices, check_choice

Covariance: TypeAlias = Literal["sandwich", "hc2", "hc3", "classical"]

# An interval is too narrow if that of HC2, or that without one row, is this many times as long.
_TOO_NARROW = 2.0

# No leverage under h can make it so. The HC2 error is at most 1 / sqrt(1 - h) times the sandwich's,
# with at least 1 / h - 1 degrees of freedom, which at this h makes its interval 1.9 times as long.
_HARMLESS_LEVERAGE = 0.25


def check_covariance(kind: str, clusters: Data) -> None:
    """Check the two options together."""
    check_choice("covariance", kind, ("sandwich", "hc2", "hc3", "classical"))
    if kind == "classical" and clusters is not None:
        raise ValueError(
            "covariance='classical' takes the rows as independent, so it cannot use clusters. "
            "Pass covariance='hc2', 'sandwich' or 'hc3'."
        )


def least_squares_covariance(solution: Solution, factor: float = 1.0) -> Uncertainty:
    """A multiple of the textbook covariance of least squares under the fit's weights."""
    leverage = Leverage.of(solution)
    return Uncertainty(factor * solution.scale**2 * leverage.inverse, leverage.undetermined)


def model_based_covariance(solution: Solution, factor: float) -> Uncertainty:
    """That covariance with weights of mean 1, times E[psi^2] / E[psi']^2 as ``factor``."""
    mean_weight = float(solution.design.freq @ solution.terms().weight) / solution.data.n
    return least_squares_covariance(solution, factor * mean_weight)


def _classical(linear: Linearization) -> Floats:
    if linear.mean_dpsi == 0:  # Every direction is undetermined, and is reported so.
        return np.zeros_like(linear.bread)
    factor = linear.mean_psi2 / linear.mean_dpsi**2
    return model_based_covariance(linear.solution, factor).covariance


def sandwich(linear: Linearization, centred: bool = False) -> Floats | None:
    """Croux, Dhaene and Hoorelbeke's form, or None where it is not positive semidefinite.

    With chi ``centred`` on its own mean it is the cross-product of the influences, and always is.
    """
    bread, a = linear.bread, linear.drift
    covariance = bread @ linear.meat @ bread
    source = linear.solution.scale_source
    if source is None:
        return covariance
    mean_chi = linear.mean_chi if centred else source.score._mean_chi
    variance_of_chi = linear.mean_chi2 - mean_chi**2
    cross = a[:, None] * (variance_of_chi / 2 * a - bread @ linear.psi_chi)
    covariance += (cross + cross.T) / source.data.n
    return covariance if centred or smallest_pivot(covariance) > 0 else None


def _from_influences(linear: Linearization, psi: Floats, inflation: Floats | None = None) -> Floats:
    """The cross-product of the influences, or of their sums within clusters."""
    design, clusters = linear.solution.design, linear.solution.data.clusters

    def of_block(rows: slice) -> Floats:
        values = linear.of_rows(rows, psi[rows])
        return values if inflation is None else values * inflation[rows]

    def cross_product(rows: slice) -> Floats:
        values = of_block(rows)
        product: Floats = (values * design.freq[rows]) @ values.T
        return product

    if clusters is None:
        first, *others = design.over_blocks(cross_product)
        return sum(others, first)
    totals = np.zeros((design.p, clusters.max() + 1))
    for rows in design.blocks:
        labels = clusters[rows]
        for total, values in zip(totals, of_block(rows) * design.freq[rows], strict=True):
            total += np.bincount(labels, values[: len(labels)], len(total))
    return totals @ totals.T


def _inverse_root(slack: Floats) -> Floats:
    """1 / sqrt(1 - h). Where h is 1 the residual is 0 by force, and says nothing."""
    return np.where(slack > LEAST_SLACK, np.maximum(slack, LEAST_SLACK) ** -0.5, 0.0)


def _adjusted_for_levels(leverage: Leverage, direction: Floats, residuals: Floats) -> Floats:
    """The same adjustment for the part of H that belongs to the absorbed levels.

    That has rank 1, along ``direction``, on the rows that share a cluster and a level. Making it
    before that of the slopes is exact if each level lies within one cluster.
    """
    data = leverage.solution.data
    assert data.clusters is not None
    assert data.levels is not None
    n, count = data.n_rows, len(data.level_sizes)
    pairs, cells = np.unique(data.clusters * count + data.levels, return_inverse=True)
    mass, along = (np.bincount(cells, (direction * v)[:n]) for v in (direction, residuals))
    mass = np.maximum(mass, 1e-100)
    gains = _inverse_root(1 - mass / np.maximum(leverage.level_mass[pairs % count], mass)) - 1
    return residuals + direction * padded((gains * along / mass)[cells])


def _adjusted_within_clusters(leverage: Leverage, t: Floats) -> Floats:
    """Psi after each cluster's residuals are multiplied by (I - H)^(-1/2), for its block H."""
    solution = leverage.solution
    design, clusters = solution.design, solution.data.clusters
    assert clusters is not None
    roots, transform = np.sqrt(design.freq * leverage.weights), root_of(leverage.inverse).T
    adjusted = roots * t
    if design.levels is not None:
        adjusted = _adjusted_for_levels(leverage, roots * design.levels.constant, adjusted)
    for members in rows_by_cluster(clusters, design.p):
        # With H = U diag(h) U', the part of the residuals that lies outside U stays as it is.
        U, singular_values, _ = np.linalg.svd(leverage.whitened(transform, members), False)
        gains = _inverse_root(1 - singular_values**2) - 1
        along = np.einsum("kij,ki->kj", U, adjusted[members])
        adjusted[members] += np.einsum("kij,kj->ki", U, gains * along)
    return np.divide(roots * adjusted, design.freq, np.zeros(len(t)), where=design.freq > 0)


def hc2_covariance(linear: Linearization, leverage: Leverage) -> Floats:
    """The sandwich whose residuals make up for their leverages, by row or by cluster."""
    terms = linear.solution.terms()
    if linear.solution.data.clusters is not None:
        return _from_influences(linear, _adjusted_within_clusters(leverage, terms.t))
    return _from_influences(linear, terms.psi * _inverse_root(1 - leverage.h))


def _is_harmless(h: Floats, solution: Solution) -> bool:
    """The sum of a cluster's leverages is at least the largest eigenvalue of its block."""
    data = solution.data
    if data.clusters is None:
        return bool(h.max() < _HARMLESS_LEVERAGE)
    sums = np.bincount(data.clusters, (h * solution.design.freq)[: data.n_rows])
    return bool(sums.max() < _HARMLESS_LEVERAGE)


def _leverage_bounds(linear: Linearization) -> Floats:
    """Since psi' <= w, the bread over the scale exceeds the inverse of X'WX, and is at hand."""
    solution, design = linear.solution, linear.solution.design
    weights = design.over_rows(lambda rows: solution.terms(rows).weight, 0.3)
    return weights * design.quadratic_form(linear.bread / solution.scale)


def _high_leverages(linear: Linearization) -> Leverage | None:
    """The leverages, unless they are all harmless."""
    solution, data = linear.solution, linear.solution.data
    if (
        data.n - data.n_levels > 30 * data.p
        and linear.is_convex
        and _is_harmless(_leverage_bounds(linear), solution)
    ):
        return None
    leverage = Leverage.of(solution)
    return None if _is_harmless(leverage.h, solution) else leverage


def _is_longer(ratio: Floats, df: Floats | float, solution: Solution) -> Flags:
    """Whether a 95% interval on n - p degrees of freedom is longer than one on ``df``.

    Its standard error is ``ratio`` times the other's. The quantile at a df near 0 would overflow.
    """
    quantile = scipy.special.stdtrit(solution.data.df_resid, 0.975)
    is_longer: Flags = scipy.special.stdtr(df, ratio * quantile) > 0.975
    return is_longer


def _too_narrow(linear: Linearization, covariance: Floats, leverage: Leverage) -> Flags:
    """The coefficients whose 95% interval is under half as long as that of HC2."""
    matrix = linear.solution.design.to_user[0]
    own, wide = (
        ((matrix @ V) * matrix).sum(axis=1) for V in (covariance, hc2_covariance(linear, leverage))
    )
    ratio = _TOO_NARROW * np.sqrt(np.abs(own / wide))
    return ~_is_longer(ratio, leverage.degrees_of_freedom(matrix), linear.solution)


def _deciding_rows(leverage: Leverage, df: Floats | None) -> Indices | None:
    """For each coefficient, the row that its precision rests on, or -1.

    A fit passes through such a row, so no residual can show whether the row is sound.
    """
    solution = leverage.solution
    # The growth is at most 1 / sqrt(1 - h).
    rows = np.flatnonzero(1 - leverage.h < _TOO_NARROW**-2)
    if not len(rows):
        return None
    growth = leverage.growth_without(rows, solution.design.to_user[0])
    freedom = solution.data.df_resid if df is None else df
    is_decided = _is_longer(growth.max(axis=1) / _TOO_NARROW, freedom, solution)
    return np.where(is_decided, rows[growth.argmax(axis=1)], -1)


def uncertainty_of(solution: Solution, kind: str) -> Uncertainty:
    """The covariance of this kind, and what is needed to judge it."""
    if solution.is_exact:
        return least_squares_covariance(solution, 0.0)
    if (own := solution.estimator.own_covariance(solution, kind)) is not None:
        return own
    linear, df, too_narrow, deciding_rows = linearize(solution), None, None, None
    if kind == "classical":
        covariance = _classical(linear)
    elif kind == "hc2":
        leverage = Leverage.of(solution)
        df = leverage.degrees_of_freedom(solution.design.to_user[0])
        covariance, deciding_rows = hc2_covariance(linear, leverage), _deciding_rows(leverage, df)
    else:
        plain = sandwich(linear) if kind == "sandwich" and solution.data.clusters is None else None
        inflation = (
            None if kind == "sandwich" else 1 / np.maximum(1 - Leverage.of(solution).h, 1e-8)
        )
        covariance = (
            _from_influences(linear, solution.terms().psi, inflation) if plain is None else plain
        )
        if (high := _high_leverages(linear)) is not None:
            too_narrow = _too_narrow(linear, covariance, high)
            deciding_rows = _deciding_rows(high, None)
    if not is_finite(covariance):
        return Uncertainty(np.zeros_like(covariance), np.eye(len(covariance)))
    return Uncertainty(covariance, linear.undetermined, df, too_narrow, deciding_rows)
