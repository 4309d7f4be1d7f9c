"""Medians and trimmed means, with or without frequency weights."""

import math
from typing import Any

import numpy as np

from robstat._support.types import Floats


def median(values: Floats, weights: Floats | None = None) -> float:
    """The median that the values would have if each were repeated by its weight."""
    if weights is None:
        half = len(values) // 2
        parted = np.partition(values, half)
        low = parted[half] if len(values) % 2 else parted[:half].max()
        return float(low / 2 + parted[half] / 2)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    middle = np.searchsorted(cumulative, cumulative[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(np.sum(values[order[middle]] / 2))


def kept_count(n: float, trim: float) -> int:
    """How many of n values survive trimming. Rounding must not cost a whole one."""
    count = math.floor(n * (1 - trim) + 1e-12 * n)
    if count < 1:
        raise ValueError(f"trim={trim:g} leaves none of the {n:g} values. Lower it.")
    return count


def trimmed_moments(
    values: Floats, trims: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean of the smallest values along the last axis, and its standard error.

    Both gain a last axis with one entry for each level in ``trims``. The standard error is that
    of the Winsorized values, divided by the share that is kept.
    """
    counts: Any
    if weights is None:
        ordered, n = np.sort(values), float(values.shape[-1])
    else:
        order = np.argsort(values)
        ordered, n = np.take_along_axis(values, order, -1), float(weights.sum())
        counts = weights[order]
        before = np.cumsum(counts, axis=-1) - counts
    means, errors = np.empty((2, *values.shape[:-1], len(trims)))
    for level, trim in enumerate(trims):
        kept = kept_count(n, trim) if trim else n
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if weights is None:
                low, shares = ordered[..., : int(kept)], None
                edge = low[..., -1]
            else:
                shares = np.clip(kept - before, 0, counts)
                shares[shares < 1e-9 * counts] = 0
                low = np.where(shares > 0, ordered, 0)
                edge = np.where(shares > 0, ordered, -np.inf).max(axis=-1)
            mean = _sum(low, shares) / kept
            winsorized = (kept * mean + (n - kept) * edge) / n if trim else mean
            unit = np.maximum(np.abs(edge), np.abs(winsorized)) + np.finfo(float).tiny
            squares = _sum(((low - winsorized[..., None]) / unit[..., None]) ** 2, shares)
            squares += (n - kept) * ((edge - winsorized) / unit) ** 2
            means[..., level] = mean
            errors[..., level] = unit * np.sqrt(squares * n / np.float64(n - 1)) / kept
    return means, errors


def _sum(values: Floats, shares: Floats | None) -> Any:
    return (values if shares is None else values * shares).sum(axis=-1)
