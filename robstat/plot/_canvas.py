"""Finding the axes to draw on. matplotlib is first imported here, when a plot is made."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from robstat._util import check_choice, check_count, listing, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

__all__ = ["Axes", "Panels", "draw_panels", "library", "named", "one_axes", "position", "typed"]

Kind = TypeVar("Kind")
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray[Any, Any] | None"


def library(module: str = "") -> Any:
    """matplotlib, or one of its modules."""
    return require(f"matplotlib.{module}".rstrip("."), "plot", "robstat.plot")


def typed(value: object, kind: type[Kind], argument: str) -> Kind:
    """Check the type of an argument."""
    if not isinstance(value, kind):
        raise TypeError(f"{argument} must be of type {kind.__name__}; got {type(value).__name__}.")
    return value


def named(items: object, kind: type[Kind], argument: str) -> dict[str, Kind]:
    """A dict of results by their labels; one result alone has an empty label."""
    if isinstance(items, kind):
        return {"": items}
    if not isinstance(items, Mapping) or not items:
        raise TypeError(
            f"{argument} must be a {kind.__name__}, or a dict from labels to at least one of them."
        )
    return {str(key): typed(item, kind, f"{argument}[{key!r}]") for key, item in items.items()}


def position(choice: int | str, names: Sequence[str], argument: str) -> int:
    """The index of an entry that is given by name or by position."""
    if isinstance(choice, str):
        check_choice(argument, choice, names)
        return names.index(choice)
    return check_count(argument, choice, -len(names), len(names) - 1) % len(names)


def _new_axes(count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = None if count == 1 else (4.2 * columns, 3.8 * rows)
    figure = library("pyplot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def one_axes(ax: "Axes | None") -> Axes:
    """The user's axes, or those of a new figure."""
    return _new_axes(1)[0] if ax is None else typed(ax, library("axes").Axes, "ax")


def draw_panels(
    panels: Mapping[str, Callable[[Axes], None]], ax: Panels, panel: int | str | None
) -> Any:
    """Draw the panels that ``ax`` and ``panel`` ask for. One gives Axes, and more an array."""
    names = list(panels)
    if panel is not None:
        names = [names[position(panel, names, "panel")]]
    if ax is None:
        axes = _new_axes(len(names))
    else:
        given = np.ravel(np.array(ax, object))
        axes = [typed(each, library("axes").Axes, "ax") for each in given]
        if len(axes) not in (1, len(names)):
            raise ValueError(
                f"ax must be one Axes, or one for each of {listing(names)}; got {len(axes)}."
            )
    for name, each in zip(names, axes, strict=False):
        panels[name](each)
    return axes[0] if len(axes) == 1 else np.array(axes, object)
