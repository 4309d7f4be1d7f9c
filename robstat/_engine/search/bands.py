"""Finishing an LMS fit: the narrowest band that holds h rows."""

import numpy as np

from robstat._engine.descent import Minimum, resolution
from robstat._engine.linear_programs import minimax_step
from robstat._engine.search.lost_levels import restore_lost_levels
from robstat._kernels import fitting
from robstat._util import Floats

_MAX_STEPS = 10


def _moved(band: Minimum, beta: Floats, max_outliers: float) -> Minimum:
    design = band.design
    residuals = design.residuals(beta)
    width = fitting.largest_kept(residuals, design.freq, max_outliers, band.value)
    return band._replace(beta=beta, residuals=residuals, scale=width, value=width)


def _tightened(minimum: Minimum, max_outliers: float) -> Minimum:
    """Narrow an LMS candidate's band by minimax fits to the rows inside it."""
    design = minimum.design
    for _ in range(_MAX_STEPS):
        width = minimum.value
        if width <= 16 * resolution(minimum.beta):
            break
        inside = (np.abs(minimum.residuals) <= width) & (design.freq > 0)
        step = minimax_step(design.columns[:-1, inside], minimum.residuals[inside] / width)
        if step is None:
            break
        narrower = _moved(minimum, minimum.beta + width * step, max_outliers)
        if not narrower.value < width:
            break
        minimum = narrower
        joined = (np.abs(minimum.residuals) <= minimum.value) & ~inside & (design.freq > 0)
        if not joined.any():
            break
    return minimum


def _with_every_level(minimum: Minimum, max_outliers: float) -> Minimum:
    """Pass the fit through a row of each level that its band has missed."""
    inside = (np.abs(minimum.residuals) <= minimum.value).astype(np.float64)
    beta = restore_lost_levels(minimum.design, minimum.beta, inside)
    if beta is None:
        return minimum
    restored = _moved(minimum, beta, max_outliers)
    return restored if restored.value <= minimum.value * (1 + 1e-9) else minimum


def narrowest_band(minima: list[Minimum], max_outliers: float) -> Minimum:
    """The best of the search's minima, once each has been narrowed."""
    tightened = (_tightened(minimum, max_outliers) for minimum in minima)
    return _with_every_level(min(tightened, key=lambda minimum: minimum.value), max_outliers)
