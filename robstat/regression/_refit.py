"""Fitting the same estimator again on a resample, which may have lost a level of a factor."""

from dataclasses import dataclass

import numpy as np

from robstat._support.collinearity import CollinearityError
from robstat._support.dataset import Dataset
from robstat._support.design import Design, build_design
from robstat._support.types import Floats
from robstat._support.workers import SERIAL
from robstat.regression._solution import Estimator, Solution


def independent_design(data: Dataset) -> tuple[Design, list[int]]:
    """The design without the columns that these rows make redundant, and the columns kept."""
    columns = list(range(len(data.predictors)))
    if data.n <= data.p or data.n_rows < data.p:
        if data.n <= 1 + data.intercept:
            data.check_size()
        columns = columns[: min(data.n_rows, int(np.ceil(data.n)) - 1) - data.intercept]
    while True:
        whole = len(columns) == len(data.predictors)
        try:
            return build_design(data if whole else data.with_columns(columns)), columns
        except CollinearityError as error:
            columns = [j for k, j in enumerate(columns) if k not in error.redundant]


@dataclass(frozen=True, eq=False)
class Refit:
    """A fit to a resample. Columns that the resample cannot determine have coefficient 0."""

    solution: Solution
    columns: list[int]
    singular: bool

    def predict(self, X: Floats) -> Floats:
        """Predictions for rows that have all the original columns."""
        return self.solution.predict(X[:, self.columns] if self.singular else X)


def refit(estimator: Estimator, data: Dataset) -> Refit:
    """Fit with no inference and no warnings."""
    design, columns = independent_design(data)
    return Refit(estimator(design, SERIAL), columns, len(columns) < len(data.predictors))


def refit_coef(estimator: Estimator, data: Dataset) -> Floats:
    """The coefficients, or NaN if these rows cannot determine them all."""
    if data.n > data.p and data.n_rows >= data.p:
        try:
            return estimator(build_design(data), SERIAL).coef
        except CollinearityError:
            pass
    return np.full(data.p, np.nan)
