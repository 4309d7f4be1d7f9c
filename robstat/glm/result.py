"""The result of `fit_glm`."""

import math
from dataclasses import dataclass, field
from textwrap import wrap
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from robstat._engine import Design, Solution
from robstat._input import list_rows, read_new_rows, row_labels
from robstat._util import (
    Data,
    Floats,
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
from robstat.glm._covariance import Information
from robstat.glm._estimator import GLMEstimator, GLMSolution
from robstat.glm._warnings import is_exact, overdispersion, warnings_about
from robstat.losses import SQUARED, Huber, Loss
from robstat.regression import OUTLIER_CUTOFF, solution_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["GLMFit"]


def _normal_intervals(center: Floats, stderr: Floats, level: float) -> Floats:
    half = scipy.special.ndtri((1 + check_level(level)) / 2) * stderr
    return np.stack([center - half, center + half], axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class GLMFit(Result):
    """A fitted generalized linear model, with a private copy of its data and settings.

    Attributes
    ----------
    coef, stderr, cov : ndarray
        The coefficients on the scale of the link, their standard errors and their covariance. They
        are NaN for a `dropped` column, and the last two unless the fit `converged`.
    names : tuple of str
        The names of the coefficients.
    fitted, linear_predictor : ndarray
        For each row used, the mean and its link. A binomial mean is the chance of the `event`.
    residuals, pearson_residuals : ndarray
        The response, as a share of any trials, less `fitted`; and that over its standard deviation.
    robustness_weights, leverage_weights : ndarray
        What each row counts for, given its residual, and given its predictors.
    rows : ndarray
        The positions, in your data, of the rows used.
    outliers : ndarray
        The positions of those whose Pearson residual exceeds 2.5. A rare event, or a count where
        the mean is near 0, is often among them by chance.
    dispersion, scale : float
        One over the Gamma shape, and its root. They are 1 in the other families.
    deviance : float
        The classical deviance at these coefficients, to which outliers add much.
    n_obs : int
        The number of rows used.
    df_resid : float
        The number of rows, or the sum of their weights, less the number of coefficients.
    method, family, link : str
        ``"Mqle"``, and the model.
    loss : Loss
        Huber's, with the constant c.
    event : object
        The label whose chance is modelled, for a yes-or-no response; otherwise None.
    n_iter : int
        The steps taken from the start.
    converged : bool
        False if the iteration limit was reached, or the fit is `separated`.
    separated : bool
        True if the coefficients run off to infinity.
    overdispersed : bool
        True if the regular rows vary clearly more than the family allows.
    exact_fit : bool
        True if a Gamma fit passes through most rows.
    dropped : tuple of str
        The columns that ``collinear="drop"`` left out.

    Examples
    --------
    >>> fit = rs.fit_glm("Class ~ Duration", rs.datasets.load("german"), family="binomial")
    >>> fit.event, fit.predict({"Duration": [6, 36]}).round(2)
    ('Good', array([0.81, 0.58]))
    """

    coef: Floats
    names: tuple[str, ...]
    stderr: Floats
    cov: Floats
    fitted: Floats
    linear_predictor: Floats
    residuals: Floats
    pearson_residuals: Floats
    robustness_weights: Floats
    leverage_weights: Floats
    rows: Indices
    outliers: Indices
    dispersion: float
    scale: float
    deviance: float
    n_obs: int
    df_resid: float
    method: str
    family: str
    link: str
    loss: Loss
    event: Any
    n_iter: int
    converged: bool
    separated: bool
    overdispersed: bool
    exact_fit: bool
    dropped: tuple[str, ...]
    _information: Information = field(kw_only=True)
    _warnings: tuple[RobstatWarning, ...] = field(kw_only=True)

    @property
    def _solution(self) -> GLMSolution:
        return self._information.solution

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._solution.data.source.index, self.outliers))

    @cached_property
    def tvalues(self) -> Floats:
        """The coefficients over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return read_only(self.coef / self.stderr)

    @cached_property
    def pvalues(self) -> Floats:
        """Two-sided p-values, from the normal distribution."""
        return read_only(np.asarray(2 * scipy.special.ndtr(-np.abs(self.tvalues))))

    def conf_int(self, level: float = 0.95) -> Floats:
        """Return normal intervals for the coefficients.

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
        >>> fit = rs.fit_glm("Class ~ Duration", rs.datasets.load("german"), family="binomial")
        >>> np.exp(fit.conf_int()[1]).round(2)  # The odds ratio for a month.
        array([0.95, 0.98])
        """
        return _normal_intervals(self.coef, self.stderr, level)

    def predict(
        self, X_new: Data, kind: Literal["mean", "link"] = "mean", *, offset: Data = None
    ) -> Floats:
        """Return the means of new rows, or their linear predictors.

        Parameters
        ----------
        X_new : array_like or data frame
            The predictors. Named columns are matched by name. One row may be a series or a dict.
        kind : {"mean", "link"}
            A binomial mean is the chance of the event in one trial.
        offset : array_like, optional
            The offsets of the new rows, if the fit was given its own as values.

        Returns
        -------
        ndarray
            One value for each row.

        Examples
        --------
        >>> fit = rs.fit_glm("Amount ~ Duration", rs.datasets.load("german"), family="gamma")
        >>> fit.predict({"Duration": 24}).round(-2)
        array([3300.])
        """
        check_choice("kind", kind, ("mean", "link"))
        new = read_new_rows(self._solution.data, X_new, offset)
        eta = self._solution.predict(new.X) + new.offset
        return eta if kind == "link" else self._solution.family.mean(eta)

    def predict_interval(
        self,
        X_new: Data,
        kind: Literal["mean", "link"] = "mean",
        level: float = 0.95,
        *,
        offset: Data = None,
    ) -> Floats:
        """Return intervals for the means of new rows, or for their linear predictors.

        Parameters
        ----------
        X_new, kind, offset
            As for `predict`.
        level : float
            The confidence level.

        Returns
        -------
        ndarray
            One row of ``(low, high)`` for each new row.

        Examples
        --------
        >>> fit = rs.fit_glm("Class ~ Duration", rs.datasets.load("german"), family="binomial")
        >>> fit.predict_interval({"Duration": 6}).round(2)
        array([[0.77, 0.85]])
        """
        check_choice("kind", kind, ("mean", "link"))
        solution = self._solution
        new = read_new_rows(solution.data, X_new, offset)
        rows = solution.design.working_rows(new.X)
        sizes = np.abs(rows).max(axis=1, initial=1.0)
        rows /= sizes[:, None]
        variances = np.maximum(np.sum(rows @ self._information.covariance * rows, axis=1), 0)
        ends = _normal_intervals(
            solution.predict(new.X) + new.offset, sizes * variances**0.5, level
        )
        return ends if kind == "link" else solution.family.mean(ends)

    def augment(self) -> "pd.DataFrame":
        """Return what the fit says of each row used, on the index of your data.

        Returns
        -------
        pandas.DataFrame
            The columns ``fitted``, ``residual``, ``standardized_residual``, which is Pearson's,
            ``robustness_weight``, ``leverage_weight`` and ``outlier``.

        Examples
        --------
        >>> rs.fit_glm(*rs.datasets.load_xy("foodstamp"), family="binomial").augment().shape
        (150, 6)
        """
        pandas, index = require("pandas", "pandas", "augment()"), self._solution.data.source.index
        columns = {
            "fitted": self.fitted,
            "residual": self.residuals,
            "standardized_residual": self.pearson_residuals,
            "robustness_weight": self.robustness_weights,
            "leverage_weight": self.leverage_weights,
            "outlier": np.isin(self.rows, self.outliers),
        }
        labels = self.rows.copy() if index is None else index[self.rows]
        frame: pd.DataFrame = pandas.DataFrame(columns, index=labels, copy=True)
        return frame

    def summary(self) -> str:
        """Return the coefficients, their tests, the event, and the rows that count for less.

        Returns
        -------
        str
            A table, which Jupyter renders as HTML.

        Examples
        --------
        >>> carrots = rs.datasets.load("carrots")
        >>> formula = "success ~ logdose + B2 + B3"
        >>> print(rs.fit_glm(formula, carrots, family="binomial", trials="total").summary())
        Mqle logistic regression of success, with c = 1.345
        <BLANKLINE>
                      coef  stderr       z          p  95% low  95% high
        Intercept    2.429  0.6850   3.546  0.0003907    1.087     3.772
        logdose     -2.052  0.3646  -5.630  1.802e-08   -2.767    -1.338
        B2          0.1986  0.2092  0.9494     0.3424  -0.2114    0.6085
        B3         -0.4992  0.2386  -2.093    0.03639  -0.9669  -0.03163
        <BLANKLINE>
        24 rows, 900 trials, deviance 41.44, model covariance
        1 Pearson residual beyond 2.5, in row 13
        """
        return summarize(self._table())

    def _notes(self) -> list[str]:
        data, count = self._solution.data, len(self.outliers)
        source, index = data.source, data.source.index
        size = source.describe_size(self.n_obs)
        size += f" of total weight {data.n:g}" * (data.weights is not None)
        if data.trials is not None:
            size += f", {np.average(data.trials, weights=data.weights) * data.n:,.0f} trials"
        covariance = self._information.kind if data.clusters is None else "cluster"
        remarks = [f"{size}, deviance {number(self.deviance)}, {covariance} covariance"]
        if source.outcomes is not None:
            other = source.outcomes[0]
            remarks.append(f"The event is {source.response} = {self.event!r}, against {other!r}")
        remarks += [f"Dispersion {number(self.dispersion)}"] * self._solution.family.has_shape
        where = source.in_rows(self.outliers)
        remarks.append(
            f"{count or 'No'} Pearson residual{'s' * (count != 1)} beyond {OUTLIER_CUTOFF}{where}"
        )
        if len(far := self.rows[self.leverage_weights == 0]):
            rows = f"{len(far)} row{'s' * (len(far) > 1)}"
            remarks.append(f"{rows} with a leverage weight of 0: {list_rows(index, far)}")
        remarks += [f"Dropped as collinear: {listing(self.dropped)}"] * bool(self.dropped)
        remarks += [f"Warning: {warning}" for warning in self._warnings]
        return [line for remark in remarks for line in wrap(remark, 100)]

    def _table(self) -> Table:
        solution, (low, high) = self._solution, self.conf_int().T
        columns = {"coef": self.coef, "stderr": self.stderr, "z": self.tvalues, "p": self.pvalues}
        title = f"{solution.family.title} regression of {solution.data.source.response}"
        title += " with an offset" * (solution.data.offset is not None)
        return Table(
            f"Mqle {title}, with c = {solution.equations.c:g}",
            self.names,
            columns | {"95% low": low, "95% high": high},
            self._notes(),
            max_rows=len(self.names),
        )


def assemble_glm(solution: GLMSolution, covariance: str) -> GLMFit:
    """Add the inference to a solution. Its warnings are stored, not raised."""
    design, data, c, used = (
        solution.design,
        solution.data,
        solution.equations.c,
        slice(solution.data.n_rows),
    )
    information, (matrix, units) = Information(solution, covariance), design.to_user
    product = matrix @ information.covariance @ matrix.T
    with np.errstate(over="ignore"):
        stderr = units * np.sqrt(np.maximum(product.diagonal(), 0))
        cov = (product + product.T) * (units / 2) * units[:, None]
    fitted, r, excess = solution.fitted(), solution.terms.at.r[used], overdispersion(solution)
    trials = 1.0 if data.trials is None else data.trials
    dispersion = 1 / float(solution.size) if solution.family.has_shape else 1.0
    return GLMFit(
        coef=data.with_gaps(design.coef(solution.beta)),
        names=data.all_names,
        stderr=data.with_gaps(stderr),
        cov=data.with_gaps(data.with_gaps(cov).T).T,
        fitted=fitted,
        linear_predictor=solution.predict(data.X) + (0 if data.offset is None else data.offset),
        residuals=data.y / trials - fitted,
        pearson_residuals=r.copy(),
        robustness_weights=np.ones(len(r)) if c == math.inf else c / np.maximum(np.abs(r), c),
        leverage_weights=solution.equations.leverage_weights[used].copy(),
        rows=data.rows,
        outliers=data.rows[np.abs(r) > OUTLIER_CUTOFF],
        dispersion=dispersion,
        scale=math.sqrt(dispersion),
        deviance=float(design.freq[used] @ solution.family.deviances(data.y, fitted, trials)),
        n_obs=data.n_rows,
        df_resid=int(data.df_resid) if data.df_resid.is_integer() else data.df_resid,
        method=solution.estimator.name,
        family=solution.family.name,
        link=solution.family.link,
        loss=SQUARED if c == math.inf else Huber(c),
        event=None if data.source.outcomes is None else data.source.outcomes[1],
        n_iter=solution.n_iter,
        converged=solution.converged,
        separated=solution.ran_off,
        overdispersed=excess is not None,
        exact_fit=is_exact(solution),
        dropped=() if data.dropped is None else data.dropped.names,
        _information=information,
        _warnings=warnings_about(solution, covariance, excess),
    )


def run_glm(estimator: GLMEstimator, design: Design, covariance: str) -> GLMFit:
    """Fit the design, and warn of whatever is doubtful."""
    fit = assemble_glm(estimator(design), covariance)
    for warning in fit._warnings:
        warn(warning)
    return fit


def information_of(fit: GLMFit, purpose: str) -> Information:
    """What stands behind a fit, which must be a finite one for this purpose."""
    if not fit.converged:
        raise ValueError(f"{purpose} needs a fit that has converged. {fit._warnings[0]}")
    return fit._information


def any_solution(fit: object, argument: str = "fit") -> Solution | GLMSolution:
    """What stands behind a fit of either kind."""
    return fit._solution if isinstance(fit, GLMFit) else solution_of(fit, argument)
