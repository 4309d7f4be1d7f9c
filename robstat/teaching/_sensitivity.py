"""What one more observation does to a statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robstat._util import Data, Floats, Result, Table
from robstat.teaching._experiment import Experiment, by_name, finite_vector, spread


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityCurve(Result):
    """What `sensitivity_curve` returns.

    Attributes
    ----------
    values : ndarray
        The values of the added observation.
    sensitivity : ndarray
        For each, along axis 0, the change in the statistic times the new sample size.
    estimate : float or ndarray
        The statistic on the data as given.
    names : tuple of str
        A label for each value of the statistic.
    """

    values: Floats
    sensitivity: Floats
    estimate: Any
    names: tuple[str, ...]

    def _table(self) -> Table:
        columns = by_name(self.names, self.sensitivity)
        return Table("Sensitivity curve", self.values, columns, corner="added value")


def _with_row(X: Floats | None, at: Data) -> Floats | None:
    if X is None:
        if at is not None:
            raise ValueError("at places a row of predictors, so it needs data=(X, y).")
        return None
    row = np.median(X, axis=0) if at is None else finite_vector(at, "at")
    if len(row) != X.shape[1]:
        raise ValueError(f"at has {len(row)} values, but X has {X.shape[1]} predictors.")
    return np.vstack([X, row])


def sensitivity_curve(
    data: Data, statistic: Callable[..., Any], *, values: Data = None, at: Data = None
) -> SensitivityCurve:
    r"""Add one observation, move it along a line, and record how far the statistic follows.

    .. math:: SC(v) = (n + 1) \left(T(x_1, \dots, x_n, v) - T(x_1, \dots, x_n)\right)

    This is the influence function of a finite sample. That of a robust statistic is bounded.

    Parameters
    ----------
    data : array_like, or tuple of X and y
        One sample, or the data of a regression.
    statistic : callable
        A function of the sample, or of ``(X, y)``, such as `~robstat.fit_mm`. It gets arrays, and
        returns a number, a vector, or a fit, whose coefficients are then used.
    values : array_like, optional
        The added observation, or its response. By default 101 values within 10 MADs of the median.
    at : array_like, optional
        The predictors of the added row. By default their medians.

    Returns
    -------
    SensitivityCurve
        The scaled change at each value.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 3.

    Examples
    --------
    >>> rs.teaching.sensitivity_curve([1, 2, 3], np.mean, values=[10, 1000]).sensitivity
    array([  8., 998.])
    >>> rs.teaching.sensitivity_curve([1, 2, 3], np.median, values=[10, 1000]).sensitivity
    array([2., 2.])
    """
    experiment = Experiment.of(data, statistic)
    X, y = _with_row(experiment.X, at), experiment.y
    if values is None:
        values = np.median(y) + spread(y) * np.linspace(-10, 10, 101)
    added = finite_vector(values, "values")
    estimate, names = experiment.baseline()
    moved = np.array([experiment.evaluate(X, np.append(y, value)) for value in added])
    return SensitivityCurve(added, (len(y) + 1) * (moved - estimate), estimate, names)
