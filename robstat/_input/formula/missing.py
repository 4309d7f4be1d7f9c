"""Finding the rows where a term has a value only because it mistook a missing input for one.

NumPy says that NaN > 3 is false, and puts NaN in the last bin. But ``np.where(k == 1, x, z)`` may
never look at the missing x. So the gaps are filled on trial, to see whether the value then changes.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from robstat._input.formula.table import Column, factorize
from robstat._input.formula.values import Values
from robstat._util import Flags

_TRIALS = 7


def hidden_gaps(
    values: Values,
    inputs: Mapping[str, Column],
    name: str,
    training: Column,
    evaluate: Callable[[dict[str, Column]], Values],
) -> Flags:
    """The rows that miss the input ``name``, and yet have a value that depends on it.

    The trial values are spread over those of the ``training`` column.
    """
    column = inputs[name]
    gaps = np.asarray(pd.isna(column))
    suspects, hidden = gaps & ~values.missing, np.zeros(len(gaps), bool)
    levels = factorize(training)[1] if suspects.any() else []
    for level in levels[:: max(len(levels) // _TRIALS, 1)] + levels[-1:]:
        filled = column.copy()
        filled[gaps] = level
        hidden |= suspects & ~values.agrees(
            evaluate({**inputs, name: filled}), np.arange(len(gaps))
        )
    return hidden
