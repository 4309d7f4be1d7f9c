"""The built-in losses. Their formulas are in the kernels."""

from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from robstat._input import as_floats
from robstat._kernels import LossSpec, fitting, padded
from robstat._util import Floats, cached_property, check_positive
from robstat.losses._base import Loss

_METHODS = ("rho", "psi", "dpsi", "weight")

# The built-in losses, by the name that the ``loss`` argument takes.
FAMILIES: dict[str, type[Loss]] = {}


@dataclass(frozen=True, repr=False)
class _Compiled(Loss):
    """A class in this module has the formula of the kernels' `Family` member of the same name."""

    _family: ClassVar[int]

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__ and not cls.__name__.startswith("_"):
            cls._family = int(fitting.Family[cls.__name__.upper()])
            FAMILIES[cls.__name__.lower()] = cls

    def __post_init__(self) -> None:
        for field in fields(self):
            value = check_positive(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        constants = ", ".join(f"{f.name}={getattr(self, f.name):.7g}" for f in fields(self))
        return f"{type(self).__name__}({constants})"

    def rho(self, t: ArrayLike) -> Floats:
        """Return the loss at ``t``."""
        return self._evaluate(t, "rho")

    def psi(self, t: ArrayLike) -> Floats:
        """Return the derivative of the loss at ``t``."""
        return self._evaluate(t, "psi")

    def dpsi(self, t: ArrayLike) -> Floats:
        """Return the derivative of `psi` at ``t``."""
        return super().dpsi(t) if self._overrides("psi") else self._evaluate(t, "dpsi")

    def weight(self, t: ArrayLike) -> Floats:
        """Return ``psi(t) / t``, the weight of a row in least squares."""
        return super().weight(t) if self._overrides("psi") else self._evaluate(t, "weight")

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(_Compiled, method)

    @cached_property
    def _formula(self) -> LossSpec:
        return LossSpec(self._family, *[getattr(self, f.name) for f in fields(self)][:3])

    @cached_property
    def _spec(self) -> LossSpec | None:
        return None if any(map(self._overrides, _METHODS)) else self._formula

    def _compiled_terms(self, t: Floats) -> Floats:
        out = np.empty((len(_METHODS), len(t)))
        fitting.evaluate_loss(self._formula, t, out)
        return out

    def _terms(self, t: Floats) -> Floats:
        return super()._terms(t) if self._spec is None else self._compiled_terms(t)

    def _evaluate(self, t: ArrayLike, method: str) -> Floats:
        at = as_floats(t, "t")
        values = self._compiled_terms(padded(at.ravel()))[_METHODS.index(method), : at.size]
        return np.where(np.isnan(at), np.nan, values.reshape(at.shape))[()]

    def _knots(self) -> tuple[float, ...]:
        return tuple(self._formula[1:])


@dataclass(frozen=True, repr=False)
class Biweight(_Compiled):
    r"""Tukey's biweight, the default for S and MM fits.

    .. math:: w(t) = (1 - (t/c)^2)^2 \text{ for } |t| \le c, \text{ and } 0 \text{ beyond}

    Parameters
    ----------
    c : float
        Where the weight reaches 0. The default gives 95% efficiency.

    References
    ----------
    Beaton and Tukey (1974), *Technometrics* 16, 147–185.

    Examples
    --------
    >>> rs.losses.Biweight(2).weight([0, 1, 3])
    array([1.    , 0.5625, 0.    ])
    """

    c: float = 4.685061


@dataclass(frozen=True, repr=False)
class Huber(_Compiled):
    r"""Huber's loss: quadratic in the middle and linear in the tails.

    .. math:: \psi(t) = \max(-c, \min(t, c))

    Parameters
    ----------
    c : float
        Where the loss turns linear. The default gives 95% efficiency.

    References
    ----------
    Huber (1964), *Annals of Mathematical Statistics* 35, 73–101.

    Examples
    --------
    >>> rs.losses.Huber(1.5).psi([-4, 1, 4])
    array([-1.5,  1. ,  1.5])
    """

    c: float = 1.345


@dataclass(frozen=True, repr=False)
class Hampel(_Compiled):
    r"""Hampel's three-part loss.

    :math:`\psi` rises to ``a``, stays there until ``b``, and falls linearly to 0 at ``c``.
    Tuning keeps the constants in the ratio 1.5 : 3.5 : 8.

    Parameters
    ----------
    a, b, c : float
        The corners, with ``a <= b < c``. The defaults give 95% efficiency.

    References
    ----------
    Hampel (1974), *Journal of the American Statistical Association* 69, 383–393.

    Examples
    --------
    >>> rs.losses.Hampel(2, 4, 8).rho([1, 3, 5, 9])
    array([ 0.5 ,  4.  ,  7.75, 10.  ])
    """

    a: float = 1.352413
    b: float = 3.155630
    c: float = 7.212868

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.a <= self.b < self.c:
            raise ValueError(f"Hampel needs a <= b < c; got {self!r}.")

    @classmethod
    def _stretched(cls, constant: float) -> Self:
        return cls(1.5 * constant, 3.5 * constant, 8 * constant)


@dataclass(frozen=True, repr=False)
class Eilers(_Compiled):
    r"""The soft redescender of Eilers, also called Geman–McClure.

    .. math:: \rho(t) = \frac{t^2}{2 + 2t^2/k^2}, \qquad w(t) = (1 + t^2/k^2)^{-2}

    Parameters
    ----------
    k : float
        Where the weight has fallen to a quarter. The default gives 95% efficiency.

    References
    ----------
    Verboon and Heiser (1989), *Some jack-knifing results for regression with non-homogeneous
    loss functions*.

    Examples
    --------
    >>> rs.losses.Eilers(2).weight([0, 2])
    array([1.  , 0.25])
    """

    k: float = 3.787376


@dataclass(frozen=True, repr=False)
class Welsh(_Compiled):
    r"""The loss whose weights follow a normal curve.

    .. math:: w(t) = \exp(-(t/c)^2 / 2)

    Parameters
    ----------
    c : float
        The width of the curve. The default gives 95% efficiency.

    References
    ----------
    Dennis and Welsch (1978), *Communications in Statistics* B7, 345–359.

    Examples
    --------
    >>> rs.losses.Welsh(1).weight([0, 1]).round(4)
    array([1.    , 0.6065])
    """

    c: float = 2.11


@dataclass(frozen=True, repr=False)
class Optimal(_Compiled):
    r"""A polynomial form of the loss with the least bias for its efficiency.

    With :math:`u = |t|/c`, the weight is 1 up to :math:`u = 2`, 0 from :math:`u = 3`, and between

    .. math:: w = -1.944 + 1.728u^2 - 0.312u^4 + 0.016u^6

    Parameters
    ----------
    c : float
        A third of the point where the weight reaches 0. The default gives 95% efficiency.

    References
    ----------
    Yohai and Zamar (1997), *Journal of Statistical Planning and Inference* 64, 309–323.

    Examples
    --------
    >>> rs.losses.Optimal(1).weight([1.9, 2.5, 3]).round(3)
    array([1.   , 0.575, 0.   ])
    """

    c: float = 1.060158

    def _knots(self) -> tuple[float, ...]:
        return 2 * self.c, 3 * self.c


@dataclass(frozen=True, repr=False)
class LQQ(_Compiled):
    r"""The linear-quadratic-quadratic loss, which redescends slowly.

    :math:`\psi'` is 1 up to ``c``, falls linearly to :math:`1 - s` over a further ``b``, and
    rises linearly to reach 0 where :math:`\psi` does. Tuning keeps ``b = 1.5 c`` and ``s = 1.5``.

    Parameters
    ----------
    b, c, s : float
        With ``1 < s < 2 + 2 c / b``. The defaults give 95% efficiency.

    References
    ----------
    Koller and Stahel (2011), *Computational Statistics & Data Analysis* 55, 2504–2515.

    Examples
    --------
    >>> rs.losses.LQQ(1.5, 1, 1.5).dpsi([0.5, 2.5])
    array([ 1. , -0.5])
    """

    b: float = 1.473406
    c: float = 0.9822707
    s: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 < self.s < 2 + 2 * self.c / self.b:
            raise ValueError(f"LQQ needs 1 < s < 2 + 2 c / b; got {self!r}.")

    @classmethod
    def _stretched(cls, constant: float) -> Self:
        return cls(1.5 * constant, constant, 1.5)

    def _knots(self) -> tuple[float, ...]:
        bend = self.b + self.c
        return self.c, bend, bend + (2 * bend - self.b * self.s) / (self.s - 1)


class _Untunable(_Compiled):
    @classmethod
    def _stretched(cls, constant: float) -> Self:
        raise ValueError(
            f"{cls.__name__} is unbounded and has no tuning constant; use {cls.__name__}()."
        )


@dataclass(frozen=True, repr=False)
class Absolute(_Untunable):
    r"""The absolute value, whose minimiser is the median.

    .. math:: \rho(t) = |t|, \qquad w(t) = 1 / \max(|t|, \varepsilon)

    Parameters
    ----------
    epsilon : float
        Keeps the weight finite at 0.

    References
    ----------
    Schlossmacher (1973), *Journal of the American Statistical Association* 68, 857–859.

    Examples
    --------
    >>> round(rs.losses.Absolute().efficiency, 3)
    0.637
    """

    epsilon: float = 1e-8


@dataclass(frozen=True, repr=False)
class Squared(_Untunable):
    r"""The loss of least squares.

    .. math:: \rho(t) = t^2 / 2

    References
    ----------
    Legendre (1805), *Nouvelles méthodes pour la détermination des orbites des comètes*.

    Examples
    --------
    >>> rs.losses.Squared().rho([1, 4])
    array([0.5, 8. ])
    """
