"""Finding the columns that make a design singular, and saying how to cure it."""

import numpy as np

from robstat._support.dataset import Dataset
from robstat._support.options import listing
from robstat._support.standardize import EPSILON
from robstat._support.types import Floats


class CollinearityError(ValueError):
    """The design is singular. Dropping the ``redundant`` predictor columns would cure it."""

    redundant: tuple[int, ...] = ()


def _explain(data: Dataset, j: int, partners: list[int]) -> str:
    """``j`` and ``partners`` count predictors."""
    name, column = data.predictors[j], data.X[:, j]
    if not column.any():
        return f"column {name!r} is all zeros: drop it"
    if not partners:
        return (
            f"column {name!r} is constant, like the intercept: drop it, or pass intercept=False "
            "to use it as the intercept"
        )
    names = listing([*(data.predictors[k] for k in partners), name], 30)
    others = data.X[:, partners] / np.abs(data.X[:, partners]).max(axis=0)
    target = column / np.abs(column).max()
    misfit = target - others @ np.linalg.lstsq(others, target)[0]
    if data.intercept and np.abs(misfit).max() > 1e-9:
        return (
            f"columns {names} add up to the intercept, as a full set of dummies does: drop one, "
            "or pass intercept=False"
        )
    return f"columns {names} are linearly dependent: drop one"


def check_rank(R: Floats, data: Dataset, offsets: Floats) -> None:
    """Raise if a column of the triangle R is within rounding of those before it.

    ``offsets`` are the predictors' centres in their own units: far from 0, rounding is coarser.
    """
    first = int(data.intercept)
    norms = np.linalg.norm(R, axis=0)
    columns = R / np.where(norms > 0, norms, 1)
    rounding = 16 * EPSILON * (np.sqrt(data.p) * 16 + np.concatenate([[0.0] * first, offsets]))
    if np.linalg.svd(columns, compute_uv=False)[-1] > rounding.sum():
        return

    independent: list[int] = []
    redundant: list[int] = []
    reasons: list[str] = []
    for j in range(data.p):
        basis = columns[:, independent]
        combination = np.linalg.lstsq(basis, columns[:, j], rcond=EPSILON)[0]
        misfit = np.linalg.norm(columns[:, j] - basis @ combination)
        if misfit > min(rounding[j] + np.abs(combination) @ rounding[independent], 1e-2):
            independent.append(j)
            continue
        redundant.append(j - first)
        if len(reasons) < 5:
            large = np.abs(combination) > 1e-6 * np.abs(combination).max(initial=0)
            partners = [k - first for k, used in zip(independent, large, strict=True) if used]
            reasons.append(_explain(data, j - first, [k for k in partners if k >= 0]))
    if redundant:
        more = len(redundant) - len(reasons)
        error = CollinearityError(
            f"The predictors are collinear: {'; '.join(reasons)}"
            f"{f'; and {more} more columns are redundant' * (more > 0)}."
        )
        error.redundant = tuple(redundant)
        raise error
