"""The lowest minimum at one penalty, from many starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import nsmallest
from itertools import chain
from operator import attrgetter

import numpy as np

from robstat._engine import Stopping
from robstat._parallel import OPERATIONS_PER_SECOND, run_tasks, slices
from robstat._util import Floats, Indices
from robstat.sparse._estimators import LEAST_SQUARES, Estimator
from robstat.sparse._problem import Estimate, Problem

_ROWS_IN_A_START = 3
_CENTRAL_SHARE = 0.75
_STARTS_IN_A_TASK = 25
_DIRECT_EVERY = 5  # The other random starts take the estimator's `first_steps`.

# With more rows than this, random starts are ranked on a sample of so many.
_SAMPLE_SIZE = 2_000

# With fewer values than this, a descent is mostly Python, and holds the GIL.
_VALUES_FOR_THREADS = 5_000

# A start needs only enough accuracy to be ranked.
_TWO_STEPS = Stopping(2, 1e-3)
_ROUGHLY = Stopping(20, 1e-3)

by_objective = attrgetter("objective")


def seconds_for(problem: Problem, descents: float) -> float:
    """About how long so many descents take without the GIL."""
    size = problem.columns.size
    return descents * 100 * size / OPERATIONS_PER_SECOND if size >= _VALUES_FOR_THREADS else 0.0


def _draw_rows(problem: Problem, shape: tuple[int, ...], rng: np.random.Generator) -> Indices:
    """By frequency, from an order that depends neither on the user's nor on any column's sign."""
    rows = problem.rows_from_center
    cumulative = np.cumsum(problem.freq[rows])
    drawn: Indices = rows[np.searchsorted(cumulative, rng.random(shape) * cumulative[-1])]
    return drawn


def _central_rows(problem: Problem) -> Problem:
    rows, freq = problem.rows_from_center, np.zeros(len(problem.freq))
    counts = problem.freq[rows]
    freq[rows] = np.clip(_CENTRAL_SHARE * problem.n - (np.cumsum(counts) - counts), 0, counts)
    return problem.weighted(freq)


@dataclass(frozen=True, eq=False)
class Search:
    """Give every start two steps, and finish the best few (Alfons, Croux and Gelper, 2013)."""

    problem: Problem
    estimator: Estimator
    penalty: float
    n_finalists: int

    def descend(self, stopping: Stopping, start: Floats) -> Estimate:
        """From one start."""
        objective = self.estimator.objective(self.problem)
        return self.problem.descend(objective, self.penalty, start, stopping)

    def _elastic_net(self, part: Problem) -> Floats:
        return part.descend(LEAST_SQUARES, self.penalty, np.zeros(part.p), _ROUGHLY).beta

    def _start_from(self, rows: Indices, directly: bool) -> Floats:
        part = self.problem.on_rows(rows)
        if directly:
            return self._elastic_net(part)
        estimator, factor, steps = self.estimator.first_steps()
        first = replace(self, estimator=estimator, penalty=factor * self.penalty)
        return first.descend(replace(_ROUGHLY, max_iter=steps), first._elastic_net(part)).beta

    def _best_of(self, subsets: Indices) -> list[Estimate]:
        starts = (self._start_from(rows, k % _DIRECT_EVERY == 0) for k, rows in enumerate(subsets))
        stepped = (self.descend(_TWO_STEPS, start) for start in starts)
        return nsmallest(self.n_finalists, stepped, key=by_objective)

    def _random_starts(self, count: int, rng: np.random.Generator) -> list[Floats]:
        problem = self.problem
        if len(problem.rows_from_center) > _SAMPLE_SIZE:
            problem = problem.on_rows(_draw_rows(problem, (_SAMPLE_SIZE,), rng))
        ranking = Search(problem, self.estimator, self.penalty, self.n_finalists)
        subsets = _draw_rows(problem, (count, _ROWS_IN_A_START), rng)
        tasks = [subsets[part] for part in slices(count, _STARTS_IN_A_TASK)]
        found = run_tasks(ranking._best_of, tasks, seconds=seconds_for(problem, count))
        best = nsmallest(self.n_finalists, chain.from_iterable(found), key=by_objective)
        return [estimate.beta for estimate in best]

    def run(
        self, given: Sequence[Floats], n_random: int, rng: np.random.Generator, stopping: Stopping
    ) -> Estimate:
        """From the given starts and, if the estimator searches, from its own."""
        starts = list(given)
        if self.estimator.searches:
            starts += [np.zeros(self.problem.p), self._elastic_net(_central_rows(self.problem))]
            starts += self._random_starts(n_random, rng)
        seconds = seconds_for(self.problem, len(starts))
        minima = run_tasks(partial(self.descend, stopping), starts, seconds=seconds)
        return min(minima, key=by_objective)
