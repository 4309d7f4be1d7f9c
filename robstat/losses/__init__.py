"""Loss functions: how much a residual of each size counts."""

from robstat.losses._base import Loss
from robstat.losses._families import (
    LQQ,
    Absolute,
    Biweight,
    Eilers,
    Hampel,
    Huber,
    Optimal,
    Squared,
    Welsh,
)

__all__ = [
    "LQQ",
    "Absolute",
    "Biweight",
    "Eilers",
    "Hampel",
    "Huber",
    "Loss",
    "Optimal",
    "Squared",
    "Welsh",
]
