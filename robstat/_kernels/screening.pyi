from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robstat._kernels.specs import Stage

_Singles: TypeAlias = NDArray[np.float32]

UNROLL: int

def workspace_size(rows: int, p: int) -> int: ...
def to_single(columns: NDArray[np.float64], unit: float, limit: float, out: _Singles) -> None: ...
def improve(
    spec: Stage,
    coef: _Singles,
    values: _Singles,
    workspace: _Singles,
    checkpoint: Callable[[], None],
) -> None: ...
def play(
    specs: list[Stage],
    field: int,
    coef: _Singles,
    values: _Singles,
    workspace: _Singles,
    checkpoint: Callable[[], None],
) -> int: ...
