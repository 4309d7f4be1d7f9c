"""Choosing a tuning constant by the jackknife."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robstat._engine import CollinearityError, Stopping, build_design, kernel_seconds, read_design
from robstat._input import Dataset, as_vector
from robstat._parallel import parallel
from robstat._util import (
    Collinear,
    Data,
    Flags,
    Floats,
    NanPolicy,
    Result,
    Table,
    Workers,
    check_positive,
    listing,
    shared_docs,
    task_rng,
    warn,
)
from robstat.descriptive import raw_mad
from robstat.exceptions import ConvergenceWarning, ResamplingWarning
from robstat.losses import Hampel, Loss, family_of
from robstat.plans import Ordinary
from robstat.regression import MEstimator, Start, m_estimator
from robstat.resampling._fit_deletions import FitDeletions
from robstat.resampling._intervals import column_sd, root_sum_of_squares

__all__ = ["TuningProfile", "tune_loss"]


@dataclass(frozen=True, eq=False, repr=False)
class TuningProfile(Result):
    """What `tune_loss` returns.

    Attributes
    ----------
    constants : ndarray
        The candidates.
    coef, sd, mad : ndarray
        One row for each candidate: the coefficients, and the standard deviation and unscaled MAD
        of their jackknife replicates. An SD far above the MAD marks an erratic fit.
    names : tuple of str
        The names of the coefficients.
    variance : ndarray
        For each candidate, the total variance of the slopes, each times its predictor's spread.
    best : float
        The constant with the least `variance`.
    loss : Loss
        The loss at that constant.
    converged : ndarray of bool
        For each candidate, whether every fit converged.
    n_failed : int
        The deletions that left the design singular.
    """

    constants: Floats
    coef: Floats
    sd: Floats
    mad: Floats
    names: tuple[str, ...]
    variance: Floats
    best: float
    loss: Loss
    converged: Flags
    n_failed: int

    def _table(self) -> Table:
        columns = {
            f"{name}{suffix}": values[:, j]
            for j, name in enumerate(self.names)
            for suffix, values in [("", self.coef), (" sd", self.sd), (" mad", self.mad)]
        }
        notes = [f"Best: {self.loss!r}"]
        return Table("Tuning by jackknife", self.constants, columns, notes, "constant")


def _family(loss: str | Callable[[float], Loss]) -> Callable[[float], Loss]:
    if isinstance(loss, Loss):
        raise TypeError(
            f"loss must be a name or class, such as {type(loss).__name__}, since constants "
            f"supplies its constant; got {loss!r}."
        )
    family: Any = loss if callable(loss) else family_of(loss)
    if family is Hampel:
        return lambda k: Hampel(k, 2 * k, 3 * k)
    maker: Callable[[float], Loss] = getattr(family, "_stretched", family)
    return maker


def _fit_all(estimators: list[MEstimator], data: Dataset) -> Floats:
    """For each estimator, its coefficients and then whether it converged."""
    design = build_design(data)
    starts = {e.start_kind: e for e in estimators}
    found = {kind: estimator.starting_point(design) for kind, estimator in starts.items()}
    solutions = (estimator.from_start(*found[estimator.start_kind]) for estimator in estimators)
    return np.array([[*solution.coef, solution.converged] for solution in solutions])


def _fit_reduced(estimators: list[MEstimator], data: Dataset) -> Floats:
    try:
        return _fit_all(estimators, data)
    except CollinearityError:
        return np.full((len(estimators), data.p + 1), np.nan)


@shared_docs
def tune_loss(
    X: Data,
    y: Data,
    *,
    loss: str | Callable[[float], Loss],
    constants: Iterable[float],
    scale: float | None = None,
    start: Start = None,
    intercept: bool = True,
    weights: Data = None,
    nan_policy: NanPolicy = "raise",
    collinear: Collinear = "raise",
    offset: Data = None,
    precision_weights: Data = None,
    workers: Workers = 1,
) -> TuningProfile:
    r"""Choose the constant of an M fit by how little its slopes move under the jackknife.

    Each candidate is fitted without each row in turn, or without each of 500 groups past 2,000
    rows. With :math:`s_j` the MAD of predictor j, the best has the least

    .. math:: \sum_j s_j^2 \operatorname{var}(\hat\beta_{j(i)})

    Steadiness is not accuracy: read the whole profile, with `robstat.plot.tuning`.

    Parameters
    ----------
    $xy
    loss : str or callable
        The name or class of a loss, or a function from a constant to a loss. ``"hampel"`` is
        ``Hampel(k, 2 * k, 3 * k)``.
    constants : sequence of float
        The candidates.
    scale, start : optional
        As for `fit_m`. The paper has ``scale=1.0, start="ls"``.
    $data
    $workers

    Returns
    -------
    TuningProfile
        The coefficients and their spread for each constant, and the best one.

    References
    ----------
    Verboon and Heiser (1989), *Some jack-knifing results for regression with non-homogeneous
    loss functions*.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("telef")
    >>> rs.tune_loss(X, y, loss="eilers", constants=[1, 10, 40], scale=1.0).best
    1.0
    """
    if not np.iterable(constants):
        raise TypeError(f"constants must be a sequence of candidates; got {constants!r}.")
    candidates = as_vector(list(constants), "constants")
    if len(candidates) == 0:
        raise ValueError("constants must hold at least one candidate.")
    losses = [_family(loss)(check_positive("constants", k)) for k in candidates.tolist()]
    if not all(isinstance(made, Loss) for made in losses):
        raise TypeError(f"loss must give a Loss for each constant; got {losses[0]!r}.")
    design = read_design(X, y, intercept, weights, nan_policy, collinear, offset, precision_weights)
    data = design.data
    estimators = [m_estimator(data, made, scale, start, Stopping()) for made in losses]
    with parallel(workers):
        full = _fit_all(estimators, data)
        if data.n <= data.p + 1:
            raise ValueError(
                f"To jackknife {data.p} coefficients takes at least {data.p + 2} rows."
            )
        planned = FitDeletions.of(data, Ordinary(), None, task_rng(0))
        replicates = planned.replicates(
            partial(_fit_reduced, estimators), kernel_seconds(estimators[0], design)
        )

    usable = np.isfinite(replicates).all(axis=(1, 2))
    if not usable.all():
        warn(ResamplingWarning(f"{np.sum(~usable)} deletions left the design singular."))
    values = planned.as_whole_rows(replicates[:, :, :-1], full[:, :-1])[usable]
    replicates, copies = replicates[usable], planned.deletions.copies[usable]
    converged = (full[:, -1] == 1) & replicates[:, :, -1].all(axis=0)
    if not converged.all():
        warn(
            ConvergenceWarning(f"Some fits did not converge at {listing(candidates[~converged])}.")
        )
    sd = column_sd(values, copies)
    spreads = design.scales.spread[:-1]
    slopes = sd[:, data.intercept :] * spreads if len(spreads) else sd
    total = root_sum_of_squares(slopes.T, np.ones(slopes.shape[1]))
    best = int(np.argmin(total))
    return TuningProfile(
        constants=candidates,
        coef=data.with_gaps(full[:, :-1]),
        sd=data.with_gaps(sd),
        mad=data.with_gaps(np.apply_along_axis(raw_mad, 0, values, copies)),
        names=data.all_names,
        variance=total**2,
        best=float(candidates[best]),
        loss=losses[best],
        converged=converged,
        n_failed=int(np.sum(~usable)),
    )
