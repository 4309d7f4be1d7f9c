"""The six starts of Hubert, Rousseeuw and Verdonck's (2012) deterministic MCD.

They use the MAD and the tau-scale where the paper has Qn, and only a few hundred rows.
"""

import numpy as np
import scipy

from robstat._engine import Design, ellipsoid_of, typical_rows
from robstat._kernels import padded
from robstat._util import Floats, middle
from robstat.multivariate.ogk import pairwise_covariances, tau_scales

_ROWS = 300
_FAR = 1e6  # In MADs. A start needs no more than to know that a value is far.


def _first_guesses(columns: Floats, freq: Floats, n: int) -> Floats:
    """Six matrices whose eigenvectors may be near those of the scatter."""
    Z = columns[:, :n]
    order, norms = Z.argsort(), np.sqrt(np.einsum("ji,ji->i", Z, Z))
    bounded, ranks, normal_scores, signs, central = transformed = np.zeros((5, *Z.shape))
    bounded[:] = np.tanh(Z)
    bounded -= bounded.mean(axis=1, keepdims=True)
    bounded /= np.maximum(np.linalg.norm(bounded, axis=1, keepdims=True), 1e-100)
    # Scores of ranks have one variance in every column, so their covariance will do.
    places, shares = (np.arange(len(Z))[:, None], order), (np.arange(n) + 2 / 3) / (n + 1 / 3)
    ranks[places], normal_scores[places] = shares - 0.5, scipy.special.ndtri(shares)
    signs[:] = Z / np.maximum(norms, 1e-100)
    nearest = Z[:, norms.argsort()[: (n + 1) // 2]]
    central[:, : nearest.shape[1]] = nearest - nearest.mean(axis=1, keepdims=True)
    spreads = np.maximum(tau_scales(columns, freq), 1e-3)
    pairwise = pairwise_covariances(columns / spreads[:, None], freq)
    return np.array([*(transformed @ transformed.swapaxes(1, 2)), pairwise])


def deterministic_ellipsoids(design: Design) -> Floats:
    """One to a row."""
    rows = typical_rows(design.data, max(_ROWS, 10 * design.p))
    sample = design if isinstance(rows, slice) else design.take(rows, np.ones(len(rows)))
    n, k, freq = sample.data.n_rows, sample.p - 1, sample.freq
    columns = np.zeros((k, len(freq)))
    with np.errstate(over="ignore"):
        standard = (sample.data.X - design.center[:-1]) / design.unit[:-1]
    columns[:, :n] = np.clip(standard.T / 1.4826, -_FAR, _FAR)

    axes = np.linalg.eigh(_first_guesses(columns, freq, n))[1]
    turned = axes.swapaxes(1, 2) @ columns
    spreads = tau_scales(turned.reshape(-1, len(freq)), freq).reshape(-1, k, 1)
    sphered = (axes @ (turned / np.maximum(spreads, 1e-6)))[..., :n]
    sphered -= middle(np.sort(sphered.reshape(-1, n))).reshape(-1, k, 1)
    distances = np.einsum("sji,sji->si", sphered, sphered)
    half = max((n + 1) // 2, k + 1)
    edges = np.partition(distances, half - 1)[:, half - 1, None]
    return np.array([ellipsoid_of(sample, padded(near * 1.0)) for near in distances <= edges])
