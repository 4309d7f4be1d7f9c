"""How much each further predictor of an order explains."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from robstat._engine import refit
from robstat._input import read_dataset
from robstat._parallel import parallel
from robstat._util import Data, Floats, Indices, NanPolicy, Result, Table, median, shared_docs
from robstat.descriptive import raw_mad
from robstat.regression import mm_estimator
from robstat.selection.sequencing import PredictorOrder, term_indices

__all__ = ["LearningCurve", "learning_curve"]


@dataclass(frozen=True, eq=False, repr=False)
class LearningCurve(Result):
    """What `learning_curve` returns.

    Attributes
    ----------
    sizes : ndarray
        The numbers of predictors, from 1.
    r2 : ndarray
        The robust R² at each size.
    names : tuple of str
        The predictor that each size adds.
    """

    sizes: Indices
    r2: Floats
    names: tuple[str, ...]

    def _table(self) -> Table:
        return Table(
            "Learning curve", self.sizes, {"adds": self.names, "r2": self.r2}, corner="size"
        )


@shared_docs
def learning_curve(
    X: Data,
    y: Data,
    order: PredictorOrder | Iterable[int | str],
    *,
    nan_policy: NanPolicy = "raise",
) -> LearningCurve:
    r"""Fit the first k predictors of an order by MM, for each k, to see where the gains end.

    .. math:: R^2 = 1 - \operatorname{med}(r^2) / \operatorname{MAD}(y)^2

    The MAD is unscaled. The curve ends early if the rows cannot fit more predictors; it is
    optimistic well before that, since a fit with p coefficients can pass through p rows.

    Parameters
    ----------
    $xy
    order : PredictorOrder, or sequence of int or str
        The predictors, best first.
    $nan_policy

    Returns
    -------
    LearningCurve
        The robust R² at each size.

    References
    ----------
    Khan, Van Aelst and Zamar (2007), *J. of the American Statistical Association* 102, 1289–1299.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("diabetes")
    >>> curve = rs.learning_curve(X, y, rs.sequence_predictors(X, y, size=3))
    >>> curve.names, curve.r2.round(1)
    (('x2', 'x8', 'x3'), array([0.5, 0.5, 0.6]))
    """
    data = read_dataset(X, y, nan_policy=nan_policy)
    terms, spread = term_indices(data, order, "order"), raw_mad(data.target)
    if not terms:
        raise ValueError("order must hold at least one predictor.")
    if spread == 0:
        raise ValueError("Half the responses are equal, so their scale is 0 and there is no R².")
    data.with_terms(terms[:1]).check_size()
    estimator, r2 = mm_estimator(), []
    with parallel(), np.errstate(over="ignore"):
        for size in range(1, len(terms) + 1):
            subset = data.with_terms(terms[:size])
            if subset.p >= data.n_rows:
                break
            residuals = data.target - refit(estimator, subset).predict(subset.X)
            r2.append(1 - median((residuals / spread) ** 2))
    names = tuple(data.term_names[k] for k in terms[: len(r2)])
    return LearningCurve(np.arange(1, len(r2) + 1), np.array(r2), names)
