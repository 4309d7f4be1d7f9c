"""The result of every estimator of scatter."""

from dataclasses import dataclass, field
from textwrap import wrap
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
    listing,
    number,
    read_only,
    summarize,
    warn,
)
from robstat.exceptions import ConvergenceWarning, ExactFitWarning, FewRowsWarning, RobstatWarning
from robstat.multivariate._geometry import Flat
from robstat.multivariate._outlier_test import OutlierTest
from robstat.multivariate._scatter import Scatter

__all__ = ["ScatterFit"]

OUTLIER_LEVEL = 0.025
_ROWS_PER_COLUMN = 5
_MOST_CORRELATIONS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class ScatterFit(Result):
    """A robust centre and covariance matrix, and the rows that lie far from them.

    Attributes
    ----------
    center : ndarray
        The location of each column.
    cov, correlation : ndarray
        The scatter, which for normal data estimates the covariance matrix, and its correlations.
    names : tuple of str
        The names of the columns.
    distances : ndarray
        The Mahalanobis distance, not squared, of each row used.
    robustness_weights : ndarray
        The weight of each of them. A weight of 0 means that the row was ignored.
    rows : ndarray
        Their positions in your data.
    objective : float
        For the MCD, the log determinant of the best subset's covariance; for S, that of `cov`; for
        MM, the sum of the loss. OGK minimises nothing, and has NaN.
    method : str
        ``"MCD"``, ``"S"``, ``"MM"`` or ``"OGK"``; or ``"raw MCD"``.
    n_obs, n_iter : int
        The number of rows used, and of steps in the last stage.
    converged : bool
        False if an iteration limit was reached.
    few_rows : bool
        True with under five rows for each column, where the fit and its p-values are unsteady.
    exact_fit : bool
        True if so many rows lie on a hyperplane that the scatter is singular. The fit is then
        their mean and covariance, and every other row is infinitely far.
    hyperplane : ndarray or None
        For an exact fit, the vector ``(*a, b)`` such that ``a @ x == b`` on that plane.

    Examples
    --------
    >>> fit = rs.scatter_mcd(rs.datasets.load("hbk")[["X1", "X2", "X3"]])
    >>> fit.center.round(2)
    array([1.56, 1.8 , 1.66])
    >>> fit.outliers
    array([ 0,  1,  2,  3,  4,  5,  6,  7,  8,  9, 10, 11, 12, 13])
    """

    center: Floats
    cov: Floats
    correlation: Floats
    names: tuple[str, ...]
    distances: Floats
    robustness_weights: Floats
    rows: Indices
    objective: float
    method: str
    n_obs: int
    n_iter: int
    converged: bool
    few_rows: bool
    exact_fit: bool
    hyperplane: Floats | None
    _scatter: Scatter = field(kw_only=True)
    _spreads: Floats = field(kw_only=True)

    @cached_property
    def _test(self) -> OutlierTest:
        return OutlierTest.of(self._scatter)

    @cached_property
    def pvalues(self) -> Floats:
        """For each row used, the chance that a row of normal data lies as far out.

        They follow Cerioli (2010), and not the chi-squared distribution of the squared `distances`,
        which flags far too many rows unless there are hundreds for each column.
        """
        test = self._test
        return read_only(test.pvalues(test.geometry.distances[: self.n_obs], test.kept))

    @cached_property
    def global_pvalue(self) -> float:
        """The p-value of the test that no row at all is an outlier, from the smallest of them."""
        with np.errstate(divide="ignore"):
            return float(-np.expm1(self._scatter.data.n * np.log1p(-self.pvalues.min())))

    @cached_property
    def outliers(self) -> Indices:
        """The positions, in your data, of the rows with a p-value under 0.025."""
        return read_only(self.rows[self.pvalues < OUTLIER_LEVEL])

    @cached_property
    def outlier_labels(self) -> NDArray[Any]:
        """The index labels of `outliers`; their positions if the data had no index."""
        return read_only(row_labels(self._scatter.data.source.index, self.outliers))

    @cached_property
    def initial(self) -> "ScatterFit | None":
        """The raw MCD behind the reweighted one, the S fit behind MM, or None."""
        initial = self._scatter.initial
        return None if initial is None else assemble(initial)

    def distance(self, X_new: Data) -> Floats:
        """Return the Mahalanobis distances, not squared, of new rows.

        Parameters
        ----------
        X_new : array_like or data frame
            Named columns are matched by name. One row may be a series or a dict.

        Returns
        -------
        ndarray
            One for each row.

        Examples
        --------
        >>> rs.scatter_mcd(rs.datasets.load_xy("hbk")[0]).distance([[2, 2, 2], [9, 2, 2]]).round(1)
        array([0.5, 6.8])
        """
        return self._scatter.geometry.distances_of(read_new_rows(self._scatter.data, X_new).X)

    def summary(self) -> str:
        """Return the centre, the spreads and correlations, and the outlying rows.

        Returns
        -------
        str
            A table, which Jupyter renders as HTML.

        Examples
        --------
        >>> print(rs.scatter_mcd(rs.datasets.load("starsCYG")).summary())
        MCD location and scatter
        <BLANKLINE>
                   center   scale  cor log.Te  cor log.light
        log.Te      4.409  0.1141       1.000         0.6548
        log.light   4.949  0.5200      0.6548          1.000
        <BLANKLINE>
        47 rows; the test that none is an outlier has p = 3.134e-12
        7 outliers at the 2.5% level, in rows 6, 8, 10, 13, 19, 29, 33
        """
        return summarize(self._table())

    def _notes(self) -> list[str]:
        source, count = self._scatter.data.source, len(self.outliers)
        remarks = [
            f"{source.describe_size(self.n_obs)}; the test that none is an outlier has "
            f"p = {number(self.global_pvalue)}",
            f"{count or 'No'} outlier{'s' * (count != 1)} at the {OUTLIER_LEVEL:.1%} level"
            + source.in_rows(self.outliers),
            *(f"Warning: {warning}" for warning in _warnings(self)),
        ]
        return [line for remark in remarks for line in wrap(remark, 100)]

    def _columns(self, correlations: bool) -> dict[str, Floats]:
        pairs = zip(self.names, self.correlation, strict=True) if correlations else ()
        shown = {f"cor {name}": column for name, column in pairs}
        return {"center": self.center, "scale": self._spreads} | shown

    def _table(self) -> Table:
        columns = self._columns(1 < len(self.names) <= _MOST_CORRELATIONS_SHOWN)
        title = f"{self.method[0].upper()}{self.method[1:]} location and scatter"
        return Table(title, self.names, columns, self._notes())

    def _frame_table(self) -> Table:
        return Table("", self.names, self._columns(True))


def _describe_plane(fit: ScatterFit, flat: Flat) -> str:
    k = len(fit.names)
    if fit._scatter.design.freq[: fit.n_obs] @ flat.on_plane <= k:
        return (
            f"Exact fit: the rows are too few for the {fit.method} scatter. It keeps no more than "
            f"{k}, and any {k} lie on a hyperplane. Use scatter_mcd, fewer columns, or pca."
        )
    *normal, constant = flat.equation.tolist()
    names = [name for name, entry in zip(fit.names, normal, strict=True) if entry]
    count = np.count_nonzero(flat.on_plane)
    everywhere = count == fit.n_obs
    cause = (
        f"column {names[0]!r} is {constant:g}"
        if len(names) == 1
        else f"columns {listing(names, 6)} are linearly dependent"
    )
    inner = flat.within.design.data.dropped
    redundant = inner.names if everywhere and inner is not None else names[-1:]
    cure = f"Drop {listing(redundant, 6)}"
    off = float(fit._scatter.design.freq[: fit.n_obs] @ ~flat.on_plane) / fit._scatter.data.n
    if not everywhere and fit.method == "MCD":
        cure += ", or pass h=1.0, which keeps all the rows at first"
    elif not everywhere and fit.method in ("S", "MM"):
        cure += f", or try breakdown={off / 2:.1g}"
    return (
        f"Exact fit: in {count} of the {fit.n_obs} rows {cause}, so the scatter is singular. "
        + (
            "It is the classical one, and resists no outlier. "
            if everywhere
            else "The other rows are infinitely far. "
        )
        + f"{cure}."
    )


def _warnings(fit: ScatterFit) -> list[RobstatWarning]:
    found: list[RobstatWarning] = []
    if isinstance(geometry := fit._scatter.geometry, Flat):
        found.append(ExactFitWarning(_describe_plane(fit, geometry)))
    if fit.few_rows:
        message = (
            f"{fit.n_obs} rows are few for {len(fit.names)} columns: with under five for each, the "
            "scatter is unsteady and its p-values are rough. Use fewer columns, or pca."
        )
        found.append(FewRowsWarning(message))
    if not fit.converged:
        message = (
            f"The {fit.method} scatter did not converge; the result is its last iterate. Raise "
            "max_iter, or tol."
        )
        found.append(ConvergenceWarning(message))
    return found


def assemble(scatter: Scatter) -> ScatterFit:
    """The public result, with no warnings raised."""
    geometry, data, root = scatter.geometry, scatter.data, scatter.geometry.root
    sizes = np.abs(root).max(axis=1, initial=np.finfo(float).tiny)
    spreads = sizes * np.linalg.norm(root / sizes[:, None], axis=1)
    with np.errstate(over="ignore", invalid="ignore"):  # A constant column has no correlations.
        standard, cov = root / spreads[:, None], root @ root.T
    correlation = np.clip(standard @ standard.T, -1, 1)
    np.fill_diagonal(correlation, 1)
    return ScatterFit(
        center=geometry.center,
        cov=cov,
        correlation=correlation,
        names=data.predictors,
        distances=geometry.distances[: data.n_rows].copy(),
        robustness_weights=scatter.weights[: data.n_rows].copy(),
        rows=data.rows,
        objective=scatter.objective,
        method=scatter.method,
        n_obs=data.n_rows,
        n_iter=scatter.n_iter,
        converged=scatter.converged,
        few_rows=data.n < _ROWS_PER_COLUMN * len(data.predictors),
        exact_fit=scatter.is_exact,
        hyperplane=geometry.equation if isinstance(geometry, Flat) else None,
        _scatter=scatter,
        _spreads=spreads,
    )


def with_warnings(scatter: Scatter) -> ScatterFit:
    """The public result, once its warnings have been raised."""
    fit = assemble(scatter)
    for warning in _warnings(fit):
        warn(warning)
    return fit


def scatter_of(fit: object, argument: str = "scatter") -> Scatter:
    """What stands behind a fit."""
    if not isinstance(fit, ScatterFit):
        raise TypeError(
            f"{argument} must be a ScatterFit, as scatter_mcd returns; got {type(fit).__name__}."
        )
    return fit._scatter


def outlier_test_of(fit: ScatterFit) -> OutlierTest:
    """What stands behind its p-values."""
    return fit._test
