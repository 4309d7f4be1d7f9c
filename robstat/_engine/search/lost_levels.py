"""Bringing back the levels of a factor that a search has left without any row."""

import numpy as np

from robstat._engine.design import Design
from robstat._engine.gram import invert
from robstat._util import Floats


def restore_lost_levels(design: Design, beta: Floats, weights: Floats) -> Floats | None:
    """Coefficients that also pass through a row of each level that has lost all its weight.

    Once every row of a level is far from the fit, the objective is flat in its coefficient,
    and no descent can bring it back. Moving it changes no residual that has weight, and so cannot
    raise the objective. Returns None if no level is lost.
    """
    free = invert(design.gram(weights))[1].T
    if not len(free):
        return None
    lost = np.flatnonzero((weights == 0) & (design.freq > 0))
    X, y = design.columns[:-1, lost], design.columns[-1, lost]
    reach = free @ X  # How far each free direction moves each of those rows.
    for k, direction in enumerate(free):
        largest = reach[k, np.argmax(np.abs(reach[k]))] if len(lost) else 0
        if abs(largest) <= 1e-6 * np.linalg.norm(direction):
            continue
        # The rows that move alike are one level. Pass through the median of them.
        level = np.flatnonzero(np.abs(reach[k] - largest) <= 1e-6 * abs(largest))
        residuals = y[level] - beta @ X[:, level]
        middle = np.argsort(residuals)[len(level) // 2]
        row = level[middle]
        beta = beta + residuals[middle] / reach[k, row] * direction
        # The remaining directions must leave that row where it now is.
        shares = reach[k + 1 :, row, None] / reach[k, row]
        free[k + 1 :] -= shares * direction
        reach[k + 1 :] -= shares * reach[k]
    return beta
