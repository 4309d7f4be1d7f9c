"""The interface of a loss, and its properties at the normal distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np
import scipy
from numpy.typing import ArrayLike

from robstat._kernels import LossSpec
from robstat._util import Floats, cached_property, check_number

_SMALLEST_CONSTANT, _LARGEST_CONSTANT = 1e-3, 1e3


class Loss(ABC):
    r"""The interface of every loss; subclass it to write your own.

    A subclass defines `rho` and `psi` for arrays of standardised residuals :math:`t`, with
    :math:`\psi = \rho'`. The rest follows from those. Such a loss works in
    :func:`~robstat.fit_m` and :func:`~robstat.m_location`. If its constructor takes one
    constant that stretches the loss, `for_efficiency` and `for_breakdown` work too.

    References
    ----------
    Maronna, Martin, Yohai and Salibián-Barrera (2019), *Robust Statistics*, chapter 2.

    Examples
    --------
    >>> class Cauchy(rs.losses.Loss):
    ...     def __init__(self, c):
    ...         self.c = c
    ...
    ...     def rho(self, t):
    ...         return self.c**2 / 2 * np.log1p((t / self.c) ** 2)
    ...
    ...     def psi(self, t):
    ...         return t / (1 + (t / self.c) ** 2)
    >>> round(Cauchy.for_efficiency(0.95).c, 3)
    2.385
    """

    @abstractmethod
    def rho(self, t: ArrayLike) -> Floats:
        """Return the loss at ``t``."""

    @abstractmethod
    def psi(self, t: ArrayLike) -> Floats:
        """Return the derivative of the loss at ``t``."""

    def dpsi(self, t: ArrayLike) -> Floats:
        """Return the derivative of `psi` at ``t``."""
        at = np.asarray(t, dtype=np.float64)
        step = 1e-6 * np.maximum(np.abs(at), 1)
        return (self.psi(at + step) - self.psi(at - step)) / (2 * step)

    def weight(self, t: ArrayLike) -> Floats:
        """Return ``psi(t) / t``, the weight of a row in least squares."""
        at = np.maximum(np.abs(np.asarray(t, dtype=np.float64)), 1e-8)
        return self.psi(at) / at

    @cached_property
    def efficiency(self) -> float:
        r"""The efficiency at the normal, :math:`(E[t\psi])^2 / E[\psi^2]`."""
        return self._mean_psi_t**2 / self._expect(lambda t: self.psi(t) ** 2)

    @property
    def breakdown(self) -> float:
        """The breakdown point of the M-scale with this loss; 0 if the loss is unbounded."""
        return min(self._mean_chi, 1 - self._mean_chi)

    @classmethod
    def for_efficiency(cls, efficiency: float) -> Self:
        """Return the loss of this family with the given efficiency at the normal.

        Parameters
        ----------
        efficiency : float
            Between 0 and 1.

        Returns
        -------
        Loss
            The tuned loss.

        Examples
        --------
        >>> round(rs.losses.Huber.for_efficiency(0.95).c, 3)
        1.345
        """
        target = check_number("efficiency", efficiency, 0, 1)
        return cast("Self", _tune(cls._stretched, "efficiency", target))

    @classmethod
    def for_breakdown(cls, breakdown: float) -> Self:
        """Return the loss of this family whose M-scale has the given breakdown point.

        Parameters
        ----------
        breakdown : float
            Above 0 and at most 0.5.

        Returns
        -------
        Loss
            The tuned loss.

        Examples
        --------
        >>> round(rs.losses.Biweight.for_breakdown(0.5).c, 3)
        1.548
        """
        target = check_number("breakdown", breakdown, 0, 0.5, "(]")
        return cast("Self", _tune(cls._stretched, "_mean_chi", target))

    @classmethod
    def _stretched(cls, constant: float) -> Self:
        return cast("Callable[[float], Self]", cls)(constant)

    @property
    def _spec(self) -> LossSpec | None:
        """The kernels' name for this loss, if they have it."""
        return None

    def _terms(self, t: Floats) -> Floats:
        """Rows of rho, psi, dpsi and weight, for a vector of padded length."""
        return np.array([self.rho(t), self.psi(t), self.dpsi(t), self.weight(t)], np.float64)

    def _knots(self) -> tuple[float, ...]:
        """Where the formula changes, which quadrature needs to know."""
        return ()

    def _expect(self, function: Callable[[Floats], Any]) -> float:
        """The mean of an even function at the standard normal."""

        def integrand(t: float) -> float:
            return float(function(np.array([t]))[0]) * math.exp(-t * t / 2)

        knots = sorted({0.1, 1.0, 4.0, *(knot for knot in self._knots() if knot < 12)})
        area = scipy.integrate.quad(
            integrand, 0, 12, points=knots, epsabs=0, epsrel=1e-12, limit=200, full_output=True
        )[0]
        return float(area) * math.sqrt(2 / math.pi)

    @cached_property
    def _top(self) -> float:
        """The loss at infinity."""
        with np.errstate(all="ignore"):
            far, farther = self.rho(np.array([1e12, 1e24]))
        return float(farther) if farther <= far * (1 + 1e-9) else math.inf

    @cached_property
    def _redescends(self) -> bool:
        with np.errstate(all="ignore"):
            psi = self.psi(np.geomspace(1e-3, 1e6, 200))
        return bool(psi[-1] < 0.99 * psi.max())

    @cached_property
    def _mean_chi(self) -> float:
        # Rounded so that a loss tuned to one half tolerates exactly half the rows.
        return 0.0 if self._top == math.inf else round(self._expect(self.rho) / self._top, 11)

    @cached_property
    def _mean_psi_t(self) -> float:
        return self._expect(lambda t: t * self.psi(t))

    @cached_property
    def _mean_weight(self) -> float:
        return self._expect(self.weight)

    def _require_bounded(self, purpose: str) -> None:
        if self._top == math.inf:
            raise ValueError(
                f"{purpose} needs a bounded loss, and {type(self).__name__} is unbounded. Choose "
                "a bounded one from robstat.losses, such as 'biweight', or use fit_m."
            )


@lru_cache(maxsize=256)
def _tune(stretched: Callable[[float], Loss], quantity: str, target: float) -> Loss:
    """The member of a family at which a property, monotone in the constant, has this value."""

    def gap(log_constant: float) -> float:
        return float(getattr(stretched(math.exp(log_constant)), quantity)) - target

    if quantity == "_mean_chi":
        stretched(1.0)._require_bounded("A breakdown point")
    ends = math.log(_SMALLEST_CONSTANT), math.log(_LARGEST_CONSTANT)
    low, high = sorted(gap(end) + target for end in ends)
    if not low < target < high:
        name = "efficiency" if quantity == "efficiency" else "breakdown"
        raise ValueError(
            f"{type(stretched(1.0)).__name__} cannot reach {name}={target:g}; it spans "
            f"{low:.3g} to {high:.3g}."
        )
    return stretched(math.exp(scipy.optimize.brentq(gap, *ends, xtol=1e-14)))
