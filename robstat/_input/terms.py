"""The units in which predictors are chosen and tested."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """Columns that enter or leave a model together, and the factors that they multiply."""

    name: str
    columns: tuple[int, ...]
    factors: frozenset[Hashable]
