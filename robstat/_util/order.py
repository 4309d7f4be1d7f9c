"""Medians and trimmed means, with or without frequency weights."""

import math

import numpy as np

from robstat._util.types import Floats


def median(values: Floats, weights: Floats | None = None) -> float:
    """The median that the values would have if each were repeated by its weight."""
    if weights is None:
        half = len(values) // 2
        parted = np.partition(values, half)
        low = parted[half] if len(values) % 2 else parted[:half].max()
        return float(low / 2 + parted[half] / 2)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    central = np.searchsorted(cumulative, cumulative[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(np.sum(values[order[central]] / 2))


def middle(ordered: Floats) -> Floats:
    """The median of each sorted row."""
    n = ordered.shape[1]
    return ordered[:, (n - 1) // 2] / 2 + ordered[:, n // 2] / 2


def kept_count(n: float, trim: float) -> int:
    """How many of n values survive trimming. Rounding must not cost a whole one."""
    count = math.floor(n * (1 - trim) + 1e-12 * n)
    if count < 1:
        raise ValueError(f"trim={trim:g} leaves none of the {n:g} values. Lower it.")
    return count


def trimmed_mean(
    values: Floats, trims: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean of the smallest values along the last axis, and the largest value that is kept.

    Both gain a last axis with one entry for each level in ``trims``.
    """
    means, edges = np.empty((2, *values.shape[:-1], len(trims)))
    if weights is None:
        ordered = np.sort(values)
    else:
        order = np.argsort(values)
        ordered, counts = np.take_along_axis(values, order, -1), weights[order]
        before = np.cumsum(counts, axis=-1) - counts
    n = float(values.shape[-1] if weights is None else weights.sum())
    for level, trim in enumerate(trims):
        kept = kept_count(n, trim) if trim else n
        with np.errstate(over="ignore"):
            if weights is None:
                means[..., level] = ordered[..., : int(kept)].mean(axis=-1)
                edges[..., level] = ordered[..., int(kept) - 1]
            else:
                shares = np.clip(kept - before, 0, counts)
                used = shares > 1e-9 * counts
                means[..., level] = (np.where(used, ordered, 0) * shares).sum(axis=-1) / kept
                edges[..., level] = np.where(used, ordered, -np.inf).max(axis=-1)
    return means, edges


def standard_error(values: Floats, weights: Floats | None = None) -> Floats:
    """The standard error of the mean along the last axis; NaN for a single value."""
    counts = np.ones(values.shape[-1]) if weights is None else weights
    n = counts.sum()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        # Squared errors may be too large to square again.
        unit = np.abs(values).max(axis=-1, keepdims=True) + np.finfo(float).tiny
        scaled = values / unit
        scaled -= (scaled @ counts)[..., None] / n
        errors: Floats = unit[..., 0] * np.sqrt((scaled * scaled) @ counts / (n * (n - 1)))
    return errors
