"""Prediction errors side by side."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from robstat._util import check_number, listing
from robstat.plot._canvas import Axes, Panels, draw_panels, named
from robstat.plot._style import COLORS, legend, marked_line, text
from robstat.prediction import ModelComparison, PredictionError


def _at_level(result: PredictionError, trim: float) -> Any:
    levels = np.ravel(result.trim)
    matches = np.flatnonzero(np.isclose(levels, trim))
    if len(matches) == 0:
        raise ValueError(
            f"trim must be a level that every model was scored at, such as {listing(levels)}; "
            f"got {trim:g}."
        )
    return result.per_repeat.reshape(len(result.per_repeat), -1)[:, matches[0]]


def _boxes(values: dict[str, Any], trim: float, ax: Axes) -> None:
    finite = [each[np.isfinite(each)] for each in values.values()]
    labels = [text(name) for name in values]
    ax.boxplot(finite, tick_labels=labels, medianprops={"color": COLORS[1], "linewidth": 2})
    if sum(map(len, labels)) > 36:
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right")
    ax.set(xlabel="Model", ylabel=f"Prediction error, trim {trim:g}")


def _against_trim(errors: dict[str, PredictionError], ax: Axes) -> None:
    for k, (name, result) in enumerate(errors.items()):
        levels, estimates = np.ravel(result.trim), np.ravel(result.estimate)
        order = np.argsort(levels)
        ax.plot(levels[order], estimates[order], label=text(name), **marked_line(k))
    # Untrimmed errors can be orders of magnitude above the rest.
    every = np.concatenate([np.ravel(result.estimate) for result in errors.values()])
    if every.max() > 10 * every.min() > 0:
        ax.set_yscale("log")
    ax.set(xlabel="Trimming level", ylabel="Prediction error")
    legend(ax)


def prediction_errors(
    comparison: ModelComparison | Mapping[str, PredictionError] | PredictionError,
    *,
    trim: float | None = None,
    panel: int | str | None = None,
    ax: Panels = None,
) -> Any:
    """Plot each model's prediction error over the repeats, and against the trimming level.

    The boxes show how much the random folds matter, not the sampling error: for that, see
    ``difference_stderr`` in the comparison. The second panel needs a sequence of ``trim`` levels.

    Parameters
    ----------
    comparison : ModelComparison, dict or PredictionError
        From `~robstat.compare_models`; or labels and results of `~robstat.cross_validate`.
    trim : float, optional
        The level that the boxes show. By default the highest.
    panel : {"boxes", "trim"}, optional
        The only panel to draw.
    ax : Axes or sequence of Axes, optional
        One for the boxes or for `panel`, or one for each panel. By default, a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        The panel, or the panels.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("hbk")
    >>> models = {"MM": rs.fit_mm(X, y), "LS": rs.fit_ls(X, y)}
    >>> axes = rs.plot.prediction_errors(rs.compare_models(models, trim=[0, 0.1, 0.2], rng=1))
    >>> [ax.get_xlabel() for ax in axes]
    ['Model', 'Trimming level']
    """
    given = comparison.errors if isinstance(comparison, ModelComparison) else comparison
    errors = named(given, PredictionError, "comparison, unless a ModelComparison,")
    levels = np.ravel(next(iter(errors.values())).trim)
    shown = float(levels.max()) if trim is None else check_number("trim", trim, 0, 1, "[)")
    values = {name: _at_level(result, shown) for name, result in errors.items()}
    panels = {"boxes": partial(_boxes, values, shown)}
    if len(levels) > 1:
        panels["trim"] = partial(_against_trim, errors)
    elif panel == "trim":
        raise ValueError("panel='trim' needs errors that were computed at several trim levels.")
    return draw_panels(panels, ax, panel)
