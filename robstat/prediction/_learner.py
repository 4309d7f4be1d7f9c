"""One face for everything that can be trained and asked for predictions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from robstat._input import Dataset
from robstat._parallel import raise_if_cancelled
from robstat._util import Data, Floats, Indices, Result
from robstat.prediction._score import Score
from robstat.prediction._splits import FoldData, Scheme, Split

Predictor = Callable[[Indices], Any]

# Past this many rows, exact reweighting steps would make leave-one-out too slow.
EXACT_LOO_ROWS = 3000


class Learner(ABC):
    """A model and its data. Subclasses may replace the refits by something faster."""

    how = ""

    @property
    @abstractmethod
    def data(self) -> FoldData:
        """The rows."""

    @property
    def weights(self) -> Floats | None:
        """Their frequencies."""
        return None

    @property
    def rejected(self) -> float:
        """The share of the rows that the model rejects as outliers."""
        return 0.0

    @property
    def fold_seconds(self) -> float:
        """About how long a training set takes without the GIL; infinite if that is unknown."""
        return math.inf

    @abstractmethod
    def train(self, counts: Floats) -> tuple[Predictor, bool]:
        """Fit the rows at these frequencies; also, whether they were singular."""

    def errors(self, score: Score, rows: Indices | slice, predictions: Any) -> Floats:
        """Those of some rows, along the last axis of their predictions."""
        return score.errors(self.data.y[rows], predictions)

    def for_folds(self, scheme: Scheme) -> "Learner":
        """A learner that is honest on these folds."""
        return self

    def fitted(self) -> Any:
        """The predictions of the model that was trained on every row."""
        n = len(self.data.y)
        return self.train(np.ones(n))[0](np.arange(n))

    def predict_folds(self, split: Split, everywhere: bool) -> tuple[Any, Any, int]:
        """Held-out predictions, each fold's on all rows if wanted, and the singular folds."""
        n = len(self.data.y)
        held_out, on_all, n_singular = [], [], 0
        for start, stop in pairwise(split.bounds):
            raise_if_cancelled()
            counts = np.ones(n) if self.weights is None else self.weights.copy()
            counts[split.rows[start:stop]] = 0
            predict, singular = self.train(counts)
            held_out.append(predict(split.rows[start:stop]))
            on_all += [predict(np.arange(n))] if everywhere else []
            n_singular += singular
        return np.concatenate(held_out), np.array(on_all), n_singular

    def predict_resamples(self, counts: Floats) -> tuple[Any, int]:
        """Each resample's predictions for all rows, and the number of singular resamples."""
        rows, predictions, n_singular = np.arange(len(self.data.y)), [], 0
        for frequencies in counts:
            raise_if_cancelled()
            predict, singular = self.train(frequencies[: len(rows)])
            predictions.append(predict(rows))
            n_singular += singular
        return np.array(predictions), n_singular


@dataclass(frozen=True, eq=False, repr=False)
class FitWithLearner(Result, ABC):
    """A fit of a part that is built on this one, and so must bring its own way to refit."""

    _data: Dataset = field(kw_only=True)
    _learner: Learner | None = field(default=None, kw_only=True)  # None for an earlier stage.

    @abstractmethod
    def predict(self, X_new: Data, *, offset: Data = None) -> Floats:
        """The response at new rows."""
