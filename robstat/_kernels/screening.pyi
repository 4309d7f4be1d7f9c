from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robstat._kernels.specs import ObjectiveSpec

_Singles: TypeAlias = NDArray[np.float32]

UNROLL: int

def workspace_size(rows: int, p: int) -> int: ...
def to_single(columns: NDArray[np.float64], unit: float, limit: float, out: _Singles) -> None: ...
def take_steps(
    spec: ObjectiveSpec,
    columns: _Singles,
    freq: _Singles,
    scatter: bool,
    steps: int,
    stretch: float,
    tolerance: float,
    coef: _Singles,
    ratios: _Singles,
    values: _Singles | None,
    workspace: _Singles,
) -> None: ...
def fit_subsets(
    columns: _Singles, rows: NDArray[np.intp], seed: int, coef: _Singles, workspace: _Singles
) -> None: ...
def span_subsets(
    columns: _Singles, rows: NDArray[np.intp], seed: int, coef: _Singles, workspace: _Singles
) -> None: ...
def find_lowest(values: _Singles, out: NDArray[np.intp]) -> None: ...
