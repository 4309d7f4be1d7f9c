"""Applying an estimator for one sample along an axis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robstat._input import as_floats, as_matrix, default_names, find_missing, is_frame
from robstat._util import Data, Floats, check_count, omits_missing


def along_axis(
    estimator: Callable[[Floats], Any], x: Data, axis: int | None, nan_policy: str
) -> Any:
    """A float for one sample, or else an array without ``axis``."""
    omit = omits_missing(nan_policy)
    values, names = as_matrix(x, "x") if is_frame(x) else (np.atleast_1d(as_floats(x, "x")), None)
    if values.size == 0:
        raise ValueError("x is empty; at least one value is needed.")
    if values.ndim == 2:
        names = names or default_names(values.shape[1])
    incomplete = find_missing(values, "x", names, omit) is not None
    if axis is None:
        values, axis = values.ravel(), 0
    samples = np.moveaxis(values, check_count("axis", axis, -values.ndim, values.ndim - 1), -1)

    results = []
    for sample in samples.reshape(-1, samples.shape[-1]):
        present = sample[~np.isnan(sample)] if incomplete else np.ascontiguousarray(sample)
        if len(present) == 0:
            raise ValueError("x has a sample in which every value is missing.")
        with np.errstate(over="ignore"):  # A distance that overflows is just a large one.
            results.append(estimator(present))
    result = np.reshape(results, samples.shape[:-1] + np.shape(results[0]))
    return float(result) if result.ndim == 0 else result
