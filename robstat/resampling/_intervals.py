"""Endpoints of bootstrap intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from robstat._util import EPSILON, Flags, Floats, listing, warn
from robstat.exceptions import ResamplingWarning

METHODS = ("bca", "bc", "percentile", "basic", "normal", "studentized")


def root_sum_of_squares(values: Floats, weights: Floats) -> Floats:
    """Along axis 0, for values whose squares might overflow or vanish."""
    unit = np.abs(values).max(axis=0) + np.finfo(float).tiny
    root: Floats = unit * np.sqrt(np.einsum("i,i...->...", weights, (values / unit) ** 2))
    return root


def column_sd(values: Floats, copies: Floats | None = None) -> Floats:
    """Standard deviations along axis 0, which do not turn rounding into spread."""
    copies = np.ones(len(values)) if copies is None else copies
    shifted = values - values[0]
    shifted -= np.einsum("i,i...->...", copies / copies.sum(), shifted)
    return root_sum_of_squares(shifted, copies / (copies.sum() - 1))


def rounding_of(values: Floats) -> Floats:
    """Differences below this may come from the order of a sum."""
    return 8 * EPSILON * np.abs(values)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The replicates of a flattened statistic, one column for each of its values."""

    estimate: Floats
    replicates: Floats
    shrinkage: float  # The root of m / n.
    names: tuple[str, ...]
    acceleration: Callable[[], Floats]
    own_errors: tuple[Floats, Floats] | None  # Of the estimate, and of each replicate.

    def endpoints(self, method: str, probabilities: Floats) -> Floats:
        """One row for each value, and one column for each probability."""
        varies = np.ptp(self.replicates, axis=0) > rounding_of(self.estimate)
        levels = np.tile(probabilities, (len(self.estimate), 1))
        center = self.estimate[:, None]
        if method == "normal":
            stderr = self.shrinkage * column_sd(self.replicates)
            endpoints = center + stderr[:, None] * scipy.special.ndtri(levels)
        elif method == "studentized":
            endpoints = center + self._studentized(levels, varies)
        elif method == "basic":
            quantiles = self._quantiles(self.replicates, 1 - levels, varies)
            endpoints = center - self.shrinkage * (quantiles - center)
        else:
            if method in ("bc", "bca"):
                levels = self._corrected(levels, varies, accelerate=method == "bca")
            # In this form a small quantile keeps its digits beside a huge estimate.
            quantiles = self._quantiles(self.replicates, levels, varies)
            endpoints = self.shrinkage * quantiles + (1 - self.shrinkage) * center
        self._warn_of(
            ~varies, "Every resample gave the same {}, so its interval is a single point."
        )
        return np.where(varies[:, None], endpoints, center)

    def _warn_of(self, values: Flags, message: str) -> None:
        if values.any():
            names = listing(np.array(self.names)[values].tolist())
            warn(ResamplingWarning(message.format("value" if len(values) == 1 else names)))

    def _quantiles(self, columns: Floats, levels: Floats, varies: Flags) -> Floats:
        count = len(columns)
        tail = np.minimum(levels, 1 - levels)[varies].min(initial=0.5)
        if tail * (count + 1) < 1:
            enough = f"; use n_resamples={1000 * int(np.ceil(0.01 / tail))}" if tail > 1e-5 else ""
            message = (
                f"{count} resamples are too few for this level: an endpoint is the most extreme "
                f"replicate, and the interval is too short{enough or '; try another method'}."
            )
            warn(ResamplingWarning(message))
        pairs = zip(columns.T, levels, strict=True)
        return np.array([np.quantile(column[~np.isnan(column)], level) for column, level in pairs])

    def _corrected(self, levels: Floats, varies: Flags, accelerate: bool) -> Floats:
        gaps, rounding = self.replicates - self.estimate, rounding_of(self.estimate)
        below = np.mean(gaps < -rounding, axis=0) / 2 + np.mean(gaps <= rounding, axis=0) / 2
        least = 0.5 / len(gaps)
        z0 = scipy.special.ndtri(np.clip(below, least, 1 - least))[:, None]
        a = np.zeros(len(gaps.T))
        if accelerate:
            a = self.acceleration()
            self._warn_of(
                np.isnan(a) & varies,
                "The jackknife gave the same {} every time, as it does for a median of tied data, "
                "so BCa uses an acceleration of 0.",
            )
        z = z0 + scipy.special.ndtri(levels)
        stretch = np.maximum(1 - np.nan_to_num(a)[:, None] * z, 1e-9)
        corrected: Floats = scipy.special.ndtr(z0 + z / stretch)
        return corrected

    def _studentized(self, levels: Floats, varies: Flags) -> Floats:
        if self.own_errors is None:
            raise ValueError(
                "A studentized interval needs each resample's standard error: call bootstrap with "
                "studentize. For robust_bootstrap, choose another method."
            )
        stderr, each = self.own_errors
        usable = np.isfinite(each) & (each > 0)
        if (varies & (usable.sum(axis=0) < 2)).any():
            raise ValueError("studentize gave no positive standard error on the resamples.")
        t = (self.replicates - self.estimate) / np.where(usable, each, np.nan)
        t[:, ~varies] = 0
        lost = np.count_nonzero(np.isnan(t).any(axis=1))
        if lost:
            message = f"{lost} resamples have a standard error of 0 or NaN, and are left out."
            warn(ResamplingWarning(message))
        offsets: Floats = -stderr[:, None] * self._quantiles(t, 1 - levels, varies)
        return offsets
