"""Finishing an LMS fit: the narrowest band that holds h rows."""

import numpy as np

from robstat._kernels import fitting
from robstat._util.types import Floats
from robstat.regression._descent import Minimum, resolution
from robstat.regression._influence import invert
from robstat.regression._linear_programs import minimax_step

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
    """Pass the fit through a row of each level that its band has missed.

    A rare level hardly moves the h-th residual, so the search can leave it adrift. Bringing it
    back moves no row inside the band, and cannot raise the objective.
    """
    design, beta, residuals = minimum.design, minimum.beta, minimum.residuals
    inside = (np.abs(residuals) <= minimum.value).astype(np.float64)
    for _ in range(0 if design.rarity is None else design.p):
        free = invert(design.equations(inside, None)[: design.p])[1]
        if free.size == 0:
            break
        reach = free[:, 0] @ design.columns[:-1]
        row = np.argmax(np.abs(reach))
        peers = np.flatnonzero(np.abs(reach - reach[row]) <= 1e-6 * abs(reach[row]))
        row = peers[np.argsort(residuals[peers])[len(peers) // 2]]
        beta = beta + residuals[row] / reach[row] * free[:, 0]
        residuals, inside[row] = design.residuals(beta), 1
    restored = _moved(minimum, beta, allowance)
    return restored if restored.value <= minimum.value * (1 + 1e-9) else minimum
