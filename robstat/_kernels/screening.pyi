from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robstat._kernels.specs import ObjectiveSpec

_Singles: TypeAlias = NDArray[np.float32]

def workspace_size(rows: int, p: int) -> int: ...
def to_single(columns: NDArray[np.float64], limit: float, out: _Singles) -> None: ...
def fit_subsets(
    columns: _Singles,
    pool: NDArray[np.intp],
    seed: int,
    coef: _Singles,
    workspace: _Singles,
) -> None: ...
def improve(
    columns: _Singles,
    freq: _Singles,
    spec: ObjectiveSpec,
    steps: int,
    stretch: float,
    tolerance: float,
    coef: _Singles,
    values: _Singles,
    workspace: _Singles,
) -> None: ...
