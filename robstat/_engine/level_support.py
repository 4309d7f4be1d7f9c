"""How thinly the rows cover the discrete columns, such as the dummies of a factor."""

from dataclasses import dataclass

import numpy as np

from robstat._engine.column_scales import ColumnScales
from robstat._engine.gram import invert
from robstat._input import Dataset
from robstat._parallel import slices
from robstat._util import Floats


@dataclass(frozen=True, eq=False)
class LevelSupport:
    """How many rows stand behind each discrete column."""

    leverage: Floats  # For each row: about 1 / the number of rows at its level.
    effective_rows: Floats  # For each predictor; infinite for those that are not discrete.


def find_level_support(data: Dataset, scales: ColumnScales) -> LevelSupport | None:
    """Leverages in the design that says only where each discrete column leaves its usual value."""
    # A constant column is the user's own intercept.
    discrete = [j for j, flag in enumerate(scales.discrete.tolist()[:-1]) if flag]
    columns = [j for j in discrete if (data.X[:, j] != data.X[0, j]).any()]
    if not columns:
        return None
    constant = data.intercept or len(columns) < len(discrete)
    usual = scales.median[columns]
    balanced = (data.X[:, columns] != usual).all(axis=0)
    usual = np.where(balanced, data.X[0, columns], usual)
    weights = np.ones(data.n_rows) if data.weights is None else data.weights
    blocks = slices(data.n_rows, 16384)

    def pattern(block: slice) -> Floats:
        unusual = data.X[block][:, columns] != usual
        return np.column_stack([unusual, np.full(len(unusual), float(constant))])

    gram: Floats = np.sum(
        [(pattern(block).T * weights[block]) @ pattern(block) for block in blocks], axis=0
    )
    inverse, free = invert(gram)
    if free.size:  # Two columns can leave their usual values in the same rows.
        inverse[:] = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
    leverage = np.empty(data.n_rows)
    second, fourth = np.zeros((2, len(inverse)))
    for block in blocks:
        rows = pattern(block)
        influence = rows @ inverse
        leverage[block] = np.einsum("ij,ij->i", influence, rows)
        influence *= influence
        second += weights[block] @ influence
        fourth += weights[block] @ (influence * influence)
    effective = np.full(len(data.predictors), np.inf)
    effective[columns] = second[:-1] ** 2 / np.maximum(fourth[:-1], np.finfo(float).tiny)
    return LevelSupport(leverage, effective)
