"""Robust measures of location."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from robstat._util import (
    Data,
    Floats,
    NanPolicy,
    check_positive,
    check_trim,
    median,
    shared_docs,
    trimmed_mean,
)
from robstat.descriptive._axis import along_axis
from robstat.descriptive.scale import MAD_FACTOR, raw_mad
from robstat.losses import Absolute, Loss, efficient_loss

__all__ = ["m_location", "upper_trimmed_mean"]

_REWEIGHTING_STEPS = 100


def _m_location(x: Floats, loss: Loss, scale: float | None) -> float:
    center = median(x)
    scale = scale or MAD_FACTOR * raw_mad(x)
    if scale == 0 or type(loss) is Absolute:
        return center
    t = np.clip((x - center) / scale, -1e300, 1e300)

    def score(shift: float) -> float:
        total = float(np.sum(loss.psi(t - shift)))
        if not math.isfinite(total):
            raise ValueError(f"The psi of {type(loss).__name__} is not finite on these values.")
        return total

    shift = step = 0.0
    for _ in range(_REWEIGHTING_STEPS):
        weight = float(np.sum(loss.weight(t - shift)))
        step = score(shift) / weight if weight else 0.0
        shift += step
        if abs(step) <= 1e-13 * max(abs(shift), 1):
            return center + scale * shift

    # Reweighting is creeping towards a root. Step over that root and close in on it.
    while score(shift + step) * step > 0 and abs(step) < 1e300:
        shift, step = shift + step, 2 * step
    if score(shift) * score(shift + step) < 0:
        shift = scipy.optimize.brentq(score, shift, shift + step, xtol=1e-13, maxiter=2000)
    elif score(shift + step) == 0:
        shift += step
    return center + scale * shift


@shared_docs
def m_location(
    x: Data,
    *,
    loss: str | Loss = "huber",
    efficiency: float = 0.95,
    scale: float | None = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "raise",
) -> Any:
    r"""Return the M-estimate of location: the root of this equation, sought from the median.

    .. math:: \sum_i \psi((x_i - \mu) / \sigma) = 0

    Parameters
    ----------
    x : array_like
        The values.
    loss : str or Loss
        Any loss, your own included. A name is tuned to `efficiency`; an object is used as it is.
    efficiency : float
        The precision, relative to the mean, when the values are normal.
    scale : float, optional
        The scale :math:`\sigma`; by default the MAD.
    $axis

    Returns
    -------
    float or ndarray
        The location. Under the default scale, the median if more than half the values are equal.

    References
    ----------
    Huber (1964), *Annals of Mathematical Statistics* 35, 73–101.

    Examples
    --------
    >>> round(rs.m_location(rs.datasets.load_xy("copper")[1]), 3)
    3.216
    """
    tuned = efficient_loss(loss, efficiency)
    sigma = None if scale is None else check_positive("scale", scale)
    return along_axis(lambda sample: _m_location(sample, tuned, sigma), x, axis, nan_policy)


@shared_docs
def upper_trimmed_mean(
    x: Data,
    *,
    trim: float | Sequence[float],
    axis: int | None = 0,
    nan_policy: NanPolicy = "raise",
) -> Any:
    r"""Return the mean without the largest values, as suits errors, which are never too small.

    .. math:: \frac{1}{k} \sum_{i \le k} x_{(i)}, \qquad k = \lfloor n (1 - \text{trim}) \rfloor

    Parameters
    ----------
    x : array_like
        The values.
    trim : float or sequence of float
        The share to leave out, from 0 up to 1. A sequence adds a last axis to the result.
    $axis

    Returns
    -------
    float or ndarray
        The trimmed mean.

    References
    ----------
    Khan, Van Aelst and Zamar (2010), *Computational Statistics & Data Analysis* 54, 3121–3130.

    Examples
    --------
    >>> rs.upper_trimmed_mean([1, 2, 3, 1000], trim=0.25)
    2.0
    """
    levels = check_trim(trim)

    def estimate(sample: Floats) -> Floats:
        return trimmed_mean(sample, levels.ravel())[0].reshape(levels.shape)

    return along_axis(estimate, x, axis, nan_policy)
