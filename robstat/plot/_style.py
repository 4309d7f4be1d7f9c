"""Marks that differ in shape as well as in colour, and labels that stay text."""

from typing import Any

from robstat._util import Floats
from robstat.plot._canvas import Axes, library

# Okabe and Ito's palette for colour-blind readers, without its faint yellow.
COLORS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "0.55"
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1}

_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)))
_MARKERS = "os^Dv"
_CROWD = 2_000


def text(name: object) -> str:
    """A user's name as a label: never mathematics, and never hidden from a legend."""
    label = str(name)
    if library().rcParams["text.parse_math"]:
        label = label.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def line(k: int) -> dict[str, Any]:
    """The style of the k-th curve."""
    return {"color": COLORS[k % len(COLORS)], "linestyle": _DASHES[k % len(_DASHES)]}


def marked_line(k: int) -> dict[str, Any]:
    """The same, with a marker at each point."""
    return line(k) | {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4}


def points(ax: Axes, x: Floats, y: Floats, **style: Any) -> None:
    """A scatter, drawn as one line of markers, which is many times quicker than a collection."""
    crowded = len(x) > _CROWD
    plain: dict[str, Any] = {"marker": "o", "color": GREY, "markersize": 1.5 if crowded else 4.5}
    ax.plot(x, y, linestyle="none", rasterized=crowded, **(plain | style))


def legend(ax: Axes, loc: Any = "best") -> None:
    """A legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        # The search for the best place visits every point.
        crowded = any(each.get_rasterized() for each in ax.lines)
        place: Any = "upper right" if crowded else loc
        ax.legend(loc=place, fontsize="small", markerscale=2 if crowded else 1)


def log_ticks(axis: Any, values: Floats) -> None:
    """Plain numbers on a logarithmic axis. Over a short span, the default labels collide."""
    ticker, span = library("ticker"), values.max() / values.min()
    if span < 200:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def whole_ticks(ax: Axes) -> None:
    """Ticks only at whole numbers on the horizontal axis."""
    ax.xaxis.set_major_locator(library("ticker").MaxNLocator(integer=True, min_n_ticks=1))
