"""The bootstrap, for any statistic."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robstat import plans
from robstat._input import finite_rows
from robstat._parallel import parallel, run_tasks, spans
from robstat._util import (
    Data,
    Floats,
    Rng,
    Workers,
    check_count,
    check_memory,
    draw_seed,
    shared_docs,
    task_rng,
)
from robstat.plans import Plan
from robstat.resampling._deletions import Deletions, Limit, acceleration, leave_out
from robstat.resampling._intervals import column_sd, rounding_of
from robstat.resampling._samples import Samples, Statistic, task_size
from robstat.resampling.result import Acceleration, BootstrapResult, collect

__all__ = ["bootstrap"]

# With 200 groups, BCa's endpoints are off by a hundredth of a standard error.
_DELETIONS = Limit(singles=2_000, groups=200)


def _weights_keyword(weights: list[Floats]) -> dict[str, Any]:
    return {"weights": weights[0] if len(weights) == 1 else tuple(weights)}


@dataclass(frozen=True, eq=False)
class Resampler:
    """Everything that a worker needs to make replicates."""

    samples: Samples
    statistic: Statistic
    plan: Plan
    seed: int
    studentize: Statistic | int | None = None

    def _synthetic(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Samples, Any]]:
        """Resamples that are not a choice of rows, each with its keywords for the statistic."""
        samples, plan = self.samples, self.plan
        for _ in range(count):
            own = samples.copy()
            if isinstance(plan, plans.Parametric):
                new = plan.sampler(own.parts if own.as_tuple else own.parts[0], rng)
                yield Samples.of(tuple(new) if own.as_tuple else new, own.paired), {}
            else:
                weights = [plan._counts(n, None, 1, rng)[0, :n] / n for n in samples.sizes]
                yield own, _weights_keyword(weights)

    def _inner_error(self, samples: Samples, plan: Plan, rng: np.random.Generator) -> Floats:
        assert isinstance(self.studentize, int)
        inner = replace(self, samples=samples, plan=plan, studentize=None)
        batches = spans(self.studentize, task_size(samples.n_values))
        values = np.concatenate([inner.draw(len(batch), rng)[0] for batch in batches])
        values = values[finite_rows(values)]
        return column_sd(values) if len(values) > 1 else np.full(values.shape[1], np.nan)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Replicates and, when studentizing, their standard errors."""
        samples, plan, studentize = self.samples, self.plan, self.studentize
        # Its own stream, so that studentizing does not change the replicates.
        inner_rng = rng.spawn(1)[0] if isinstance(studentize, int) else rng
        errors: Any = []
        if isinstance(plan, plans.Bayesian | plans.Parametric):
            values: Any = []
            for resample, keywords in self._synthetic(count, rng):
                if isinstance(studentize, Statistic):
                    errors.append(studentize(resample.copy(), **keywords))
                elif studentize:
                    errors.append(self._inner_error(resample, plan, inner_rng))
                values.append(self.statistic(resample, **keywords))
        else:
            rows = [plan._rows(n, count, rng) for n in samples.sizes]
            values = self.statistic.on_rows(samples, rows)
            if isinstance(studentize, Statistic):
                errors = studentize.on_rows(samples, rows)
            elif studentize:
                for drawn in zip(*rows, strict=True):
                    nested = plan._nested(drawn[0])
                    errors.append(self._inner_error(samples.take(drawn), nested, inner_rng))
        return np.asarray(values), np.asarray(errors) if studentize else None

    def __call__(self, batch: range) -> tuple[Floats, Floats | None]:
        """One task."""
        return self.draw(len(batch), task_rng(self.seed, batch.start + 1))

    def run(self, n_resamples: int) -> tuple[Floats, Floats | None]:
        """Every task."""
        batches = spans(n_resamples, task_size(self.samples.n_values))
        inner = self.studentize if isinstance(self.studentize, int) else 0
        seconds = self.statistic.seconds(self.samples, n_resamples * (1 + inner))
        values, errors = zip(*run_tasks(self, batches, "resample", seconds), strict=True)
        return np.concatenate(values), np.concatenate(errors) if self.studentize else None


def _jackknife_acceleration(resampler: Resampler, workers: Workers) -> Floats:
    samples, rng = resampler.samples, task_rng(resampler.seed)
    deletions = Deletions.of(resampler.plan, samples.sizes, None, _DELETIONS, rng)
    with parallel(workers):
        replicates = leave_out(samples, resampler.statistic, deletions)
    usable = finite_rows(replicates)
    if not usable.any():
        raise ValueError(
            "The statistic is NaN without any one row, so use another method than BCa."
        )
    deviations, sizes = deletions.centred(replicates, usable)
    influences = -deviations * ((sizes - 1) / sizes)[:, None]
    return acceleration(influences, deletions.copies[usable], rounding_of(replicates[usable][0]))


def without_acceleration(plan: Plan) -> str | None:
    """Why BCa has no meaning under this plan, if it has none."""
    if not isinstance(plan, plans.Bayesian | plans.Parametric):
        return None
    return (
        f"BCa has no meaning under a {type(plan).__name__} plan, which the jackknife cannot "
        "follow. Use method='percentile', 'bc', 'basic' or 'normal'."
    )


@shared_docs
def bootstrap(
    data: Data,
    statistic: Callable[..., Any],
    *,
    n_resamples: int = 2000,
    plan: Plan | None = None,
    paired: bool = False,
    vectorized: bool = False,
    studentize: Callable[..., Any] | int | None = None,
    rng: Rng = None,
    workers: Workers = 1,
    progress: bool = False,
) -> BootstrapResult:
    r"""Estimate the distribution of a statistic by resampling the data.

    The standard error is the standard deviation of the replicates :math:`\theta^*`, and the bias
    is :math:`\bar\theta^* - \hat\theta`. Resamples are made a few at a time, so memory stays
    bounded. For a robust regression, `robust_bootstrap` is faster and safer.

    Parameters
    ----------
    data : array_like, data frame, or tuple of them
        One sample, whose rows are resampled; or a tuple, with one argument of `statistic` each.
    statistic : callable
        Returns a number or an array. Where it is NaN, the resample is counted and left out. The
        entries of a pandas series are matched by label, and one that is absent counts as NaN.
    n_resamples : int
        The number of resamples.
    plan : Plan, optional
        How to draw them; see `robstat.plans`. By default, n rows with replacement.
    paired : bool
        Whether the samples of a tuple share their rows, or are independent.
    vectorized : bool
        Whether `statistic` takes ``axis``, as in SciPy. It then gets many resamples at once, with
        their rows along the last axis.
    studentize : callable or int, optional
        For studentized intervals: a function, called like `statistic`, that gives its standard
        error; or a number of inner resamples from which to estimate that.
    $run

    Returns
    -------
    BootstrapResult
        The replicates, from which `~BootstrapResult.conf_int` gives any interval.

    References
    ----------
    Efron and Tibshirani (1993), *An Introduction to the Bootstrap*.

    Examples
    --------
    >>> X, amount = rs.datasets.load_xy("german")
    >>> result = rs.bootstrap(
    ...     (X[:, 0], amount), lambda a, b: np.corrcoef(a, b)[0, 1], paired=True, rng=1
    ... )
    >>> result.conf_int().round(2)
    array([0.57, 0.67])
    """
    check_count("n_resamples", n_resamples, 2)
    samples, plan = Samples.of(data, paired), plans._checked(plan)
    samples.check(plan)
    share = plan._size(samples.sizes[0]) / samples.sizes[0]
    keywords = {}
    if isinstance(plan, plans.Bayesian):
        if studentize is not None:
            raise ValueError("Studentizing has no meaning under a Bayesian plan.")
        keywords = _weights_keyword([np.full(n, 1 / n) for n in samples.sizes])
    checked, estimate = Statistic(statistic, vectorized).first_call(samples, **keywords)
    check_memory("n_resamples", n_resamples, estimate.values.size)

    resampler, own_error = Resampler(samples, checked, plan, draw_seed(rng)), None
    if callable(studentize):
        function = Statistic(studentize, vectorized, "studentize", checked.shape, checked.index)
        own_error = function.first_call(samples)[1].values.ravel()
        resampler = replace(resampler, studentize=function)
    elif studentize is not None:
        resampler = replace(resampler, studentize=check_count("studentize", studentize, 2))
    with parallel(workers, progress):
        replicates, errors = resampler.run(n_resamples)

    # An executor may be shut down by the time that BCa is asked for.
    later = partial(_jackknife_acceleration, resampler, workers if isinstance(workers, int) else 1)
    constant = Acceleration(without_acceleration(plan) or later)
    own_errors = None if errors is None else (own_error, errors)
    return collect(estimate, replicates, "Bootstrap", share, constant, own_errors)
