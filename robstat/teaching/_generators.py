"""Simulated data whose outliers are known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robstat._input import default_names
from robstat._util import (
    Data,
    Flags,
    Floats,
    Result,
    Rng,
    Table,
    check_count,
    check_memory,
    check_number,
    check_positive,
    draw_seed,
    task_rng,
)
from robstat.inference import KINDS
from robstat.teaching._experiment import by_name, finite_vector

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class ContaminatedSample(Result):
    """What `contaminated_sample` returns.

    Attributes
    ----------
    x : ndarray
        The sample.
    outlying : ndarray of bool
        Which values come from the contaminating distribution.
    """

    x: Floats
    outlying: Flags

    def _table(self) -> Table:
        columns = {"x": self.x, "outlying": self.outlying}
        return Table("Contaminated sample", range(len(self.x)), columns, (), "row", _SHOWN)


@dataclass(frozen=True, eq=False, repr=False)
class ContaminatedRegression(Result):
    """What `contaminated_regression` returns.

    Attributes
    ----------
    X, y : ndarray
        The predictors and the response.
    coef : ndarray
        The true coefficients, the intercept first.
    kind : ndarray of str
        What each row was made to be, in the words of `~robstat.diagnose`.
    """

    X: Floats
    y: Floats
    coef: Floats
    kind: NDArray[np.str_]

    def _table(self) -> Table:
        columns = by_name(default_names(self.X.shape[1]), self.X) | {"y": self.y, "kind": self.kind}
        return Table("Contaminated regression", range(len(self.y)), columns, (), "row", _SHOWN)


def _assign(n: int, shares: dict[str, float], generator: np.random.Generator) -> NDArray[np.intp]:
    """For each row 0, or the number from 1 of the share that it falls in."""
    ends = np.cumsum([check_number(name, share, 0, 1, "[]") for name, share in shares.items()])
    if ends[-1] > 1 + 1e-9:
        raise ValueError(f"{' + '.join(shares)} must be at most 1; got {ends[-1]:g}.")
    # Rounding the running total keeps the counts from summing to more than n.
    groups = np.searchsorted(np.round(ends * n), generator.permutation(n), side="right")
    return (groups + 1) % (len(shares) + 1)


def contaminated_sample(
    n: int = 100,
    *,
    fraction: float = 0.1,
    shift: float = 10.0,
    spread: float = 1.0,
    rng: Rng = None,
) -> ContaminatedSample:
    r"""Draw a standard normal sample in which a fixed share of the values are outliers.

    .. math:: (1 - \text{fraction}) \, N(0, 1) + \text{fraction} \, N(\text{shift}, \text{spread}^2)

    Parameters
    ----------
    n : int
        The sample size.
    fraction : float
        The share of outliers, rounded to whole values.
    shift, spread : float
        The outliers' mean and standard deviation.
    rng : int, Generator or None
        Seeds the sample.

    Returns
    -------
    ContaminatedSample
        The values, and which of them are outliers.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 2.

    Examples
    --------
    >>> sample = rs.teaching.contaminated_sample(50, fraction=0.2, shift=100, rng=1)
    >>> int(np.sum(sample.x > 50))
    10
    """
    n, generator = check_count("n", n), task_rng(draw_seed(rng))
    check_memory("n", n, 3)
    shift = check_number("shift", shift, -math.inf, math.inf)
    spread = check_number("spread", spread, 0, math.inf, "[)")
    x = generator.standard_normal(n)
    outlying = _assign(n, {"fraction": fraction}, generator) > 0
    return ContaminatedSample(np.where(outlying, shift + spread * x, x), outlying)


def contaminated_regression(
    n: int = 100,
    *,
    coef: Data = (0.0, 1.0),
    vertical: float = 0.0,
    good_leverage: float = 0.0,
    bad_leverage: float = 0.0,
    distance: float = 10.0,
    noise: float = 1.0,
    rng: Rng = None,
) -> ContaminatedRegression:
    r"""Draw a linear model with vertical outliers and with good and bad leverage points.

    Regular rows have independent standard normal predictors and errors, and

    .. math:: y_i = \beta_0 + x_i'\beta + \text{noise} \cdot e_i

    A leverage point has `distance` added to its first predictor. A vertical outlier has it added to
    :math:`e_i`, and a bad leverage point has it subtracted. With the same seed, the regular rows
    are the same whatever the shares.

    Parameters
    ----------
    n : int
        The number of rows.
    coef : array_like
        The intercept, and then one slope for each predictor.
    vertical, good_leverage, bad_leverage : float
        The share of the rows of each kind, rounded to whole rows.
    distance : float
        How far the unusual rows lie, in standard deviations.
    noise : float
        The standard deviation of the errors.
    rng : int, Generator or None
        Seeds the data.

    Returns
    -------
    ContaminatedRegression
        The data, the true coefficients, and the kind of each row.

    References
    ----------
    Rousseeuw and van Zomeren (1990), *J. of the American Statistical Association* 85, 633–639.

    Examples
    --------
    >>> data = rs.teaching.contaminated_regression(1000, coef=[5, 2], bad_leverage=0.1, rng=1)
    >>> rs.fit_mm(data.X, data.y).coef.round(), rs.fit_ls(data.X, data.y).coef.round()
    (array([5., 2.]), array([5., 1.]))
    """
    n, beta = check_count("n", n), finite_vector(coef, "coef")
    if len(beta) < 2:
        raise ValueError("coef must hold the intercept and at least one slope.")
    check_memory("n", n, len(beta))
    distance, noise = check_positive("distance", distance), check_positive("noise", noise)
    generator = task_rng(draw_seed(rng))
    X, errors = generator.standard_normal((n, len(beta) - 1)), generator.standard_normal(n)
    shares = dict(zip(KINDS[1:], (vertical, good_leverage, bad_leverage), strict=True))
    kind = np.array(KINDS)[_assign(n, shares, generator)]
    X[(kind == "good_leverage") | (kind == "bad_leverage"), 0] += distance
    errors[kind == "vertical"] += distance
    errors[kind == "bad_leverage"] -= distance
    return ContaminatedRegression(X, beta[0] + X @ beta[1:] + noise * errors, beta, kind)
