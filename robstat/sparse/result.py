"""What `fit_sparse` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robstat._input import read_new_rows, row_labels
from robstat._util import (
    Data,
    Floats,
    Indices,
    Result,
    Table,
    cached_property,
    read_only,
    summarize,
)
from robstat.losses import Loss
from robstat.prediction import FitWithLearner
from robstat.regression import OUTLIER_CUTOFF
from robstat.sparse._procedure import linear_predictor

__all__ = ["SparseFit", "SparsePath"]


@dataclass(frozen=True, eq=False, repr=False)
class SparsePath(Result):
    """The fits behind a `SparseFit`. Each array has one entry along axis 0 for each penalty.

    The entry at `best_index` is the fit itself. The others come from a shorter search, and are
    solved to about four digits.

    Attributes
    ----------
    penalties : ndarray
        They fall, by a fifth at a time. A penalty that you gave is the last.
    coef, intercept : ndarray
        The slopes and the intercept, in the original units.
    names : tuple of str
        The predictors.
    scales : ndarray
        For each predictor, what its slope is multiplied by to standardise it.
    method : str
        That of the fit.
    errors : ndarray or None
        The trimmed mean of the squared cross-validation errors; None if the penalty was given.
    best, best_index : float and int
        The penalty of the fit, and its position.

    Examples
    --------
    >>> path = rs.fit_sparse(*rs.datasets.load_xy("diabetes")).path
    >>> bool(path.errors[path.best_index] == path.errors.min())
    True
    """

    penalties: Floats
    coef: Floats
    intercept: Floats
    names: tuple[str, ...]
    scales: Floats
    method: str
    errors: Floats | None
    best: float
    best_index: int

    def _table(self) -> Table:
        sizes = np.count_nonzero(self.coef, axis=1)
        columns = {"nonzero": sizes} | ({} if self.errors is None else {"error": self.errors})
        note = f"The fit is at penalty {self.best:.4g}, with {sizes[self.best_index]} predictors"
        return Table(f"Path of sparse {self.method}", self.penalties, columns, [note], "penalty")

    def _frame_table(self) -> Table:
        label = "(Intercept)" if "Intercept" in self.names else "Intercept"
        columns = {label: self.intercept} | dict(zip(self.names, self.coef.T, strict=True))
        return Table("", self.penalties, columns, corner="penalty")


@dataclass(frozen=True, eq=False, repr=False)
class SparseFit(FitWithLearner):
    """A linear model whose penalty sets most slopes to 0.

    It has no standard errors or p-values, since the same rows chose its predictors.

    Attributes
    ----------
    coef : ndarray
        The coefficients in the original units, the intercept first.
    names, selected : tuple of str
        The names of all the coefficients, and of the predictors whose slope is not 0.
    penalty, l1_ratio : float
        The size of the penalty, and its share of lasso.
    loadings : ndarray
        What each slope's penalty is multiplied by: 1, unless the fit is `adaptive`. Infinity marks
        a predictor that the `initial` fit left out.
    objective : float
        The value that was minimised, on the standardised data if ``standardize=True``. For LTS it
        is that of the raw fit.
    scale : float
        The scale of the errors. For MM it is the one in the objective, which comes from
        cross-validation and so includes the error of the S fit's coefficients.
    residuals, fitted, robustness_weights : ndarray
        One entry for each row used. A weight of 0 means that the row was ignored.
    rows, outliers : ndarray
        The positions, in your data, of the rows used and of those beyond 2.5 scales.
    n_obs : int
        The number of rows used.
    method : str
        ``"MM"``, ``"S"``, ``"LTS"`` or ``"raw LTS"``.
    loss : Loss or None
        The tuned loss; None for LTS.
    adaptive : bool
        Whether the `loadings` come from an earlier fit.
    path : SparsePath
        The fits at other penalties, and their cross-validation errors.
    initial : SparseFit or None
        The fit before this one: the raw fit behind LTS, the plain fit behind an adaptive one, or
        the S fit behind MM.
    converged : bool
        False if this fit or an earlier one reached the iteration limit.
    exact_fit : bool
        True if so many rows lie exactly on the fit that their scale is 0.
    saturated : bool
        True if the slopes have more degrees of freedom than half the rows, and so can fit outliers.

    Examples
    --------
    >>> fit = rs.fit_sparse("progression ~ .", rs.datasets.load("diabetes"))
    >>> {"bmi", "s5"} < set(fit.selected), fit.initial.initial.method
    (True, 'S')
    """

    coef: Floats
    names: tuple[str, ...]
    selected: tuple[str, ...]
    penalty: float
    l1_ratio: float
    loadings: Floats
    objective: float
    scale: float
    residuals: Floats
    fitted: Floats
    robustness_weights: Floats
    rows: Indices
    outliers: Indices
    n_obs: int
    method: str
    loss: Loss | None
    adaptive: bool
    path: SparsePath
    initial: "SparseFit | None"
    converged: bool
    exact_fit: bool
    saturated: bool

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._data.source.index, self.outliers))

    def predict(self, X_new: Data, *, offset: Data = None) -> Floats:
        """Return the predictions for new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            All the predictors, selected or not. Named columns are matched by name.
        offset : array_like, optional
            The offsets of the new rows, if the fit was given its own as values.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        >>> rs.fit_sparse(*rs.datasets.load_xy("telef"), method="lts").predict([74]).round()
        array([3.])
        """
        new, first = read_new_rows(self._data, X_new, offset), int(self._data.intercept)
        return linear_predictor(new.X, first * self.coef[0], self.coef[first:]) + new.offset

    def summary(self) -> str:
        """Return the coefficients that are not 0, the penalty, the scale and the outlying rows.

        Returns
        -------
        str
            A table, which Jupyter renders as HTML.

        Examples
        --------
        >>> fit = rs.fit_sparse("Y ~ .", rs.datasets.load("hbk"))
        >>> fit.summary().splitlines()[-1]
        '10 outliers beyond 2.5 scales, in rows 0, 1, 2, 3, 4, 5, 6, 7, 8, 9'
        """
        return summarize(self._table())

    def _notes(self) -> list[str]:
        data, count = self._data, len(self.outliers)
        source = "given" if self.path.errors is None else "by cross-validation"
        return [
            f"{len(self.selected):,} of {len(data.predictors):,} predictors selected, from "
            f"{data.source.describe_size(self.n_obs)}",
            f"Penalty {self.penalty:.4g} ({source}), l1_ratio {self.l1_ratio:g}, "
            f"scale {self.scale:.4g}",
            *["The iteration did not converge"] * (not self.converged),
            *["The fit is exact"] * self.exact_fit,
            *["So many predictors can fit outliers too"] * self.saturated,
            f"{count or 'No'} outlier{'s' * (count != 1)} beyond {OUTLIER_CUTOFF} scales"
            + data.source.in_rows(self.outliers),
        ]

    def _table(self) -> Table:
        shown = self.coef != 0
        shown[0] |= self._data.intercept
        kind = "Adaptive sparse" if self.adaptive else "Sparse"
        title = f"{kind} {self.method} regression of {self._data.source.response}"
        names = [self.names[j] for j in np.flatnonzero(shown)]
        return Table(title, names, {"coef": self.coef[shown]}, self._notes())

    def _frame_table(self) -> Table:
        return Table("", self.names, {"coef": self.coef})
