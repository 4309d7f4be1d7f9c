"""How many outliers it takes to carry a statistic away."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robstat._util import (
    Data,
    Floats,
    Indices,
    Result,
    Rng,
    Table,
    check_choice,
    check_number,
    check_positive,
    draw_seed,
    task_rng,
)
from robstat.teaching._experiment import Experiment, by_name, finite_vector, spread

# A bounded bias is about the same at both distances; an unbounded one grows with them.
_FAR, _FARTHER, _GROWTH = 1e2, 1e4, 5


@dataclass(frozen=True, eq=False, repr=False)
class BreakdownCurve(Result):
    """What `breakdown_curve` returns.

    Attributes
    ----------
    fractions : ndarray
        The shares of the rows that were moved, in rising order.
    bias : ndarray
        For each, along axis 0, the change in the statistic.
    breakdown : float or None
        The least of `fractions` at which the bias grows with the outliers' distance, if any.
    estimate : float or ndarray
        The statistic on the data as given.
    names : tuple of str
        A label for each value of the statistic.
    """

    fractions: Floats
    bias: Floats
    breakdown: float | None
    estimate: Any
    names: tuple[str, ...]

    def _table(self) -> Table:
        found = self.breakdown is not None
        note = f"Breaks down at {self.breakdown:.1%}" if found else "No breakdown at these shares"
        columns = by_name(self.names, self.bias)
        return Table("Bias under contamination", self.fractions, columns, [note], "fraction")


def _moved(experiment: Experiment, rows: Indices, distance: float, leverage: bool) -> Floats:
    X, y = experiment.X, experiment.y.copy()
    tilt: Floats | float = 1.0
    if leverage and X is not None:
        X, center, unit = X.copy(), np.median(X[:, 0]), spread(X[:, 0])
        X[rows, 0] += distance * unit
        tilt = (X[rows, 0] - center) / unit  # A shift alone would leave them the true slope.
    y[rows] += distance * spread(y) * tilt
    return experiment.evaluate(X, y)


def breakdown_curve(
    data: Data,
    statistic: Callable[..., Any],
    *,
    fractions: Data = None,
    kind: str = "vertical",
    distance: float = 100.0,
    rng: Rng = 0,
) -> BreakdownCurve:
    r"""Move more and more rows far away, and record the bias of the statistic.

    With :math:`Z_m` any data that differs from :math:`Z` in m rows, the breakdown point is

    .. math:: \min \{m / n : \sup \|T(Z_m) - T(Z)\| = \infty\}

    Here a bias counts as infinite if it grows fivefold as the outliers go from 100 MADs to 10,000.
    Only one pattern of outliers is tried, so the true breakdown point may be lower. A scale that
    falls to 0 is not detected.

    Parameters
    ----------
    data, statistic
        As for `sensitivity_curve`.
    fractions : array_like, optional
        The shares of the rows to move, each rounded to whole rows. By default 0 to 0.6 by 0.025.
    kind : {"vertical", "bad_leverage"}
        Vertical outliers raise the sample, or the response, by `distance` MADs. Bad leverage points
        move that far in the first predictor, onto a line that many times steeper than the ratio of
        the two MADs.
    distance : float
        How far the rows are moved for ``bias``.
    rng : int, Generator or None
        Seeds the order in which rows are moved.

    Returns
    -------
    BreakdownCurve
        The bias at each share, and the share at which the statistic breaks down.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 3.

    Examples
    --------
    >>> rs.teaching.breakdown_curve(np.arange(40), np.mean).breakdown
    0.025
    >>> rs.teaching.breakdown_curve(np.arange(40), np.median).breakdown
    0.5
    """
    check_choice("kind", kind, ("vertical", "bad_leverage"))
    distance, leverage = check_positive("distance", distance), kind == "bad_leverage"
    experiment = Experiment.of(data, statistic)
    if leverage and not experiment.predictors:
        raise ValueError("kind='bad_leverage' moves a predictor, so it needs data=(X, y).")
    asked = np.linspace(0, 0.6, 25) if fractions is None else finite_vector(fractions, "fractions")
    n = len(experiment.y)
    counts = sorted({round(n * check_number("fractions", f, 0, 1, "[]")) for f in asked.tolist()})
    order = task_rng(draw_seed(rng)).permutation(n)
    estimate, names = experiment.baseline()

    def bias(count: int, how_far: float) -> Floats:
        return np.asarray(_moved(experiment, order[:count], how_far, leverage) - estimate)

    def broken(count: int) -> bool:
        near, far = (np.abs(bias(count, how_far)).max() for how_far in (_FAR, _FARTHER))
        noise = 1e-6 * np.abs(estimate).max()  # An iteration stops only this close to its limit.
        return not far <= _GROWTH * max(near, noise)  # NaN is a breakdown too.

    biases = np.array([bias(count, distance) for count in counts])
    breakdown = next((count / n for count in counts if count and broken(count)), None)
    return BreakdownCurve(np.array(counts) / n, biases, breakdown, estimate, names)
