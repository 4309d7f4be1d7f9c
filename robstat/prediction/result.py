"""The result of every estimate of prediction error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robstat._util import Floats, Result, Table

__all__ = ["PredictionError"]


@dataclass(frozen=True, eq=False, repr=False)
class PredictionError(Result):
    """An estimate of the error on new data.

    With a sequence of `trim` levels, each number gains a last axis with one entry for each.

    Attributes
    ----------
    estimate : float or ndarray
        The trimmed mean error.
    stderr : float or ndarray
        Its standard error over the rows, from the Winsorized errors. More repeats do not lower it.
    per_repeat : ndarray
        The value of each repeat or resample, along axis 0.
    apparent : float or ndarray
        The error on the rows that the model was fitted to; NaN if those are not known.
    trim : float or ndarray
        The share of the largest errors that was left out.
    method : str
        How the estimate was made, in words, with any approximation.
    n_singular : int
        The folds or resamples whose design was singular, as when they lose a level of a factor.
    """

    estimate: Any
    stderr: Any
    per_repeat: Floats
    apparent: Any
    trim: Any
    method: str
    n_singular: int

    def _table(self) -> Table:
        columns = {
            name: np.ravel(getattr(self, name)) for name in ("estimate", "stderr", "apparent")
        }
        notes = [f"{self.n_singular:,} training sets were singular"] * bool(self.n_singular)
        return Table(
            f"Prediction error by {self.method}", np.ravel(self.trim), columns, notes, "trim"
        )
