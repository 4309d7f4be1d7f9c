"""The result of every regression estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from robstat._engine import Design, Estimator, Leverage, Solution
from robstat._input import Dataset, read_new_rows, row_labels
from robstat._util import (
    Data,
    Floats,
    FrozenMapping,
    Indices,
    Result,
    Table,
    cached_property,
    check_choice,
    check_level,
    listing,
    number,
    read_only,
    require,
    summarize,
    warn,
)
from robstat.exceptions import RobstatWarning
from robstat.losses import Loss, Squared
from robstat.regression._figures import OUTLIER_CUTOFF, figures_of, user_deviations
from robstat.regression._warnings import describe_levels

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["RegressionFit"]


def t_intervals(center: Floats, stderr: Floats, df: Floats | float, level: float) -> Floats:
    """Student's quantile passes every bound as the degrees of freedom fall to 0."""
    few = np.less(df, 0.01)
    with np.errstate(over="ignore"):
        half = scipy.special.stdtrit(np.where(few, 1, df), (1 + check_level(level)) / 2) * stderr
    half = np.where(few, np.inf, half)
    return np.stack([center - half, center + half], axis=-1)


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
        first multiplied by the root of its precision weight. For a quantile other than 0.5, it is
        measured from the median residual, as it is for the scale and the robustness weights.
    scale : float
        The estimate of the errors' standard deviation, at a precision weight of 1.
    objective : float
        The value that the estimator minimised.
    r2, r2_adjusted : float
        The share of variation explained, under the robustness weights. Huber's loss and LAD leave
        outliers some weight, so with 10% of them their R² can fall from 0.96 to 0.6. For
        `fit_quantile` it is the share of the objective that the predictors remove.
    n_obs : int
        The number of rows used.
    df_resid : float
        The number of rows, or the sum of their weights, less the coefficients and absorbed levels.
    method : str
        ``"MM"``, ``"SMDM"``, ``"S"``, ``"tau"``, ``"M"``, ``"LAD"``, ``"LTS"``, ``"LMS"``,
        ``"LS"`` or ``"quantile"``.
    loss : Loss or None
        The tuned loss; None for LTS, LMS and `fit_quantile`.
    n_iter : int
        The steps taken in the last stage.
    converged : bool
        False if an iteration limit was reached.
    exact_fit : bool
        True if so many rows lie exactly on the fit that their scale is 0.
    fragile : tuple of str
        The coefficients that rest on too few rows or clusters for their errors to be trusted.
        That includes each whose interval is under half as wide as with ``covariance="hc2"``.
    dropped : tuple of str
        The columns that ``collinear="drop"`` left out.
    quantile : float or None
        The level of a quantile fit, which is 0.5 for LAD; None for the other estimators.
    n_zero_densities : int or None
        For such a fit, unless it is exact, the rows whose density is taken as 0 in the covariance,
        because the fits at two nearby levels meet or cross there.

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
    quantile: float | None = field(default=None, kw_only=True)
    n_zero_densities: int | None = field(default=None, kw_only=True)
    _solution: Solution = field(kw_only=True)
    _covariance: str = field(kw_only=True)
    _working_cov: Floats = field(kw_only=True)
    _own_df: Floats | None = field(kw_only=True)
    _warnings: tuple[RobstatWarning, ...] = field(kw_only=True)

    @property
    def _data(self) -> Dataset:
        return self._solution.data

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._data.source.index, self.outliers))

    @cached_property
    def effects(self) -> Mapping[Any, float] | None:
        """The intercept of each absorbed level that has a row; None without ``absorb``."""
        data = self._data
        if data.levels is None:
            return None
        present = np.flatnonzero(data.level_sizes)
        values = self._solution.predict(np.zeros((1, data.p)), present)
        return FrozenMapping(
            zip(data.source.absorbed[present].tolist(), values.tolist(), strict=True)
        )

    @cached_property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom: its own under HC2, and otherwise `df_resid`."""
        own = np.full(self._data.p, float(self.df_resid)) if self._own_df is None else self._own_df
        return read_only(self._data.with_gaps(own))

    @cached_property
    def tvalues(self) -> Floats:
        """The coefficients over their standard errors; NaN where those are 0."""
        ratios = np.full(len(self.coef), np.nan)
        np.divide(self.coef, self.stderr, out=ratios, where=self.stderr > 0)
        return read_only(ratios)

    @cached_property
    def pvalues(self) -> Floats:
        """Two-sided p-values, from Student's t with `df` degrees of freedom."""
        tail = scipy.special.stdtr(np.where(self.df > 0, self.df, np.nan), -np.abs(self.tvalues))
        return read_only(np.asarray(2 * tail, np.float64))

    @cached_property
    def initial(self) -> "RegressionFit | None":
        """The S fit behind MM, the MM fit behind SMDM, the raw fit behind LTS and LMS, or None."""
        solution = self._solution.initial
        return None if solution is None else assemble(solution, self._covariance)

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
        return t_intervals(self.coef, self.stderr, self.df, level)

    def predict(self, X_new: Data, *, offset: Data = None, absorb: Data = None) -> Floats:
        """Return the predictions for new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            The predictors, without an intercept column. Named columns are matched by name. One row
            may be a series or a dict.
        offset : array_like, optional
            The offsets of the new rows, if the fit was given its own as values.
        absorb : array_like, optional
            Their levels, if the fit absorbs a factor. If it took that from a column, that column of
            `X_new` is the default.

        Returns
        -------
        ndarray
            One prediction for each row.

        Examples
        --------
        >>> rs.fit_mm(*rs.datasets.load_xy("telef")).predict([74, 75]).round(2)
        array([2.9 , 3.01])
        """
        new = read_new_rows(self._data, X_new, offset, absorb=absorb)
        return self._solution.predict(new.X, new.levels) + new.offset

    def predict_interval(
        self,
        X_new: Data,
        kind: Literal["observation", "mean"] = "observation",
        level: float = 0.95,
        *,
        offset: Data = None,
        precision_weights: Data = None,
        absorb: Data = None,
    ) -> Floats:
        """Return intervals for new observations, or for their means.

        Parameters
        ----------
        X_new : array_like or data frame
            As for `predict`.
        kind : {"observation", "mean"}
            An observation has variance ``x' cov x + scale**2``, and is taken not to be an
            outlier. A mean lacks the second term. A fit of a quantile other than 0.5 has only
            ``"mean"``, which gives an interval for that quantile.
        level : float
            The confidence level.
        offset : array_like, optional
            As for `predict`.
        precision_weights : array_like, optional
            Those of the new observations, which divide ``scale**2``. If the fit took its own from
            a column, that column of `X_new` is the default.
        absorb : array_like, optional
            As for `predict`.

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
        if kind == "observation":
            cure = (
                "Predict from two quantile fits, such as those at 0.025 and 0.975, or pass "
                "kind='mean' for an interval around this quantile."
            )
            require_central(self, "An interval for an observation", cure)
        new = read_new_rows(data, X_new, offset, precision_weights, kind == "observation", absorb)
        rows = solution.design.working_rows(new.X, new.levels)
        sizes = np.abs(rows).max(axis=1, initial=1.0)
        rows /= sizes[:, None]
        spread = sizes * np.sqrt(np.maximum(np.sum(rows @ self._working_cov * rows, axis=1), 0))
        spread *= solution.design.unit[-1]
        df: Floats | float = self.df_resid
        if self._own_df is not None:
            df = Leverage.of(solution).degrees_of_freedom(rows)
        if kind == "observation" or new.levels is not None:
            variance = (kind == "observation") / new.precision  # In squared scales.
            if new.levels is not None:  # An effect is the location of its level's residuals.
                mass = Leverage.of(solution).level_mass[new.levels] * data.source.precision_unit**2
                variance += 1 / np.maximum(solution.score.efficiency * mass, 1e-300)
            own, spread = spread, np.hypot(spread, self.scale * np.sqrt(variance))
            if self._own_df is not None:  # Satterthwaite's rule for a sum of two variances.
                share = (own / spread) ** 2
                df = df / (share**2 + (1 - share) ** 2 * df / self.df_resid)
        unknown = np.isinf(self.stderr[data.estimated])
        if data.intercept and unknown[0]:
            spread[:] = np.inf
        spread[new.X[:, unknown[data.intercept :]].any(axis=1)] = np.inf
        return t_intervals(solution.predict(new.X, new.levels) + new.offset, spread, df, level)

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
            "standardized_residual": standardized_residuals(self),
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
        solution, data, count = self._solution, self._data, len(self.outliers)
        size = data.source.describe_size(self.n_obs)
        if data.weights is not None:
            size += f" of total weight {data.n:g}"
        covariance = self._covariance
        if data.clusters is not None:
            covariance = "cluster" if covariance == "sandwich" else f"cluster {covariance}"
        if data.precision is not None:
            size += ", with precision weights"
        outliers = f"{count or 'No'} outlier{'s' * (count != 1)} beyond {OUTLIER_CUTOFF} scales"
        outliers += " from the median residual" * (not solution.estimator.is_central)
        remarks = [outliers + data.source.in_rows(self.outliers)]
        if self.n_zero_densities:
            remarks.append(
                f"The density is taken as 0 in {self.n_zero_densities:,} of the rows, where the "
                "fits at two nearby levels meet or cross"
            )
        remarks += [describe_levels(solution)] if data.levels is not None else []
        remarks += [f"Dropped as collinear: {listing(self.dropped)}"] * bool(self.dropped)
        if count and not (solution.score._redescends or isinstance(solution.score, Squared)):
            remarks.append("The outliers keep some weight under this loss, and lower R²")
        if solution.estimator.has_narrow_intervals and not self.exact_fit:
            remarks.append(
                "These intervals are too narrow. For ones that hold their level, use fit_mm, or "
                "robust_bootstrap(fit, refit=True).conf_int(method='percentile')"
            )
        remarks += [f"Warning: {warning}" for warning in self._warnings]
        return [
            f"Scale {number(self.scale)}, R² {self.r2:.4f}, adjusted R² {self.r2_adjusted:.4f}",
            f"{size}, {self.df_resid:,.10g} degrees of freedom, {covariance} covariance",
            *(line for remark in remarks for line in wrap(remark, 100)),
        ]

    def _table(self) -> Table:
        low, high = self.conf_int().T
        columns = {"coef": self.coef, "stderr": self.stderr, "t": self.tvalues}
        columns |= (
            {"p": self.pvalues} if self._own_df is None else {"df": self.df, "p": self.pvalues}
        )
        offset = " with an offset" * (self._data.offset is not None)
        return Table(
            self._solution.estimator.title(self._data.source.response + offset, self.loss),
            self.names,
            columns | {"95% low": low, "95% high": high},
            self._notes(),
            max_rows=len(self.names),
        )


def assemble(solution: Solution, covariance: str) -> RegressionFit:
    """Add the inference to a solution. Its warnings are stored, not raised."""
    return RegressionFit(**figures_of(solution, covariance))


def run(estimator: Estimator, design: Design, covariance: str = "sandwich") -> RegressionFit:
    """Fit the design, and warn of whatever is doubtful."""
    fit = assemble(estimator(design), covariance)
    for warning in fit._warnings:
        warn(warning)
    return fit


def solution_of(fit: object, argument: str = "fit") -> Solution:
    """What stands behind a fit: its data, its estimator and its working coefficients."""
    if not isinstance(fit, RegressionFit):
        raise TypeError(
            f"{argument} must be a RegressionFit, as fit_mm returns; got {type(fit).__name__}."
        )
    return fit._solution


def require_central(fit: object, purpose: str, cure: str) -> Solution:
    """The solution of a fit, unless that is of a quantile other than the median."""
    solution = solution_of(fit)
    if not solution.estimator.is_central:
        raise ValueError(
            f"{purpose} needs a fit of the centre of the response, but this one is of its "
            f"{solution.estimator.quantile} quantile. {cure}"
        )
    return solution


def covariance_kind(fit: RegressionFit) -> str:
    """Its ``covariance`` argument."""
    return fit._covariance


def working_covariance(fit: RegressionFit) -> Floats:
    """The covariance of the working coefficients."""
    return fit._working_cov


def standardized_residuals(fit: RegressionFit) -> Floats:
    """The residuals over their own scales; infinite for the rows off an exact fit."""
    with np.errstate(divide="ignore", over="ignore"):
        scaled = user_deviations(fit._solution, fit.residuals)
        return np.divide(scaled, fit.scale, np.zeros(fit.n_obs), where=scaled != 0)
