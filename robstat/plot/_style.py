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
_MOST_COLUMNS = 4
_GAP_INCHES = 0.03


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


def legend(ax: Axes) -> None:
    """A legend under the axes, where it covers no data. Call it once the axes have their labels."""
    count = len(ax.get_legend_handles_labels()[0])
    if count == 0:
        return
    earlier, frame = ax.get_legend(), ax.get_window_extent()
    floor = frame.y0 if earlier is None else min(earlier.get_window_extent().y0, frame.y0)
    labels = ax.xaxis.get_tightbbox()
    depth = 0 if labels is None else max(frame.y0 - labels.y0, 0)
    inches = depth / ax.figure.dpi + _GAP_INCHES
    under_labels = library("transforms").ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
    crowded = any(each.get_rasterized() for each in ax.lines)
    for columns in range(min(count, _MOST_COLUMNS), 0, -1):
        box = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + under_labels,
            borderaxespad=0,
            ncols=columns,
            columnspacing=1,
            frameon=False,
            fontsize="small",
            markerscale=2 if crowded else 1,
        ).get_window_extent()
        if box.width <= frame.width:
            break
    if box.y0 < floor and not _has_layout_engine(ax):
        _give_up_bottom(ax, min((floor - box.y0) / frame.height, 0.7))


def _has_layout_engine(ax: Axes) -> bool:
    engines = library("layout_engine")
    kinds = engines.ConstrainedLayoutEngine, engines.TightLayoutEngine
    return isinstance(ax.figure.get_layout_engine(), kinds)


def _give_up_bottom(ax: Axes, share: float) -> None:
    """Free a share of the height, so that the legend stays in the space that the axes had."""
    cell = ax.get_subplotspec()
    if cell is not None and ax.get_in_layout():
        # Unlike a new position, a divided cell survives a later call of tight_layout.
        ax.set_subplotspec(cell.subgridspec(2, 1, height_ratios=[1 - share, share], hspace=0)[0])
    else:
        place = ax.get_position(original=True)
        ax.set_position(place.shrunk(1, 1 - share).anchored("N", place))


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
