"""Putting many predictors in order of importance."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from robstat._input import Dataset, read_dataset
from robstat._parallel import parallel, run_tasks
from robstat._util import (
    Data,
    Floats,
    Indices,
    NanPolicy,
    Result,
    Rng,
    Table,
    Workers,
    check_choice,
    check_count,
    check_keywords,
    draw_seed,
    listing,
    shared_docs,
    task_rng,
)
from robstat.selection._greedy import ORDERINGS
from robstat.selection._problem import Problem

__all__ = ["PredictorOrder", "sequence_predictors"]

_MOST_EXPANDED_ROWS = 100_000

# With fewer values than this, a sequence is mostly Python, and holds the GIL.
_VALUES_FOR_THREADS = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class PredictorOrder(Result):
    """What `sequence_predictors` returns.

    Attributes
    ----------
    names : tuple of str
        The predictors, or terms of the formula, best first.
    indices : ndarray
        Their positions among the columns of X, or among the terms, without the intercept.
    ranks : ndarray
        Their ranks from 1; with resamples, their mean ranks.
    method : str
        How the order was made, in words.
    """

    names: tuple[str, ...]
    indices: Indices
    ranks: Floats
    method: str

    def _table(self) -> Table:
        columns = {"index": self.indices, "rank": self.ranks}
        return Table(f"Predictors by {self.method}", self.names, columns, corner="predictor")


@dataclass(frozen=True, eq=False)
class _Sequencer:
    data: Dataset
    method: str
    correlation: str
    size: int | None
    options: dict[str, Any]
    seed: int = 0

    def order(self, problem: Problem) -> list[int]:
        """A term enters with the first of its columns."""
        data = self.data
        size = self.size or min(len(data.predictors), data.n_rows - 1)
        owner = {
            j: k for k, term in enumerate(data.terms if data.formula else ()) for j in term.columns
        }
        terms: dict[int, None] = {}
        for j in ORDERINGS[self.method](problem, self.size is not None, **self.options):
            terms[owner.get(j, j)] = None
            if len(terms) == size:
                break
        return list(terms)

    def __call__(self, resample: int) -> list[int]:
        rows = task_rng(self.seed, resample).integers(self.data.n_rows, size=self.data.n_rows)
        # Ranks just past the last place wanted still tell near misses from noise.
        deeper = replace(self, size=self.size and 2 * self.size)
        return deeper.order(Problem.of(self.data, self.correlation, rows))


def term_indices(
    data: Dataset, terms: Iterable[int | str] | PredictorOrder, argument: str
) -> list[int]:
    """Predictors given by name or position, as positions."""
    names = data.term_names
    if isinstance(terms, PredictorOrder):
        terms = (
            terms.names
            if set(terms.names) <= set(names) or data.source.named
            else terms.indices.tolist()
        )
    if not isinstance(terms, Iterable | Integral):
        raise TypeError(f"{argument} must hold names or positions of predictors; got {terms!r}.")
    indices = []
    for term in [terms] if isinstance(terms, str | Integral) else terms:
        if isinstance(term, str) and term not in names:
            raise ValueError(f"{argument} names {term!r}, but the predictors are {listing(names)}.")
        by_name = isinstance(term, str)
        indices.append(
            names.index(term) if by_name else check_count(argument, term, 0, len(names) - 1)
        )
    return list(dict.fromkeys(indices))


def screen_terms(data: Dataset, screen: int | PredictorOrder) -> list[int]:
    """The terms that ``select_model`` searches among, best first."""
    if isinstance(screen, PredictorOrder):
        return term_indices(data, screen, "screen")
    size, rows = check_count("screen", screen), None
    if data.weights is not None:  # Correlations take no weights, so repeat the rows.
        count = min(round(data.n), max(_MOST_EXPANDED_ROWS, data.n_rows))
        rows = np.searchsorted(np.cumsum(data.weights), (np.arange(count) + 0.5) * data.n / count)
    if data.row_scale is not None:  # Centred first, since correlations have no intercept to scale.
        X, y = (part - np.median(part, axis=0) for part in (data.X, data.target))
        data = replace(data, X=X * data.row_scale[:, None], y=y * data.row_scale, offset=None)
    problem = Problem.of(data, "winsorized", rows).check(data)
    return _Sequencer(data, "lars", "winsorized", size, {}).order(problem)


@shared_docs
def sequence_predictors(
    X: Data,
    y: Data,
    *,
    method: str = "lars",
    correlation: str = "winsorized",
    size: int | None = None,
    n_resamples: int = 0,
    options: Mapping[str, Any] | None = None,
    nan_policy: NanPolicy = "raise",
    rng: Rng = 0,
    workers: Workers = 1,
) -> PredictorOrder:
    r"""Order the predictors by importance, even if there are more of them than rows.

    Every method needs only correlations, and robust ones make it robust. A predictor's
    correlations are computed when it enters, so k steps among d predictors cost :math:`O(ndk)`.
    Where pairwise estimates leave a predictor a negative partial variance, its diagonal entry is
    raised. LARS, forward and stepwise skip a predictor that is a combination of earlier ones.

    Parameters
    ----------
    $xy
    method : {"lars", "forward", "stepwise", "stagewise", "boosting"}
        Least angle regression; selection by partial correlation, without or with dropping; small
        fixed steps; or shrunken least squares steps.
    correlation : str
        A ``method`` of `~robstat.correlation`.
    size : int, optional
        How many predictors to order. By default as many as the rows allow, but forward selection
        stops at the first that fails a partial F test. Stepwise always stops there.
    n_resamples : int
        If not 0, order this many bootstrap resamples and sort by mean rank; 50 is usual. Each
        is followed to twice `size`, and a predictor that it did not reach ranks just after its
        last. The order is steadier but not always better: a resample can repeat an outlier.
    options : dict, optional
        For forward and stepwise, the ``level`` of the F test (0.95); for stepwise, the
        ``level_to_stay`` (twice as far from 1, but at least half of ``level``). For stagewise and
        boosting, ``step`` (0.002 and 0.1) and ``max_steps`` (20,000), after which the rest follow
        by correlation with the residual.
    $nan_policy
    rng : int, Generator or None
        Seeds the resamples.
    $workers

    Returns
    -------
    PredictorOrder
        The predictors, best first.

    References
    ----------
    Khan, Van Aelst and Zamar (2007), *J. of the American Statistical Association* 102, 1289–1299.

    Examples
    --------
    >>> diabetes = rs.datasets.load("diabetes")
    >>> rs.sequence_predictors("progression ~ .", diabetes, size=4).names
    ('bmi', 's5', 'bp', 's3')
    """
    check_choice("method", method, ORDERINGS)
    keywords = check_keywords("options", options, ORDERINGS[method])
    size = None if size is None else check_count("size", size)
    check_count("n_resamples", n_resamples, 0)
    data = read_dataset(X, y, nan_policy=nan_policy)
    sequencer = _Sequencer(data, method, correlation, size, keywords, draw_seed(rng))
    description = f"{method} on {correlation} correlations"
    with parallel(workers):
        order = sequencer.order(Problem.of(data, correlation).check(data))
        ranks = np.arange(1.0, len(order) + 1)
        if n_resamples:
            totals, reached = np.zeros((2, len(data.term_names)))
            seconds = np.inf if data.X.size >= _VALUES_FOR_THREADS else 0.0
            for resampled in run_tasks(sequencer, range(n_resamples), seconds=seconds):
                totals += len(resampled) + 1
                totals[resampled] -= np.arange(len(resampled), 0, -1)
                reached[resampled] = 1
            by_rank = [j for j in np.argsort(totals, kind="stable").tolist() if reached[j]]
            order = by_rank[: len(order)]
            ranks = totals[order] / n_resamples
            description += f", averaged over {n_resamples} resamples"
    names = tuple(data.term_names[k] for k in order)
    return PredictorOrder(names, np.array(order, np.intp), ranks, description)
