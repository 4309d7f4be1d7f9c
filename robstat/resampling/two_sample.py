"""A bootstrap test for two samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robstat._input import as_vector, find_missing
from robstat._parallel import parallel
from robstat._util import (
    Data,
    Floats,
    Result,
    Rng,
    Table,
    Workers,
    check_choice,
    check_count,
    check_memory,
    draw_seed,
    shared_docs,
    warn,
)
from robstat.exceptions import ResamplingWarning
from robstat.plans import Ordinary
from robstat.resampling._samples import Samples, Statistic
from robstat.resampling.bootstrap import Resampler
from robstat.resampling.result import SIDES

__all__ = ["BootstrapTest", "bootstrap_test"]


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(Result):
    """What `bootstrap_test` returns.

    Attributes
    ----------
    statistic, pvalue : float
        The observed statistic, and its p-value.
    alternative : str
        The alternative that was tested.
    null_distribution : ndarray
        The statistic on each resample.
    n_failed : int
        The resamples that gave NaN, and were left out.
    """

    statistic: float
    pvalue: float
    alternative: str
    null_distribution: Floats
    n_failed: int

    def _table(self) -> Table:
        title = f"Two-sample bootstrap test, {len(self.null_distribution):,} resamples"
        return Table(title, [self.alternative], {"statistic": [self.statistic], "p": [self.pvalue]})


def _welch(x: Floats, y: Floats, axis: int) -> Any:
    variance = sum(sample.var(axis, ddof=1) / sample.shape[axis] for sample in (x, y))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (x.mean(axis) - y.mean(axis)) / np.sqrt(variance)


@shared_docs
def bootstrap_test(
    x: Data,
    y: Data,
    *,
    statistic: Callable[..., Any] | None = None,
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    rng: Rng = None,
    workers: Workers = 1,
    progress: bool = False,
) -> BootstrapTest:
    r"""Test whether two independent samples have the same mean.

    Both are shifted to their common mean and resampled apart, so their spreads may differ.

    .. math:: p = \frac{1 + \text{resamples as extreme as the data}}{1 + \text{resamples}}

    Parameters
    ----------
    x, y : array_like
        The samples.
    statistic : callable, optional
        A function of two samples that is near 0 when their means agree, and grows with the mean
        of `x`. By default, Welch's t.
    alternative : {"two-sided", "less", "greater"}
        ``"less"`` is that the mean of `x` is below that of `y`.
    n_resamples : int
        The number of resamples.
    $run

    Returns
    -------
    BootstrapTest
        The statistic and its p-value.

    References
    ----------
    Efron and Tibshirani (1993), *An Introduction to the Bootstrap*, chapter 16.

    Examples
    --------
    >>> test = rs.bootstrap_test(np.arange(20), np.arange(20) + 6, alternative="less", rng=0)
    >>> test.pvalue < 0.01
    True
    """
    check_choice("alternative", alternative, SIDES)
    check_memory("n_resamples", check_count("n_resamples", n_resamples), 1)
    pair = as_vector(x, "x"), as_vector(y, "y")
    for name, sample in zip("xy", pair, strict=True):
        find_missing(sample, name, None, omit=False)
    samples = Samples.of(pair)
    function = Statistic(statistic or _welch, vectorized=statistic is None, shape=())
    if statistic is None:
        spread = max(np.ptp(sample) for sample in pair)
        if spread == 0:
            raise ValueError("x and y are both constant, so Welch's t has no value.")
        samples = Samples.of(tuple((sample - pair[0][0]) / spread for sample in pair))
    function, estimate = function.first_call(samples)
    observed = float(estimate.values)

    common = np.concatenate(samples.parts).mean()
    shifted = Samples.of(tuple(sample - sample.mean() + common for sample in samples.parts))
    with parallel(workers, progress):
        null = Resampler(shifted, function, Ordinary(), draw_seed(rng)).run(n_resamples)[0]
    null = null[~np.isnan(null)]
    if len(null) == 0:
        raise ValueError("Every resample gave NaN, so there is no p-value. Check the statistic.")
    if len(null) < n_resamples:
        message = (
            f"{n_resamples - len(null)} of {n_resamples} resamples gave NaN, and are left out."
        )
        warn(ResamplingWarning(message))
    direction: Any = {"two-sided": np.abs, "less": np.negative, "greater": np.positive}[alternative]
    extreme = np.count_nonzero(direction(null) >= direction(observed) - 1e-12 * abs(observed))
    pvalue = (1 + int(extreme)) / (1 + len(null))
    return BootstrapTest(observed, pvalue, alternative, null, n_resamples - len(null))
