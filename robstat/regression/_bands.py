"""Finishing an LMS fit: the narrowest band that holds h rows."""

import numpy as np

from robstat._kernels import fitting
from robstat._util.types import Floats
from robstat.regression._descent import Minimum, resolution
from robstat.regression._linear_programs import minimax_step
from robstat.regression._lost_levels import through_lost_levels

_MAX_STEPS = 10


def _moved(band: Minimum, beta: Floats, allowance: float) -> Minimum:
    design = band.design
    residuals = design.residuals(beta)
    width = fitting.largest_kept(residuals, design.freq, allowance, band.value)
    return band._replace(beta=beta, residuals=residuals, scale=width, value=width)


def tighten_band(minimum: Minimum, allowance: float) -> Minimum:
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
        narrower = _moved(minimum, minimum.beta + width * step, allowance)
        if not narrower.value < width:
            break
        minimum = narrower
        joined = (np.abs(minimum.residuals) <= minimum.value) & ~inside & (design.freq > 0)
        if not joined.any():
            break
    return minimum


def restore_lost_levels(minimum: Minimum, allowance: float) -> Minimum:
    """Pass the fit through a row of each level that its band has missed."""
    inside = (np.abs(minimum.residuals) <= minimum.value).astype(np.float64)
    beta = through_lost_levels(minimum.design, minimum.beta, inside)
    if beta is None:
        return minimum
    restored = _moved(minimum, beta, allowance)
    return restored if restored.value <= minimum.value * (1 + 1e-9) else minimum
