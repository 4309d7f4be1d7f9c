"""Sensitivity and breakdown curves."""

from collections.abc import Mapping

import numpy as np

from robstat._util import Floats, shared_docs
from robstat.plot._canvas import Axes, named, one_axes, position
from robstat.plot._style import legend, line, marked_line, text
from robstat.teaching import BreakdownCurve, SensitivityCurve


def _column(values: Floats, names: tuple[str, ...], coef: int | str) -> Floats:
    return values.reshape(len(values), -1)[:, position(coef, names, "coef")]


@shared_docs
def sensitivity(
    curves: Mapping[str, SensitivityCurve] | SensitivityCurve,
    *,
    coef: int | str = -1,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot sensitivity curves.

    Parameters
    ----------
    curves : dict or SensitivityCurve
        Labels, and results of `~robstat.teaching.sensitivity_curve`.
    coef : int or str
        Which value to show of a statistic that has several. By default the last.
    $one_axes

    Examples
    --------
    >>> curve = rs.teaching.sensitivity_curve(np.arange(20), rs.m_location)
    >>> rs.plot.sensitivity({"Huber": curve}).get_ylabel()
    'Sensitivity'
    """
    given = named(curves, SensitivityCurve, "curves")
    heights = [_column(curve.sensitivity, curve.names, coef) for curve in given.values()]
    ax = one_axes(ax)
    for k, (label, curve) in enumerate(given.items()):
        order = np.argsort(curve.values)
        ax.plot(curve.values[order], heights[k][order], label=text(label), **line(k))
    ax.set(xlabel="Added value", ylabel="Sensitivity")
    legend(ax)
    return ax


@shared_docs
def breakdown(
    curves: Mapping[str, BreakdownCurve] | BreakdownCurve,
    *,
    coef: int | str = -1,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot the absolute bias against the share of outliers, on a scale that is logarithmic above 0.

    Parameters
    ----------
    curves : dict or BreakdownCurve
        Labels, and results of `~robstat.teaching.breakdown_curve`.
    coef : int or str
        Which value to show of a statistic that has several. By default the last.
    $one_axes

    Examples
    --------
    >>> curve = rs.teaching.breakdown_curve(np.arange(40), np.median)
    >>> rs.plot.breakdown({"Median": curve}).get_legend_handles_labels()[1]
    ['Median: breaks at 50%']
    """
    given = named(curves, BreakdownCurve, "curves")
    heights = [np.abs(_column(curve.bias, curve.names, coef)) for curve in given.values()]
    ax = one_axes(ax)
    for k, (label, curve) in enumerate(given.items()):
        verdict = "" if curve.breakdown is None else f"breaks at {100 * curve.breakdown:.3g}%"
        caption = ": ".join(filter(None, [text(label), verdict]))
        ax.plot(curve.fractions, heights[k], label=caption, **marked_line(k))
    every = np.concatenate(heights)
    largest = every[np.isfinite(every)].max(initial=0)
    if largest > 0:
        ax.set_yscale("symlog", linthresh=10 ** (np.ceil(np.log10(largest)) - 3))
    ax.set(xlabel="Share of outliers", ylabel="Absolute bias")
    legend(ax)
    return ax
