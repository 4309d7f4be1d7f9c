"""Robust distances from the reweighted OGK scatter (Maronna and Zamar, 2002)."""

from itertools import combinations

import numpy as np
import scipy

from robstat._parallel import raise_if_cancelled
from robstat._util import Floats, median
from robstat.descriptive.scale import tau_estimates

_KEPT_SHARE = 0.9


def _standardized(columns: Floats, weights: Floats | None) -> Floats:
    """In a direction where most rows agree exactly, every other row is far away."""
    center, scale = np.array([tau_estimates(column, weights) for column in columns]).T
    scale = np.maximum(scale, 1e-9 * min(scale.max(), 1)) if scale.min() < 1e-9 else scale
    with np.errstate(over="ignore"):
        scaled = (columns - center[:, None]) / np.where(scale > 0, scale, 1e-9)[:, None]
    clipped: Floats = np.clip(scaled, -1e100, 1e100)
    return clipped


def _decorrelated(columns: Floats, weights: Floats | None) -> Floats:
    """Standardised columns, turned to the axes of their pairwise robust covariances."""
    covariance = np.eye(len(columns))
    for j, k in combinations(range(len(columns)), 2):
        raise_if_cancelled()
        plus, minus = (tau_estimates(columns[j] + s * columns[k], weights)[1] for s in (1, -1))
        covariance[j, k] = covariance[k, j] = (plus**2 - minus**2) / 4
    return _standardized(np.linalg.eigh(covariance)[1].T @ columns, weights)


def squared_distances(X: Floats, weights: Floats | None) -> Floats:
    """Squared distances of the rows, chi-squared for normal data. No column may have MAD 0."""
    d = X.shape[1]
    center, scale = np.array([tau_estimates(column, weights) for column in X.T]).T
    with np.errstate(over="ignore"):
        columns = np.clip((X - center) / scale, -1e100, 1e100).T
    for _ in range(2):
        columns = _decorrelated(columns, weights)

    raw = np.sum(columns**2, axis=0)
    quantile, middle = scipy.special.chdtri(d, [1 - _KEPT_SHARE, 0.5])
    kept = (raw <= quantile / middle * median(raw, weights)) * (1.0 if weights is None else weights)
    columns = columns - (columns @ kept / kept.sum())[:, None]
    # The rows inside an ellipsoid have less spread than all of them.
    consistency = _KEPT_SHARE / scipy.special.chdtr(d + 2, quantile)
    values, vectors = np.linalg.eigh((columns * kept) @ columns.T * (consistency / kept.sum()))
    distances: Floats = (1 / np.maximum(values, 1e-12)) @ (vectors.T @ columns) ** 2
    return distances
