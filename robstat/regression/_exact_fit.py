"""Why a fit is exact, and how to get one that is not."""

import math

import numpy as np

from robstat._util.options import listing
from robstat.regression._solution import Solution


def exact_fit_cause(solution: Solution) -> str:
    """Ties in the response, or an identity among the columns."""
    design, on_fit = solution.design, solution.on_fit
    assert on_fit is not None
    data, count = design.data, np.count_nonzero(on_fit)
    response = repr(data.source.response) + " less the offset" * (data.offset is not None)
    values, counts = np.unique(data.target[on_fit], return_counts=True)
    tied, value = counts.max(), f"{values[counts.argmax()]:g}"
    # Beside the ties, each further coefficient can take the fit through one more row.
    if tied == count or (tied > count / 2 and tied > count - data.p):
        return f"ties: {response} is {value} in {tied} rows"

    effects = np.abs(solution.coef[data.intercept :]) * np.ptp(data.X[on_fit], axis=0)
    involved = effects > 1e-7 * effects.max(initial=0)
    names = [term.name for term in data.terms if involved[list(term.columns)].any()]
    if not names:  # The values agree to rounding.
        return f"ties: {response} is {values[0]:g} in {count} rows"
    identity = f"in those rows {response} is a linear function of {listing(names, 5)}"
    if count < data.n_rows and design.frame.discrete[:-1][involved].all():
        return f"ties within groups: {identity}"
    return f"an identity among the columns: {identity}"


def low_enough_breakdown(solution: Solution) -> float | None:
    """One at which the rows off the fit are too many to ignore; None if there are none."""
    design, on_fit = solution.design, solution.on_fit
    assert on_fit is not None
    data = design.data
    off = float(design.freq[: data.n_rows] @ ~on_fit)
    # The S-scale is 0 while at most b (n - p) rows are off. Just under that b it is still tiny.
    share = min(0.8 * off / (data.n - data.p), 0.4)
    if share < 1e-5:
        return None
    step = 10.0 ** math.floor(math.log10(share))
    return float(f"{math.floor(share / step + 1e-9) * step:.1g}")


def describe_exact_fit(solution: Solution, cure: str | None = None) -> str:
    """The count, the cause and a cure, in which ``{}`` stands for a breakdown point."""
    assert solution.on_fit is not None
    count, n_rows = np.count_nonzero(solution.on_fit), len(solution.on_fit)
    text = (
        f"{count} of {n_rows} rows lie exactly on the fit, so its scale is 0. The cause is "
        f"{exact_fit_cause(solution)}."
    )
    breakdown = low_enough_breakdown(solution)
    if breakdown is None:
        return text
    own = solution.method in ("S", "MM") or (solution.method == "tau" and breakdown >= 0.2)
    cure = cure or ("breakdown={}" if own else "fit_mm with breakdown={}")
    advice = f"try a lower breakdown: {cure.format(breakdown)}"
    return f"{text} If the other rows are not outliers, {advice}."
