"""`fit_quantile` beside the methods of quantreg's `rq.fit`, which gives no covariance."""

from functools import partial

import numpy as np

import robstat as rs
import workloads
from peers import run_r, side_by_side
from robstat._engine import QuantileSolver, read_design
from tools import duration, header, row, seconds, size, times

RQ = 'quantreg::rq.fit(X1, y, tau = {}, method = "{}")'
TIME_AND_OBJECTIVE = """
r <- y - X1 %*% {call}$coefficients
c(median_seconds(function() {call}), sum(r * ({level} - (r < 0))))
"""

# The simplex method "br" is left out at the larger size, where its time grows about as n squared.
METHODS = {(1_000, 10): ["br", "fn", "pfn"], (100_000, 20): ["fn", "pfn"]}


def coefficients(X, y, level):
    """From the user's arrays to the coefficients, which is what `rq.fit` does."""
    design = read_design(X, y)
    return design.coef(QuantileSolver(design).fit(level, np.zeros(design.p))[0])


def speed():
    header(
        "A quantile of `bad_leverage`. The whole call makes two more fits, for its covariance",
        "Size",
        "Level",
        "Fastest `rq.fit`",
        "`fit_quantile`",
        "Speed-up",
        "Coefficients alone",
        "Speed-up",
        "Objective over R's, less 1",
    )
    for shape, methods in METHODS.items():
        X, y = workloads.bad_leverage(*shape)
        for level in (0.5, 0.9):
            calls = {method: RQ.format(level, method) for method in methods}
            in_r = {
                method: run_r(TIME_AND_OBJECTIVE.format(call=call, level=level), [(X, y)])[0]
                for method, call in calls.items()
            }
            fastest = min(in_r, key=lambda method: in_r[method][0])
            fit = partial(rs.fit_quantile, X, y, quantile=level)
            whole, theirs = side_by_side(fit, calls[fastest], X, y)
            alone = seconds(partial(coefficients, X, y, level))
            row(
                size(*shape),
                level,
                f"{duration(theirs)} (`{fastest}`)",
                duration(whole),
                times(theirs / whole),
                duration(alone),
                times(theirs / alone),
                f"{fit().objective / in_r[fastest][1] - 1:.0e}",
            )
