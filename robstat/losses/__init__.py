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

# isort: split
# These are for the other parts of robstat, and are not public.
from robstat.losses._lookup import (
    SQUARED,
    bounded_loss,
    efficient_loss,
    family_of,
    require_compiled,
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
