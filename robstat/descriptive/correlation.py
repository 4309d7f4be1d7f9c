"""Correlations that outliers cannot ruin."""

from typing import Any

import numpy as np

from robstat._input import (
    as_matrix,
    as_vector,
    check_paired,
    default_names,
    find_missing,
    series_name,
)
from robstat._util import (
    Data,
    NanPolicy,
    check_flag,
    check_memory,
    listing,
    omits_missing,
    shared_docs,
)
from robstat.descriptive._correlations import Correlations, positive_definite_form

__all__ = ["correlation"]


@shared_docs
def correlation(
    x: Data,
    y: Data = None,
    *,
    method: str = "winsorized",
    positive_definite: bool = False,
    nan_policy: NanPolicy = "raise",
) -> Any:
    r"""Return a robust correlation, or a matrix of them.

    Each variable is standardised by its median and MAD, and then `method` decides:

    ``"winsorized"``
        With D the squared Mahalanobis distance under the adjusted correlation, multiply each
        point by :math:`\min(1, \sqrt{\chi^2_2(0.95) / D})`, and take Pearson's correlation.
    ``"winsorized_adjusted"``
        Clip to ±2 in the two opposite quadrants that hold more points, and more in the others.
    ``"winsorized_univariate"``
        Clip each variable to ±2.
    ``"m"``
        Iterate :math:`V = \operatorname{mean} \min(1, \chi^2_2(0.99) / D) zz'`, with D under V.
    ``"gk"``
        :math:`(s_+^2 - s_-^2) / (s_+^2 + s_-^2)`, from the tau-scales of the sum and difference.
    ``"pearson"``
        The classical correlation.

    A variable whose MAD is 0, such as a dummy, is never clipped. Under every robust method its
    correlation is Pearson's, with the other variable clipped to ±2.

    Parameters
    ----------
    x : array_like or data frame
        One variable or, without `y`, one in each column.
    y : array_like, optional
        The other variable.
    method : str
        One of the above.
    positive_definite : bool
        Pairwise estimates need not form a valid correlation matrix. If true, and one is not
        positive definite, its eigenvalues are raised to 1e-4 and its diagonal scaled back to 1.
    $nan_policy

    Returns
    -------
    float or ndarray
        The correlation of the pair, or the matrix for the columns of `x`.

    References
    ----------
    Khan, Van Aelst and Zamar (2007), *J. of the American Statistical Association* 102, 1289–1299.

    Examples
    --------
    >>> X, light = rs.datasets.load_xy("starsCYG")
    >>> [round(rs.correlation(X, light, method=m), 2) for m in ("pearson", "winsorized")]
    [-0.21, 0.35]
    """
    omit = omits_missing(nan_policy)
    repair = check_flag("positive_definite", positive_definite)
    if y is None:
        values, names = as_matrix(x, "x")
        names = names or default_names(values.shape[1])
        if not names:
            raise ValueError("x has no columns.")
        check_memory("the number of columns", len(names), len(names))
    else:
        pair = [as_vector(x, "x"), as_vector(y, "y")]
        check_paired({"x": len(pair[0]), "y": len(pair[1])}, {"x": x, "y": y})
        values = np.column_stack(pair)
        names = (series_name(x) or "x", series_name(y) or "y")
    missing = find_missing(values, "the data", names, omit)
    source = Correlations.of(
        [values], method, None if missing is None else np.flatnonzero(~missing)
    )
    if not source.scale.all():
        constant = [name for name, scale in zip(names, source.scale, strict=True) if scale == 0]
        raise ValueError(f"Column {listing(constant)} is constant, so it has no correlation.")
    matrix = source.matrix(len(names))
    if y is not None:
        return float(matrix[0, 1])
    return positive_definite_form(matrix) if repair else matrix
