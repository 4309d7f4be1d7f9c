"""The plain tuples in which the kernels take a loss and an objective."""

from typing import NamedTuple


class LossSpec(NamedTuple):
    """A member of ``fitting.Family`` and its constants."""

    family: int
    a: float = 1.0
    b: float = 1.0
    c: float = 1.0


class ObjectiveSpec(NamedTuple):
    """A member of ``fitting.Kind``, and its losses."""

    kind: int
    loss: LossSpec
    efficient: LossSpec
    max_outliers: float  # The total frequency of the rows that may be outliers.
