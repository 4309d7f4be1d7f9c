"""The result of every regression estimator."""

from dataclasses import dataclass, field
from textwrap import wrap
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from robstat._input.dataset import Dataset
from robstat._input.labels import list_rows, row_labels
from robstat._input.new_rows import read_new_rows
from robstat._util.extras import require
from robstat._util.lazy import cached_property
from robstat._util.options import check_choice, check_level, listing
from robstat._util.reports import Result, Table, number, read_only, summarize
from robstat._util.types import Data, Floats, Indices
from robstat.exceptions import RobstatWarning
from robstat.losses import Loss
from robstat.regression._exact_fit import describe_exact_fit
from robstat.regression._solution import Estimator, Solution

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["RegressionFit"]

OUTLIER_CUTOFF = 2.5


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Result):
    """A fitted linear model, with a private copy of its data and settings.

    Attributes
    ----------
    coef, stderr : ndarray
        The coefficients, the intercept first, and their standard errors; NaN if `dropped`.
    names : tuple of str
        The names of the coefficients.
    cov : ndarray
        Their covariance matrix.
    residuals, fitted, robustness_weights : ndarray
        One entry for each row used. A weight of 0 means that the row was ignored. The fitted
        values include any offset, and the residuals are in the units of y.
    rows : ndarray
        The positions, in your data, of the rows used.
    outliers : ndarray
        The positions, in your data, of the rows whose residual exceeds 2.5 scales. A residual is
        first multiplied by the root of its precision weight.
    scale : float
        The estimate of the errors' standard deviation, at a precision weight of 1.
    objective : float
        The value that the estimator minimised.
    r2, r2_adjusted : float
        The share of variation explained, under the robustness weights. Huber's loss and LAD leave
        outliers some weight, so with 10% of them their R² can fall from 0.96 to 0.6.
    n_obs : int
        The number of rows used.
    df_resid : float
        The number of rows, or the sum of their weights, less the number of coefficients.
    method : str
        ``"MM"``, ``"S"``, ``"tau"``, ``"M"``, ``"LAD"``, ``"LTS"``, ``"LMS"`` or ``"LS"``.
    loss : Loss or None
        The tuned loss; None for LTS and LMS.
    n_iter : int
        The steps taken in the last stage.
    converged : bool
        False if an iteration limit was reached.
    exact_fit : bool
        True if so many rows lie exactly on the fit that their scale is 0.
    fragile : tuple of str
        The coefficients that rest on too few rows or clusters for their errors to be trusted.
    dropped : tuple of str
        The columns that ``collinear="drop"`` left out.

    Examples
    --------
    >>> fit = rs.fit_mm(*rs.datasets.load_xy("telef"))
    >>> fit.coef.round(2)
    array([-5.24,  0.11])
    >>> fit.outliers
    array([14, 15, 16, 17, 18, 19, 20])
    """

    coef: Floats
    names: tuple[str, ...]
    stderr: Floats
    cov: Floats
    residuals: Floats
    fitted: Floats
    robustness_weights: Floats
    rows: Indices
    outliers: Indices
    scale: float
    objective: float
    r2: float
    r2_adjusted: float
    n_obs: int
    df_resid: float
    method: str
    loss: Loss | None
    n_iter: int
    converged: bool
    exact_fit: bool
    fragile: tuple[str, ...]
    dropped: tuple[str, ...]
    _solution: Solution = field(kw_only=True)
    _estimator: Estimator = field(kw_only=True)
    _covariance: str = field(kw_only=True)
    _working_cov: Floats = field(kw_only=True)
    _doubts: tuple[RobstatWarning, ...] = field(kw_only=True)

    @property
    def _data(self) -> Dataset:
        return self._solution.design.data

    @cached_property
    def _standardized_residuals(self) -> Floats:
        """Infinite for the rows off an exact fit."""
        precision = self._data.precision
        with np.errstate(divide="ignore", over="ignore"):
            scaled = self.residuals if precision is None else self.residuals * np.sqrt(precision)
            return np.divide(scaled, self.scale, np.zeros(self.n_obs), where=scaled != 0)

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._data.source.index, self.outliers))

    @cached_property
    def tvalues(self) -> Floats:
        """The coefficients over their standard errors; NaN where those are 0."""
        ratios = np.full(len(self.coef), np.nan)
        np.divide(self.coef, self.stderr, out=ratios, where=self.stderr > 0)
        return read_only(ratios)

    @cached_property
    def pvalues(self) -> Floats:
        """Two-sided p-values, from Student's t with `df_resid` degrees of freedom."""
        tail = scipy.special.stdtr(self.df_resid, -np.abs(self.tvalues))
        return read_only(np.asarray(2 * tail, np.float64))

    @cached_property
    def initial(self) -> "RegressionFit | None":
        """The S fit behind an MM fit, or the raw fit behind LTS and LMS; otherwise None."""
        from robstat.regression._assemble import assemble  # That module builds this class.

        solution = self._solution.initial
        if solution is None:
            return None
        return assemble(solution, getattr(self._estimator, "initial"), self._covariance)  # noqa: B009

    def _around(self, center: Floats, stderr: Floats, level: float) -> Floats:
        half = scipy.special.stdtrit(self.df_resid, (1 + check_level(level)) / 2) * stderr
        return np.stack([center - half, center + half], axis=-1)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return t intervals for the coefficients.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        ndarray
            One row of ``(low, high)`` for each coefficient.

        Examples
        --------
        >>> rs.fit_mm(*rs.datasets.load_xy("telef")).conf_int()[1].round(3)
        array([0.101, 0.119])
        """
        return self._around(self.coef, self.stderr, level)

    def predict(self, X_new: Data, *, offset: Data = None) -> Floats:
        """Return the predictions for new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            The predictors, without an intercept column. Named columns are matched by name. One row
            may be a series or a dict.
        offset : array_like, optional
            The offsets of the new rows, if the fit was given its own as values.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        >>> rs.fit_mm(*rs.datasets.load_xy("telef")).predict([74, 75]).round(2)
        array([2.9 , 3.01])
        """
        new = read_new_rows(self._data, X_new, offset)
        return self._solution.predict(new.X) + new.offset

    def predict_interval(
        self,
        X_new: Data,
        kind: Literal["observation", "mean"] = "observation",
        level: float = 0.95,
        *,
        offset: Data = None,
        precision_weights: Data = None,
    ) -> Floats:
        """Return intervals for new observations, or for their means.

        Parameters
        ----------
        X_new : array_like or data frame
            As for `predict`.
        kind : {"observation", "mean"}
            An observation has variance ``x' cov x + scale**2``, and is taken not to be an
            outlier. A mean lacks the second term.
        level : float
            The confidence level.
        offset : array_like, optional
            As for `predict`.
        precision_weights : array_like, optional
            Those of the new observations, which divide ``scale**2``. If the fit took its own from
            a column, that column of `X_new` is the default.

        Returns
        -------
        ndarray
            One row of ``(low, high)`` for each new row.

        Examples
        --------
        >>> rs.fit_mm(*rs.datasets.load_xy("telef")).predict_interval([74]).round(2)
        array([[2.43, 3.38]])
        """
        check_choice("kind", kind, ("observation", "mean"))
        solution, data = self._solution, self._data
        new = read_new_rows(data, X_new, offset, precision_weights, kind == "observation")
        rows = solution.design.working_rows(new.X)
        sizes = np.abs(rows).max(axis=1, initial=1.0)
        rows /= sizes[:, None]
        spread = sizes * np.sqrt(np.maximum(np.sum(rows @ self._working_cov * rows, axis=1), 0))
        spread *= solution.design.unit[-1]
        if kind == "observation":
            spread = np.hypot(spread, self.scale / np.sqrt(new.precision))
        unknown = np.isinf(self.stderr[data.estimated])
        if data.intercept and unknown[0]:
            spread[:] = np.inf
        spread[new.X[:, unknown[data.intercept :]].any(axis=1)] = np.inf
        return self._around(solution.predict(new.X) + new.offset, spread, level)

    def augment(self) -> "pd.DataFrame":
        """Return what the fit says of each row used, on the index of your data.

        Returns
        -------
        pandas.DataFrame
            The columns ``fitted``, ``residual``, ``standardized_residual``, ``robustness_weight``
            and ``outlier``. Join it to your frame, as in ``data.join(fit.augment())``.

        Examples
        --------
        >>> phones = rs.datasets.load("telef").set_index("Year", drop=False)
        >>> rs.fit_mm("Calls ~ Year", phones).augment().loc[[62, 63, 64], "outlier"].tolist()
        [False, False, True]
        """
        pandas, index = require("pandas", "pandas", "augment()"), self._data.source.index
        columns = {
            "fitted": self.fitted,
            "residual": self.residuals,
            "standardized_residual": self._standardized_residuals,
            "robustness_weight": self.robustness_weights,
            "outlier": np.isin(self.rows, self.outliers),
        }
        labels = self.rows.copy() if index is None else index[self.rows]
        frame: pd.DataFrame = pandas.DataFrame(columns, index=labels, copy=True)
        return frame

    def summary(self) -> str:
        """Return the coefficients, their tests, the scale, R² and the outlying rows.

        Returns
        -------
        str
            A table, which Jupyter renders as HTML.

        Examples
        --------
        >>> print(rs.fit_mm("Calls ~ Year", rs.datasets.load("telef")).summary())
        MM regression of Calls, with Biweight(c=4.685065)
        <BLANKLINE>
                     coef    stderr       t          p  95% low  95% high
        Intercept  -5.242    0.2481  -21.13  4.205e-16   -5.757    -4.728
        Year       0.1101  0.004307   25.56  7.469e-18   0.1012    0.1190
        <BLANKLINE>
        Scale 0.2129, R² 0.9692, adjusted R² 0.9678
        24 rows, 22 degrees of freedom, sandwich covariance
        7 outliers beyond 2.5 scales, in rows 14, 15, 16, 17, 18, 19, 20
        """
        return summarize(self._table())

    def _notes(self) -> list[str]:
        data, count = self._data, len(self.outliers)
        size = f"{self.n_obs:,} rows"
        if data.source.n_rows > self.n_obs:
            size += f" ({data.source.n_rows - self.n_obs:,} left out)"
        if data.weights is not None:
            size += f" of total weight {data.n:g}"
        covariance = "cluster" if data.clusters is not None else self._covariance
        if data.precision is not None:
            size += ", with precision weights"
        where = f", in row{'s' * (count > 1)} {list_rows(data.source.index, self.outliers)}"
        outliers = f"{count or 'No'} outlier{'s' * (count != 1)} beyond {OUTLIER_CUTOFF} scales"
        remarks = [outliers + where * bool(count)]
        remarks += [f"Dropped as collinear: {listing(self.dropped)}"] * bool(self.dropped)
        if self.method in ("M", "LAD") and count and not self._solution.score._redescends:
            remarks.append("The outliers keep some weight under this loss, and lower R²")
        remarks += [f"Warning: {doubt}" for doubt in self._doubts]
        return [
            f"Scale {number(self.scale)}, R² {self.r2:.4f}, adjusted R² {self.r2_adjusted:.4f}",
            f"{size}, {self.df_resid:,.10g} degrees of freedom, {covariance} covariance",
            *(line for remark in remarks for line in wrap(remark, 100)),
        ]

    def _table(self) -> Table:
        low, high = self.conf_int().T
        name = "Least squares" if self.method == "LS" else self.method
        loss = "" if self.method in ("LS", "LAD") or not self.loss else f", with {self.loss!r}"
        columns = {"coef": self.coef, "stderr": self.stderr, "t": self.tvalues, "p": self.pvalues}
        offset = " with an offset" * (self._data.offset is not None)
        return Table(
            f"{name} regression of {self._data.source.response}{offset}{loss}",
            self.names,
            columns | {"95% low": low, "95% high": high},
            self._notes(),
            max_rows=len(self.names),
        )


def require_fit(fit: object, argument: str = "fit") -> RegressionFit:
    """Check the type of an argument."""
    if not isinstance(fit, RegressionFit):
        raise TypeError(
            f"{argument} must be a RegressionFit, as fit_mm returns; got {type(fit).__name__}."
        )
    return fit


def require_scale(fit: RegressionFit, purpose: str) -> None:
    """Refuse an exact fit."""
    if fit.exact_fit:
        raise ValueError(
            f"{purpose} needs residuals that vary, but this is an exact fit: "
            f"{describe_exact_fit(fit._solution)}"
        )
