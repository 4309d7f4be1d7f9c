"""The result of every regression estimator."""

from dataclasses import dataclass, field
from textwrap import wrap
from typing import Literal

import numpy as np
import scipy

from robstat._support.dataset import Dataset
from robstat._support.lazy import cached_property
from robstat._support.options import check_choice, check_level, listing
from robstat._support.reports import Result, Table, number, read_only, summarize
from robstat._support.types import Data, Floats, Indices
from robstat.exceptions import RobstatWarning
from robstat.losses import Loss
from robstat.regression._solution import Estimator, Solution

__all__ = ["RegressionFit"]

OUTLIER_CUTOFF = 2.5


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Result):
    """A fitted linear model, with a private copy of its data and settings.

    Attributes
    ----------
    coef, stderr : ndarray
        The coefficients, the intercept first, and their standard errors.
    names : tuple of str
        The names of the coefficients.
    cov : ndarray
        Their covariance matrix.
    residuals, fitted, robustness_weights : ndarray
        One entry for each row used. A weight of 0 means that the row was ignored.
    rows : ndarray
        The positions, in your data, of the rows used.
    outliers : ndarray
        The positions, in your data, of the rows whose residual exceeds 2.5 scales.
    scale : float
        The estimate of the errors' standard deviation.
    objective : float
        The value that the estimator minimised.
    r2, r2_adjusted : float
        The share of variation explained, under the robustness weights.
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
    _solution: Solution = field(kw_only=True)
    _estimator: Estimator = field(kw_only=True)
    _covariance: str = field(kw_only=True)
    _working_cov: Floats = field(kw_only=True)
    _doubts: tuple[RobstatWarning, ...] = field(kw_only=True)

    @property
    def _data(self) -> Dataset:
        return self._solution.design.data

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

    def predict(self, X_new: Data) -> Floats:
        """Return the predictions for new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            The predictors, without an intercept column. Named columns are matched by name.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        >>> rs.fit_mm(*rs.datasets.load_xy("telef")).predict([74, 75]).round(2)
        array([2.9 , 3.01])
        """
        return self._solution.predict(self._data.new_predictors(X_new))

    def predict_interval(
        self,
        X_new: Data,
        kind: Literal["observation", "mean"] = "observation",
        level: float = 0.95,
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
        solution = self._solution
        X = self._data.new_predictors(X_new)
        rows = solution.design.working_rows(X)
        sizes = np.abs(rows).max(axis=1, initial=1.0)
        rows /= sizes[:, None]
        spread = sizes * np.sqrt(np.maximum(np.sum(rows @ self._working_cov * rows, axis=1), 0))
        if kind == "observation":
            spread = np.hypot(spread, solution.scale)
        slopes_unknown = np.isinf(self.stderr[self._data.intercept :])
        if self._data.intercept and np.isinf(self.stderr[0]):
            spread[:] = np.inf
        spread[X[:, slopes_unknown].any(axis=1)] = np.inf
        return self._around(solution.predict(X), solution.design.y_unit * spread, level)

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
        if data.n_given > self.n_obs:
            size += f" ({data.n_given - self.n_obs:,} left out)"
        if data.weights is not None:
            size += f" of total weight {data.n:g}"
        covariance = "cluster" if data.clusters is not None else self._covariance
        where = f", in row{'s' * (count > 1)} {listing(self.outliers, 15)}" if count else ""
        return [
            f"Scale {number(self.scale)}, R² {self.r2:.4f}, adjusted R² {self.r2_adjusted:.4f}",
            f"{size}, {self.df_resid:,.10g} degrees of freedom, {covariance} covariance",
            f"{count or 'No'} outlier{'s' * (count != 1)} beyond {OUTLIER_CUTOFF} scales{where}",
            *(line for doubt in self._doubts for line in wrap(f"Warning: {doubt}", 88)),
        ]

    def _table(self) -> Table:
        low, high = self.conf_int().T
        name = "Least squares" if self.method == "LS" else self.method
        loss = "" if self.method in ("LS", "LAD") or not self.loss else f", with {self.loss!r}"
        columns = {"coef": self.coef, "stderr": self.stderr, "t": self.tvalues, "p": self.pvalues}
        return Table(
            f"{name} regression of {self._data.response}{loss}",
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
            f"{purpose} needs residuals that vary, but this is an exact fit: its scale is 0. "
            "If ties are the cause, fit again with a lower breakdown."
        )
