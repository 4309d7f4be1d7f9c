"""Type aliases and numerical limits shared by the whole package."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]

# Arrays, lists, pandas and polars objects have no common type that is narrower than this.
Data: TypeAlias = Any

Rng: TypeAlias = (
    int
    | np.integer[Any]
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)
Workers: TypeAlias = int | Executor
NanPolicy: TypeAlias = Literal["raise", "omit"]
Collinear: TypeAlias = Literal["raise", "drop"]

EPSILON = float(np.finfo(np.float64).eps)

# Standardised values are cut here, so that their products stay finite.
LIMIT = 1e100
