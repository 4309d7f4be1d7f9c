"""A regression known only by its correlations, and the active set that greedy methods grow."""

from dataclasses import dataclass, field

import numpy as np

from robstat._input import Dataset
from robstat._util import Flags, Floats, Indices, listing, warn
from robstat.descriptive import Correlations
from robstat.exceptions import InputWarning

# A predictor with less of its variance left than this is a combination of the active ones.
COLLINEAR = 1e-9

_REPAIRED_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """``r`` holds the correlations with y. Those among predictors are computed on demand."""

    source: Correlations
    r: Floats
    _columns: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Dataset, method: str, rows: Indices | None = None) -> "Problem":
        """For some of the rows, or for all."""
        d = len(data.predictors)
        if d == 0:
            raise ValueError("X has no predictors.")
        source = Correlations.of([data.X, data.target[:, None]], method, rows, "correlation")
        return cls(source, source.column(d, d))

    @property
    def varies(self) -> Flags:
        """Which predictors are not constant."""
        return self.source.scale[:-1] > 0

    def column(self, j: int) -> Floats:
        """The correlations of predictor j with every predictor."""
        if j not in self._columns:
            self._columns[j] = self.source.column(j, len(self.r))
        return self._columns[j]

    def check(self, data: Dataset) -> "Problem":
        """Refuse a constant response, and warn of constant predictors."""
        if self.source.scale[-1] == 0:
            raise ValueError("The response is constant: its scale is 0, and nothing predicts it.")
        if not self.varies.all():
            constant = listing(data.predictors[j] for j in np.flatnonzero(~self.varies))
            warn(InputWarning(f"Column {constant} is constant, and is left out."))
        return self


class ActiveSet:
    """The predictors entered so far, as rows of a Cholesky factor extended to all predictors."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.members: list[int] = []
        self.available = problem.varies.copy()
        self.unexplained = np.ones(len(problem.r))  # Each predictor's variance given the members.
        self._rows = np.empty((8, len(problem.r)))

    @property
    def factor(self) -> Floats:
        """Q, such that the members' correlations with every predictor are Q[:, members]' Q."""
        return self._rows[: len(self.members)]

    def variance_to_use(self) -> Floats:
        """Pairwise estimates can leave a negative variance; a ridge on the predictor mends it."""
        mended = np.maximum(-self.unexplained, _REPAIRED_VARIANCE)
        return np.where(self.unexplained < -COLLINEAR, mended, self.unexplained)

    def add(self, j: int) -> Floats:
        """Enter a predictor, and return its row of the factor."""
        k, root = len(self.members), np.sqrt(self.variance_to_use()[j])
        if k == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty((k // 2, len(self.available)))])
        row: Floats = self._rows[k]
        row[:] = (self.problem.column(j) - self.factor[:, j] @ self.factor) / root
        row[self.members], row[j] = 0, root
        self.members.append(j)
        self.unexplained -= row * row
        self.available &= np.abs(self.unexplained) > COLLINEAR
        self.available[j] = False
        return row
