"""The distributions of a response, and the means of Huber's psi under them.

The Pearson residual is r = (y - mu) / s, for a mean mu and a standard deviation s. Psi leaves it
as it is while l < y <= u, and is -c or c beyond. With T(j) = E[(y - mu) 1(y > j)],

    E[r 1(l < y <= u)] = (T(l) - T(u)) / s,

and T has a closed form in each family, as has the second moment between those ends (Cantoni and
Ronchetti, 2001, appendix A; 2006).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from robstat._util import Floats

# The exponential of this, and of its negative, has a square root that can be squared.
_MOST_LOG = 600.0

# Past this mean, a Poisson residual is normal to six digits, and its probabilities lose theirs.
_NEARLY_NORMAL = 1e9

Values = Any  # An array over the rows, or one number for them all.


class Residuals(NamedTuple):
    """Pearson's, and how they depend on the linear predictor eta."""

    r: Floats
    gain: Values  # g = (d mu / d eta) / s
    spread_rate: Values  # d log(s) / d eta
    gain_rate: Values  # d log(g) / d eta


class Means(NamedTuple):
    """Expectations under the model."""

    psi: Values
    psi_r: Values
    psi_squared: Values
    dpsi: Values
    dpsi_r: Values


WITHOUT_CLIPPING = Means(0.0, 1.0, 1.0, 1.0, 0.0)


class _End(NamedTuple):
    """An end of the range in which psi is linear."""

    r: Values
    probability: Values  # Of a response up to it.
    tail: Values  # T, over s.


def _means(low: _End, high: _End, Q: Values, c: float) -> Means:
    """``Q`` is the probability that, with the ends, makes up the second moment between them."""
    above, r_inside = 1 - high.probability, low.tail - high.tail
    squares_inside = Q + low.r * low.tail - high.r * high.tail
    return Means(
        psi=c * (above - low.probability) + r_inside,
        psi_r=squares_inside + c * (low.tail + high.tail),
        psi_squared=c * c * (above + low.probability) + squares_inside,
        dpsi=high.probability - low.probability,
        dpsi_r=r_inside,
    )


def _means_of_counts(mu: Floats, s: Floats, c: float, cdf: Any, shifted_cdf: Any) -> Means:
    """T(j) is the variance times the probability of j under ``shifted_cdf``."""
    ends, before = [], []
    for j in (np.floor(mu - c * s), np.floor(mu + c * s)):
        before.append(shifted_cdf(j - 1))
        shifted = shifted_cdf(j)
        probability = shifted if cdf is shifted_cdf else cdf(j)
        ends.append(_End((j - mu) / s, probability, s * (shifted - before[-1])))
    return _means(ends[0], ends[1], before[1] - before[0], c)


def _means_of_one_trial(success: Floats, failure: Floats, c: float) -> Means:
    """Sums over the two outcomes, whose residuals are ``high`` and ``-low``."""
    s = np.sqrt(success * failure)
    high, low = failure / s, success / s
    psi_high, psi_low = np.minimum(high, c), np.minimum(low, c)
    up, down = success * psi_high, failure * psi_low
    high_inside, low_inside = success * (high <= c), failure * (low <= c)
    return Means(
        psi=up - down,
        psi_r=s * (psi_high + psi_low),
        psi_squared=up * psi_high + down * psi_low,
        dpsi=high_inside + low_inside,
        dpsi_r=high_inside * high - low_inside * low,
    )


def clipped(values: Floats, bound: float) -> Floats:
    """Like `np.clip`, which on a thousand rows spends most of its time on checks."""
    return np.maximum(np.minimum(values, bound), -bound)


def _xlog_ratio(x: Values, y: Values) -> Floats:
    return np.asarray(scipy.special.rel_entr(x, y), dtype=np.float64)


class Family(ABC):
    """``size`` is the trials of a binomial row and the shape of a Gamma one; 1 for Poisson."""

    name: str
    link: str
    has_shape = False

    @property
    def title(self) -> str:
        """What the model is called."""
        return self.name.capitalize()

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link. For a binomial response it is the mean of one trial."""

    @abstractmethod
    def residuals(self, y: Floats, eta: Floats, size: Values) -> Residuals:
        """At this linear predictor."""

    @abstractmethod
    def means(self, eta: Floats, size: Values, c: float) -> Means:
        """For a finite c."""

    @abstractmethod
    def deviances(self, y: Floats, mean: Floats, size: Values) -> Floats:
        """Twice the log likelihood that each row loses beside a perfect fit."""

    @abstractmethod
    def cdf_range(self, y: Floats, eta: Floats, size: Values) -> tuple[Floats, Floats]:
        """The probabilities of a response under y, and of one up to y."""


def _binomial_cdf(j: Floats, m: Values, chance: Floats) -> Floats:
    inside = (j >= 0) & (j < m)
    tail = scipy.special.betainc(np.where(inside, j + 1, 1), np.where(inside, m - j, 1), chance)
    return np.where(inside, 1 - tail, j >= 0)


@dataclass(frozen=True)
class Binomial(Family):
    """Successes in some trials."""

    link: str = "logit"
    name = "binomial"

    @property
    def title(self) -> str:
        """What the model is called."""
        return "logistic" if self.link == "logit" else "probit"

    def _chances(self, eta: Floats) -> tuple[Floats, Floats]:
        """Of a success and of a failure, each with all its digits."""
        if self.link == "probit":
            eta = clipped(eta, 34)
            return scipy.special.ndtr(eta), scipy.special.ndtr(-eta)
        odds = np.exp(clipped(eta, _MOST_LOG))
        failure = 1 / (1 + odds)
        return odds * failure, failure

    def mean(self, eta: Floats) -> Floats:
        """The chance of a success."""
        return self._chances(eta)[0]

    def residuals(self, y: Floats, eta: Floats, size: Values) -> Residuals:
        """At this linear predictor."""
        success, failure = self._chances(eta)
        s = np.sqrt(size * success * failure)
        r, rate = (y * failure - (size - y) * success) / s, (failure - success) / 2
        if self.link == "logit":
            return Residuals(r, s, rate, rate)
        eta = clipped(eta, 34)
        ratio = np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi) / (success * failure)
        return Residuals(r, s * ratio, rate * ratio, -eta - rate * ratio)

    def means(self, eta: Floats, size: Values, c: float) -> Means:
        """They are found for the rarer outcome, whose chance has the more digits."""
        if np.isscalar(size) and size == 1:
            return _means_of_one_trial(*self._chances(eta), c)
        rare, common = self._chances(-np.abs(eta))
        found = _means_of_counts(
            size * rare,
            np.sqrt(size * rare * common),
            c,
            lambda j: _binomial_cdf(j, size, rare),
            lambda j: _binomial_cdf(j, size - 1, rare),
        )
        sign = np.copysign(1, -eta)
        return found._replace(psi=sign * found.psi, dpsi_r=sign * found.dpsi_r)

    def deviances(self, y: Floats, mean: Floats, size: Values) -> Floats:
        """Twice the log likelihood that each row loses beside a perfect fit."""
        failure = np.maximum(1 - mean, 1e-16)  # A mean that rounds to 1 was not sure of it.
        return np.asarray(2 * (_xlog_ratio(y, size * mean) + _xlog_ratio(size - y, size * failure)))

    def cdf_range(self, y: Floats, eta: Floats, size: Values) -> tuple[Floats, Floats]:
        """The probabilities of a response under y, and of one up to y."""
        return _binomial_cdf(y - 1, size, self.mean(eta)), _binomial_cdf(y, size, self.mean(eta))


class _LogLink(Family):
    link = "log"

    def mean(self, eta: Floats) -> Floats:
        """The inverse link."""
        return np.exp(clipped(eta, _MOST_LOG))


def _poisson_cdf(j: Floats, mu: Floats) -> Floats:
    return np.where(j >= 0, scipy.special.pdtr(np.maximum(j, 0), mu), 0.0)


@dataclass(frozen=True)
class Poisson(_LogLink):
    """Counts."""

    name = "poisson"

    def residuals(self, y: Floats, eta: Floats, size: Values) -> Residuals:
        """At this linear predictor."""
        s = np.sqrt(self.mean(eta))
        with np.errstate(over="ignore"):
            return Residuals(np.minimum(y / s - s, 1e150), s, 0.5, 0.5)

    def means(self, eta: Floats, size: Values, c: float) -> Means:
        """For a finite c."""
        mu = np.minimum(self.mean(eta), _NEARLY_NORMAL)

        def cdf(j: Floats) -> Floats:
            return _poisson_cdf(j, mu)

        return _means_of_counts(mu, np.sqrt(mu), c, cdf, cdf)

    def deviances(self, y: Floats, mean: Floats, size: Values) -> Floats:
        """Twice the log likelihood that each row loses beside a perfect fit."""
        return np.asarray(2 * (_xlog_ratio(y, mean) - y + mean))

    def cdf_range(self, y: Floats, eta: Floats, size: Values) -> tuple[Floats, Floats]:
        """The probabilities of a response under y, and of one up to y."""
        return _poisson_cdf(y - 1, self.mean(eta)), _poisson_cdf(y, self.mean(eta))


@dataclass(frozen=True)
class Gamma(_LogLink):
    """Positive amounts, whose spread is in proportion to their mean."""

    name = "gamma"
    has_shape = True

    def residuals(self, y: Floats, eta: Floats, size: Values) -> Residuals:
        """At this linear predictor."""
        root = np.sqrt(size)
        return Residuals(
            root * np.expm1(np.minimum(np.log(y) - eta, _MOST_LOG / 2)), root, 1.0, 0.0
        )

    def means(self, eta: Floats, size: Values, c: float) -> Means:
        """They are those of y over its mean, which has a shape and a rate of ``size``."""
        root, ends, shifted = np.sqrt(size), [], []
        for ratio in (max(1 - c / root, 0), 1 + c / root):
            probability = scipy.special.gammainc(size, size * ratio)
            shifted.append(scipy.special.gammainc(size + 1, size * ratio))
            ends.append(_End((ratio - 1) * root, probability, root * (probability - shifted[-1])))
        return _means(ends[0], ends[1], shifted[1] - shifted[0], c)

    def deviances(self, y: Floats, mean: Floats, size: Values) -> Floats:
        """They are not multiplied by the shape, so that those of different fits can be compared."""
        with np.errstate(over="ignore"):
            logs = np.log(y) - np.log(mean)
            return np.asarray(2 * (np.expm1(logs) - logs))

    def cdf_range(self, y: Floats, eta: Floats, size: Values) -> tuple[Floats, Floats]:
        """The probabilities of a response under y, and of one up to y."""
        with np.errstate(over="ignore"):
            probability = scipy.special.gammainc(size, size * (y / self.mean(eta)))
        return probability, probability


FAMILIES: dict[str, dict[str, Family]] = {
    "binomial": {"logit": Binomial(), "probit": Binomial("probit")},
    "poisson": {"log": Poisson()},
    "gamma": {"log": Gamma()},
}
