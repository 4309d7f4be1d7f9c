"""Resampling distributions, and the profile of a tuning constant."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from robstat._util import Floats, check_level
from robstat.plot._canvas import Axes, Panels, draw_panels, position, typed
from robstat.plot._style import GUIDE, legend, line, marked_line, text
from robstat.resampling import BootstrapResult, JackknifeResult, TuningProfile

_MOST_PANELS = 12


def _histogram(ax: Axes, values: Floats) -> None:
    values = values[np.isfinite(values)]
    count = int(np.clip(np.sqrt(len(values)), 5, 50))
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):  # Equal but for rounding, so there is nothing to divide.
        half = 0.01 * abs(high) or 0.5
        low, high, count = low - half, high + half, 15
    ax.hist(values, np.linspace(low, high, count + 1).tolist(), color="0.8", edgecolor="white")


def _jackknife_interval(result: JackknifeResult, level: float) -> Floats:
    freedom = len(result.replicates) + result._repeated - result.n_failed - 1
    half = scipy.special.stdtrit(freedom, (1 + check_level(level)) / 2) * np.ravel(result.stderr)
    return np.asarray(np.ravel(result.estimate)[:, None] + np.outer(half, [-1, 1]))


def bootstrap(
    result: BootstrapResult | JackknifeResult,
    *,
    panel: int | str | None = None,
    level: float = 0.95,
    method: str | None = None,
    ax: Panels = None,
) -> Any:
    r"""Plot a bootstrap or jackknife distribution, with the estimate and its interval.

    A jackknife shows its pseudovalues, since its replicates lie much closer together than the
    estimate's error, and the interval :math:`\hat\theta \pm t \cdot \text{stderr}`.

    Parameters
    ----------
    result : BootstrapResult or JackknifeResult
        The resamples.
    panel : int or str, optional
        The only value of the statistic to draw, by position or name. It is needed past 12 values.
    level : float
        The confidence level.
    method : str, optional
        The kind of bootstrap interval, as for `~robstat.BootstrapResult.conf_int`. By default BCa;
        under a plan that has none, choose another.
    ax : Axes or sequence of Axes, optional
        One for the first value or for `panel`, or one for each value. By default, a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        The panel, or the panels.

    Examples
    --------
    >>> fit = rs.fit_mm("Calls ~ Year", rs.datasets.load("telef"))
    >>> rs.plot.bootstrap(rs.robust_bootstrap(fit, rng=1), panel="Year").get_xlabel()
    'Year'
    """
    if isinstance(result, JackknifeResult):
        if method is not None:
            raise ValueError("method chooses a bootstrap interval; a jackknife has only Student's.")
        values, counted = result.pseudovalues, "Pseudovalues"
        method, intervals = "t", _jackknife_interval(result, level)
    elif isinstance(result, BootstrapResult):
        values, counted, method = result.replicates, "Resamples", method or "bca"
        intervals = result.conf_int(level, method).reshape(-1, 2)
    else:
        raise TypeError(
            f"result must be a BootstrapResult or a JackknifeResult; got {type(result).__name__}."
        )
    names = result.names
    if ax is None and panel is None and len(names) > _MOST_PANELS:
        raise ValueError(
            f"The statistic has {len(names)} values, too many for one figure. Choose one with "
            "panel, or pass an Axes for each as ax."
        )
    label = f"{100 * level:g}% {'BCa' if method == 'bca' else method} interval"

    def draw(j: int, ax: Axes) -> None:
        if np.isnan(np.ravel(result.estimate)[j]):
            ax.text(0.5, 0.5, "Dropped as collinear", ha="center", transform=ax.transAxes)
            ax.set(xlabel=text(names[j]), xticks=[], yticks=[])
            return
        _histogram(ax, values.reshape(len(values), -1)[:, j])
        ax.axvline(np.ravel(result.estimate)[j], label="Estimate", **line(0))
        ax.axvline(intervals[j, 0], label=label, **line(1))
        ax.axvline(intervals[j, 1], **line(1))
        ax.set(xlabel=text(names[j]), ylabel=counted)
        legend(ax)

    # Names can repeat, so the panels go by position.
    panels = {str(j): partial(draw, j) for j in range(len(names))}
    return draw_panels(panels, ax, None if panel is None else position(panel, names, "panel"))


def tuning(
    profile: TuningProfile,
    *,
    coef: int | str = -1,
    panel: int | str | None = None,
    ax: Panels = None,
) -> Any:
    """Plot one coefficient, and its spread under the jackknife, against the tuning constant.

    Parameters
    ----------
    profile : TuningProfile
        From `~robstat.tune_loss`.
    coef : int or str
        The coefficient, by position or name. By default the last.
    panel : {"spread", "coef"}, optional
        The only panel to draw.
    ax : Axes or sequence of Axes, optional
        One for the spread or for `panel`, or two. By default, a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        The panel, or the panels.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("telef")
    >>> profile = rs.tune_loss(X, y, loss="eilers", constants=[1, 10, 40], scale=1.0)
    >>> rs.plot.tuning(profile, panel="spread").get_legend_handles_labels()[1]
    ['SD', 'MAD', 'Best: 1']
    """
    j = position(coef, typed(profile, TuningProfile, "profile").names, "coef")
    if np.isnan(profile.coef[0, j]):
        raise ValueError(
            f"{profile.names[j]!r} was dropped as collinear. Choose another with coef."
        )
    order, name = np.argsort(profile.constants), text(profile.names[j])

    def draw(curves: dict[str, Floats], ylabel: str, ax: Axes) -> None:
        for k, (label, values) in enumerate(curves.items()):
            ax.plot(profile.constants[order], values[order, j], label=label, **marked_line(k))
        ax.axvline(profile.best, label=f"Best: {profile.best:g}", **GUIDE)
        ax.set(xlabel="Tuning constant", ylabel=ylabel)
        legend(ax)

    spreads = {"SD": profile.sd, "MAD": profile.mad}
    panels = {
        "spread": partial(draw, spreads, f"Jackknife spread of {name}"),
        "coef": partial(draw, {"Estimate": profile.coef}, f"Coefficient of {name}"),
    }
    return draw_panels(panels, ax, panel)
