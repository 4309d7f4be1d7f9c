"""Competing fits over a scatter."""

from collections.abc import Mapping

import numpy as np

from robstat._input import Dataset
from robstat._util import Floats, listing, shared_docs
from robstat.plot._canvas import Axes, named, one_axes, position
from robstat.plot._style import legend, line, points, text
from robstat.regression import RegressionFit, solution_of


def _curve(fit: RegressionFit, name: str | None, x: Floats) -> tuple[Floats, Floats]:
    """The fit along one predictor, whose values in the scatter are ``x``."""
    data, ends = solution_of(fit).data, np.array([x.min(), x.max()])
    rows = np.tile(np.median(data.X, axis=0), (2, 1))
    if name in data.predictors:
        j = data.predictors.index(name)
        if _is_curve_in(data, j):
            order = np.argsort(data.X[:, j])
            return data.X[order, j], solution_of(fit).predict(data.X[order])
        rows[:, j] = ends
    return ends, solution_of(fit).predict(rows)


def _is_curve_in(data: Dataset, j: int) -> bool:
    """Whether the other columns are polynomials in column j, and so cannot be held fixed."""
    x, others = data.X[:, j], np.delete(data.X, j, axis=1)
    degree = len(data.predictors) + 1
    if others.size == 0 or len(np.unique(x)) <= degree + 1:
        return False
    basis = np.polynomial.chebyshev.chebvander(2 * (x - x.min()) / np.ptp(x) - 1, degree)
    gaps = others - basis @ np.linalg.lstsq(basis, others)[0]
    return bool((np.abs(gaps).max(axis=0) <= 1e-8 * np.ptp(others, axis=0)).all())


@shared_docs
def fits(
    fits: Mapping[str, RegressionFit] | RegressionFit,
    *,
    predictor: int | str = 0,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot competing fits over a scatter of the response against one predictor.

    The other predictors are held at their medians, unless they are powers of this one. The scatter
    is the data of the first fit with the most predictors; with none, it is against the row number.

    Parameters
    ----------
    fits : dict or RegressionFit
        Labels, and fits to the same response.
    predictor : int or str
        The column on the horizontal axis.
    $one_axes

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("starsCYG")
    >>> ax = rs.plot.fits({"MM": rs.fit_mm(X, y), "Least squares": rs.fit_ls(X, y)})
    >>> ax.get_legend_handles_labels()[1]
    ['MM', 'Least squares']
    """
    models = named(fits, RegressionFit, "fits")
    data = max(
        (solution_of(fit).data for fit in models.values()), key=lambda each: len(each.predictors)
    )
    for label, fit in models.items():
        if solution_of(fit).data.predictors and not set(solution_of(fit).data.predictors) & set(
            data.predictors
        ):
            raise ValueError(
                f"fits[{label!r}] has none of the predictors {listing(data.predictors)}, so it "
                "cannot be drawn over them. Make the fits on columns with the same names."
            )
    name, x = None, data.rows.astype(np.float64)
    if data.predictors:
        j = position(predictor, data.predictors, "predictor")
        name, x = data.predictors[j], data.X[:, j]
    ax = one_axes(ax)
    points(ax, x, data.target, markerfacecolor="none")
    for k, (label, fit) in enumerate(models.items()):
        ax.plot(*_curve(fit, name, x), label=text(label or fit.method), linewidth=2, **line(k))
    response = data.source.response + " less the offset" * (data.offset is not None)
    ax.set(xlabel=text(name or "Row"), ylabel=text(response))
    legend(ax)
    return ax
