"""The shapes of losses."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from robstat._util import check_positive
from robstat.losses import Absolute, Loss, efficient_loss
from robstat.plot._canvas import Axes, Panels, draw_panels
from robstat.plot._style import legend, line, text

_TITLES = {"rho": "Loss ρ", "psi": "Influence ψ", "weight": "Weight ψ(t) / t"}


def _label(loss: Loss) -> str:
    if type(loss).__repr__ is object.__repr__:
        return type(loss).__name__
    return re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.4g}", repr(loss))


def _labelled(losses: Any) -> list[tuple[str, Loss]]:
    if isinstance(losses, Mapping):
        return [(str(label), efficient_loss(loss, 0.95)) for label, loss in losses.items()]
    several = isinstance(losses, Iterable) and not isinstance(losses, str)
    tuned = [efficient_loss(loss, 0.95) for loss in (losses if several else [losses])]
    return [(_label(loss), loss) for loss in tuned]


def losses(
    losses: Iterable[Loss | str] | Mapping[str, Loss | str] | Loss | str,
    *,
    panel: int | str | None = None,
    limit: float = 6.0,
    ax: Panels = None,
) -> Any:
    r"""Plot the loss :math:`\rho`, its derivative :math:`\psi`, and the weight :math:`\psi(t)/t`.

    Parameters
    ----------
    losses : sequence or dict of Loss or str
        The losses, with labels if a dict. A name is tuned to 95% efficiency.
    panel : {"rho", "psi", "weight"}, optional
        The only panel to draw.
    limit : float
        The largest standardised residual shown.
    ax : Axes or sequence of Axes, optional
        One for the loss or for `panel`, or three. By default, a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        The panel, or the panels.

    Examples
    --------
    >>> ax = rs.plot.losses(["huber", rs.losses.Biweight(4.0)], panel="psi")
    >>> ax.get_legend_handles_labels()[1]
    ['Huber(c=1.345)', 'Biweight(c=4)']
    """
    curves = _labelled(losses)
    if not curves:
        raise ValueError("losses must hold at least one loss.")
    t = check_positive("limit", limit) * np.linspace(-1, 1, 601)
    drawn: list[Axes] = []

    def draw(function: str, ax: Axes) -> None:
        for k, (label, loss) in enumerate(curves):
            ax.plot(t, getattr(loss, function)(t), label=text(label), **line(k))
        if function == "weight" and any(isinstance(loss, Absolute) for _, loss in curves):
            ax.set_ylim(-0.1, 2)  # Its weight has a pole at 0.
        ax.set(title=_TITLES[function], xlabel="Standardised residual t")
        if not drawn:
            legend(ax)
        drawn.append(ax)

    return draw_panels({name: partial(draw, name) for name in _TITLES}, ax, panel)
