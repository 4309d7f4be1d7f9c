"""The regression formulas in plain NumPy, with none of robstat's code."""

import numpy as np
from scipy.optimize import brentq


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), X])


def chi(t, c):
    return 1 - (1 - np.minimum((t / c) ** 2, 1)) ** 3


def weight(t, c):
    return (1 - np.minimum((t / c) ** 2, 1)) ** 2


def psi(t, c):
    return t * weight(t, c)


def dpsi(t, c):
    u = np.minimum((t / c) ** 2, 1)
    return (1 - u) * (1 - 5 * u)


def wls(X, y, w):
    return np.linalg.lstsq(X * np.sqrt(w)[:, None], y * np.sqrt(w))[0]


def m_scale(r, c, target):
    size = np.abs(r).max()
    return brentq(lambda s: chi(r / s, c).sum() - target, 1e-12 * size, 1e3 * size, xtol=1e-300)


def irls(X, y, beta, scale, weights):
    for _ in range(20_000):
        previous, beta = beta, wls(X, y, weights((y - X @ beta) / scale))
        if np.abs(X @ (beta - previous)).max() < 1e-11 * scale:
            return beta
    raise AssertionError("the oracle did not converge")


def influences(X, fit):
    """One row for each row of an MM fit with the biweight."""
    c, c0 = fit.loss.c, fit.initial.loss.c
    t, t0 = fit.residuals / fit.scale, fit.initial.residuals / fit.scale
    B = fit.scale * np.linalg.inv(X.T * dpsi(t, c) @ X)
    a = B @ X.T @ (dpsi(t, c) * t) / np.mean(6 / c0**2 * psi(t0, c0) * t0)
    return (X * psi(t, c)[:, None]) @ B - np.outer(chi(t0, c0) - chi(t0, c0).mean(), a) / len(X)


def leverages(X, w):
    return w * np.einsum("ij,jk,ik->i", X, np.linalg.inv(X.T * w @ X), X)
