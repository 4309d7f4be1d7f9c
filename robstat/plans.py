"""How resamples are drawn. A plan only draws; it knows nothing of the statistic."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from robstat._input import Dataset, Labels, as_labels, common_index, index_of
from robstat._kernels import aligned_rows, fitting, padded_length
from robstat._util import Data, Floats, Indices, cached_property, check_count, read_only
from robstat.regression import RegressionFit, solution_of, standardized_residuals

__all__ = [
    "Bayesian",
    "Blocks",
    "Clusters",
    "MOutOfN",
    "Ordinary",
    "Parametric",
    "Plan",
    "Stratified",
]


def _blank_counts(count: int, n: int) -> Floats:
    return aligned_rows(count, padded_length(n))


def _multinomial(weights: Floats, size: int, count: int, rng: np.random.Generator) -> Indices:
    return rng.multinomial(size, weights / weights.sum(), count)


class Plan:
    """The type of every plan, for annotations. It is not meant to be subclassed."""

    def _check(self, n: int) -> None:
        """Require that the plan suits a sample of n rows."""

    def _check_index(self, sample: Data) -> None:
        """Require that labels and a sample, if both have a pandas index, have the same one."""

    def _for_fit(self, data: Dataset) -> "Plan":
        """The plan for the rows that a fit used."""
        return self

    def _size(self, n: float) -> int:
        """The size of a resample."""
        return round(n)

    def _rows(self, n: int, count: int, rng: np.random.Generator) -> Indices | list[Indices]:
        """The rows of each resample: a matrix, or a list if their sizes differ."""
        return rng.integers(n, size=(count, self._size(n)), dtype=np.intp)

    def _counts(
        self, n: int, weights: Floats | None, count: int, rng: np.random.Generator
    ) -> Floats:
        """The frequency of each row in each resample, padded for the kernels."""
        counts = _blank_counts(count, n)
        if weights is not None and (drawn := self._weighted(weights, count, rng)) is not None:
            counts[:, :n], counts[:, n:] = drawn, 0
            return counts
        rows = self._rows(n, count, rng)
        if isinstance(rows, list):
            for k, resample in enumerate(rows):
                fitting.tally(resample[None], counts[k : k + 1])
        else:
            fitting.tally(np.ascontiguousarray(rows), counts)
        if weights is not None:
            counts[:, :n] *= weights
        return counts

    def _weighted(self, weights: Floats, count: int, rng: np.random.Generator) -> Indices | None:
        """Counts drawn in proportion to weight; None if a row's copies are drawn together."""
        return _multinomial(weights, self._size(weights.sum()), count, rng)

    def _units(self, n: int) -> Indices:
        """For each row, the independent unit that it belongs to."""
        return np.arange(n)

    def _strata(self, n: int) -> Indices:
        """For each row, its stratum."""
        return np.zeros(n, np.intp)

    def _nested(self, rows: Indices) -> "Plan":
        """The plan for resampling a resample."""
        return self


@dataclass(frozen=True)
class Ordinary(Plan):
    """Draw n rows with replacement. This is the default.

    References
    ----------
    Efron (1979), *Annals of Statistics* 7, 1–26.

    Examples
    --------
    >>> rs.bootstrap([1, 2, 4], len, plan=rs.plans.Ordinary(), n_resamples=2).replicates
    array([3., 3.])
    """


@dataclass(frozen=True, eq=False, repr=False)
class _Labelled(Plan):
    labels: Data
    _given: Labels = field(init=False)

    def __post_init__(self) -> None:
        given = self.labels if isinstance(self.labels, Labels) else as_labels(self.labels, "labels")
        object.__setattr__(self, "_given", given)
        object.__setattr__(self, "labels", read_only(given.codes))

    def __repr__(self) -> str:
        count = len(self._given.levels)
        return f"{type(self).__name__}({count} groups of {len(self.labels)} rows in all)"

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.labels, kind="stable")

    @cached_property
    def _sizes(self) -> Indices:
        return np.bincount(self.labels)

    @cached_property
    def _firsts(self) -> Indices:
        """Where each group starts in `_order`."""
        return np.cumsum(self._sizes) - self._sizes

    def _check(self, n: int) -> None:
        if len(self.labels) != n:
            raise ValueError(
                f"The plan has {len(self.labels)} labels, but the data has {n} rows; their "
                "lengths must be equal."
            )
        self._given.require_complete("The plan")

    def _check_index(self, sample: Data) -> None:
        common_index({"data": index_of(sample, "data"), "the plan's labels": self._given.index})

    def _for_fit(self, data: Dataset) -> Self:
        return type(self)(data.align(self._given, "The plan"))


class Stratified(_Labelled):
    """Resample within each stratum, keeping its size and its positions.

    Parameters
    ----------
    labels : array_like
        The stratum of each row.

    References
    ----------
    Davison and Hinkley (1997), *Bootstrap Methods and their Application*, chapter 3.

    Examples
    --------
    >>> plan = rs.plans.Stratified(["a", "a", "b"])
    >>> rs.bootstrap([1, 2, 40], np.max, plan=plan, n_resamples=3).replicates
    array([40., 40., 40.])
    """

    @classmethod
    def by_residuals(cls, fit: RegressionFit, *, n_strata: int = 4) -> "Stratified":
        """Stratify by the size of the residuals, so that no resample is swamped by outliers.

        The fit's outliers form a stratum of their own, beside `n_strata` of equal size.

        Parameters
        ----------
        fit : RegressionFit
            A robust fit.
        n_strata : int
            The number of strata for the other rows.

        Returns
        -------
        Stratified
            The plan, for the rows that the fit used.

        References
        ----------
        Müller and Welsh (2005), *Journal of the American Statistical Association* 100, 1297–1310.

        Examples
        --------
        >>> rs.plans.Stratified.by_residuals(rs.fit_mm(*rs.datasets.load_xy("hbk")))
        Stratified(5 groups of 75 rows in all)
        """
        regular = solution_of(fit).data.n_rows - len(fit.outliers)
        n_strata = min(check_count("n_strata", n_strata), max(regular // 2, 1))
        ranks = np.argsort(np.argsort(np.abs(standardized_residuals(fit)), kind="stable"))
        return cls(np.minimum(ranks * n_strata // max(regular, 1), n_strata))

    def _check(self, n: int) -> None:
        super()._check(n)
        if self._sizes.max() < 2:
            raise ValueError("Every stratum has one row, so every resample would be the data.")

    def _rows(self, n: int, count: int, rng: np.random.Generator) -> Indices:
        offsets = rng.integers(self._sizes[self.labels], size=(count, n))
        rows: Indices = self._order[self._firsts[self.labels] + offsets]
        return rows

    def _weighted(self, weights: Floats, count: int, rng: np.random.Generator) -> Indices:
        counts = np.empty((count, len(weights)), np.intp)
        for rows in np.split(self._order, self._firsts[1:]):
            size = max(round(weights[rows].sum()), 1)
            counts[:, rows] = _multinomial(weights[rows], size, count, rng)
        return counts

    def _strata(self, n: int) -> Indices:
        strata: Indices = self.labels
        return strata


class Clusters(_Labelled):
    """Resample whole clusters, for rows that are correlated within them.

    Parameters
    ----------
    labels : array_like
        The cluster of each row.

    References
    ----------
    Davison and Hinkley (1997), *Bootstrap Methods and their Application*, chapter 3.

    Examples
    --------
    >>> plan = rs.plans.Clusters(["a", "a", "b", "b"])
    >>> rs.bootstrap([1, -1, 5, -5], np.sum, plan=plan, n_resamples=3).replicates
    array([0., 0., 0.])
    """

    def _check(self, n: int) -> None:
        super()._check(n)
        if len(self._sizes) < 2:
            raise ValueError("Clusters needs at least two different labels.")

    def _rows(self, n: int, count: int, rng: np.random.Generator) -> list[Indices]:
        resamples = []
        for drawn in rng.integers(len(self._sizes), size=(count, len(self._sizes))):
            sizes = self._sizes[drawn]
            shifts = np.repeat(self._firsts[drawn] - (np.cumsum(sizes) - sizes), sizes)
            resamples.append(self._order[shifts + np.arange(len(shifts))])
        return resamples

    def _weighted(self, weights: Floats, count: int, rng: np.random.Generator) -> None:
        return None

    def _units(self, n: int) -> Indices:
        units: Indices = self.labels
        return units

    def _nested(self, rows: Indices) -> "Clusters":
        return Clusters(np.cumsum(np.isin(rows, self._order[self._firsts])))


@dataclass(frozen=True)
class Blocks(Plan):
    """Resample runs of consecutive rows, for a time series.

    Blocks wrap around the end, so that every row is as likely to be drawn.

    Parameters
    ----------
    length : int
        The rows in a block: enough to span the dependence.

    References
    ----------
    Künsch (1989), *Annals of Statistics* 17, 1217–1241.

    Examples
    --------
    >>> rs.bootstrap([1, -1] * 4, np.sum, plan=rs.plans.Blocks(2), n_resamples=3).replicates
    array([0., 0., 0.])
    """

    length: int

    def __post_init__(self) -> None:
        check_count("length", self.length)

    def _check(self, n: int) -> None:
        if self.length >= n:
            raise ValueError(f"The block length must be less than the {n} rows; got {self.length}.")

    def _rows(self, n: int, count: int, rng: np.random.Generator) -> Indices:
        firsts = rng.integers(n, size=(count, -(-n // self.length), 1), dtype=np.intp)
        return (firsts + np.arange(self.length)).reshape(count, -1)[:, :n] % n

    def _weighted(self, weights: Floats, count: int, rng: np.random.Generator) -> None:
        return None

    def _units(self, n: int) -> Indices:
        return np.arange(n) * max(n // self.length, 2) // n


@dataclass(frozen=True)
class MOutOfN(Plan):
    r"""Draw only m rows, with replacement.

    The replicates are those of size m. The standard error and the intervals scale their spread
    by :math:`\sqrt{m / n}`, which suits a statistic that converges at the usual rate.

    Parameters
    ----------
    m : int
        The size of a resample, at most n.

    References
    ----------
    Bickel, Götze and van Zwet (1997), *Statistica Sinica* 7, 1–31.

    Examples
    --------
    >>> rs.bootstrap(np.arange(99), len, plan=rs.plans.MOutOfN(20), n_resamples=2).replicates
    array([20., 20.])
    """

    m: int

    def __post_init__(self) -> None:
        check_count("m", self.m)

    def _size(self, n: float) -> int:
        return check_count("m", self.m, 1, round(n))

    def _nested(self, rows: Indices) -> Plan:
        return Ordinary()


@dataclass(frozen=True)
class Bayesian(Plan):
    """Keep every row, and draw flat Dirichlet weights that sum to 1.

    The statistic is called with the whole data and ``weights=``; for independent samples, with a
    tuple of weights. The replicates are draws from a posterior, so use the percentile interval.

    References
    ----------
    Rubin (1981), *Annals of Statistics* 9, 130–134.

    Examples
    --------
    >>> result = rs.bootstrap([1, 2, 6], np.average, plan=rs.plans.Bayesian(), rng=0)
    >>> round(result.stderr, 1)
    1.1
    """

    def _counts(
        self, n: int, weights: Floats | None, count: int, rng: np.random.Generator
    ) -> Floats:
        shapes = np.ones(n) if weights is None else weights
        counts = _blank_counts(count, n)
        counts[:, :n], counts[:, n:] = shapes.sum() * rng.dirichlet(shapes, count), 0
        return counts


@dataclass(frozen=True)
class Parametric(Plan):
    """Draw new data from a model.

    Parameters
    ----------
    sampler : callable
        Called as ``sampler(data, rng)``; returns new data of the same form.

    References
    ----------
    Davison and Hinkley (1997), *Bootstrap Methods and their Application*, chapter 2.

    Examples
    --------
    >>> def poisson(data, rng):
    ...     return rng.poisson(data.mean(), len(data))
    >>> result = rs.bootstrap([3, 5, 4, 4], np.mean, plan=rs.plans.Parametric(poisson), rng=0)
    >>> round(result.stderr, 1)
    1.0
    """

    sampler: Callable[[Any, np.random.Generator], Any]

    def __post_init__(self) -> None:
        if not callable(self.sampler):
            raise TypeError(f"sampler must be a function of (data, rng); got {self.sampler!r}.")

    def _for_fit(self, data: Dataset) -> Plan:
        raise ValueError(
            "A Parametric plan draws new data, not the rows of a fit. Pass it to bootstrap, with "
            "a statistic that fits the model."
        )


def _checked(plan: object) -> Plan:
    if plan is not None and not isinstance(plan, Plan):
        raise TypeError(
            f"plan must be None or a plan from robstat.plans, such as Blocks(10); got {plan!r}."
        )
    return plan or Ordinary()


def _of_fit(plan: object, data: Dataset) -> Plan:
    """By default a fit's clusters, if it has any, are resampled whole."""
    if plan is None and data.clusters is not None:
        return Clusters(data.clusters)
    chosen = _checked(plan)._for_fit(data)
    chosen._check(data.n_rows)
    return chosen
