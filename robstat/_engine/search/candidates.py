"""Taking many candidates a few steps at once, and ranking them."""

from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from robstat._engine.objectives import is_trimmed
from robstat._engine.search.single_precision import Floats32, SingleRows
from robstat._kernels import aligned, screening
from robstat._parallel import OPERATIONS_PER_SECOND, raise_if_cancelled, run_tasks, slices

BATCH = 16  # The lanes of the widest vector.

# The vector operations in a task: few enough for Ctrl-C, and for threads to finish together.
_TASK_WORK = 1e7

# About how many times their geometric mean the scale of normal residuals is.
_M_SCALE_RATIO, _TRIMMED_RATIO = 1.7, 1.1


# Some rows, and starts on them: candidates, or the seeds of exact fits through random subsets.
Group: TypeAlias = tuple[SingleRows, Floats32 | range]


class Steps(NamedTuple):
    """How to improve a candidate."""

    number: int
    # Each step is multiplied by this. It minimises a quadratic that lies above the objective, so
    # any stretch under 2 descends.
    stretch: float = 1.0
    tolerance: float = 3e-3  # The final scale is good to about the square of this.


class Ranking(NamedTuple):
    """Candidates and their objectives."""

    candidates: Floats32
    values: Floats32


def best_of(rankings: list[Ranking], size: int) -> Ranking:
    """The best candidates, best first. Ties keep their order."""
    candidates, values = (
        rankings[0] if len(rankings) == 1 else map(np.concatenate, zip(*rankings, strict=True))
    )
    best = np.empty(min(size, len(values)), np.intp)
    screening.find_lowest(values, best)
    return Ranking(candidates.take(best, axis=0), values[best])


def batch_work(rows: SingleRows, steps: int) -> float:
    """Vector operations for one batch of candidates."""
    p, n = rows.columns.shape
    return float(steps * n * p * (p / 2 + 8) * (1 + rows.is_scatter))


def _improve(steps: Steps, group: Group) -> Ranking:
    rows, starts = group
    p, n = len(rows.columns) - 1, len(rows.freq)
    workspace = aligned(screening.workspace_size(n, p), np.float32)
    if isinstance(starts, range):
        candidates = np.empty((len(starts), p * (p - 1) if rows.is_scatter else p), np.float32)
        draw = screening.span_subsets if rows.is_scatter else screening.fit_subsets
        draw(rows.columns, rows.pool, starts.start % 2**64, candidates, workspace)
    else:
        candidates = starts.copy()
    ratios, values = np.empty((2, len(starts)), np.float32)
    ratios.fill(_TRIMMED_RATIO if is_trimmed(rows.objective) else _M_SCALE_RATIO)
    take = partial(screening.take_steps, rows.objective, rows.columns, rows.freq, rows.is_scatter)
    one_by_one = steps.number - 1 if batch_work(rows, steps.number) > _TASK_WORK else 0
    for _ in range(one_by_one):
        take(1, steps.stretch, steps.tolerance, candidates, ratios, None, workspace)
        raise_if_cancelled()
    take(
        steps.number - one_by_one,
        steps.stretch,
        steps.tolerance,
        candidates,
        ratios,
        values,
        workspace,
    )
    return Ranking(candidates, values)


def improve(groups: list[Group], steps: Steps, keep: int) -> list[Ranking]:
    """For each group of rows and starts, the best ``keep`` candidates after the steps."""
    each = batch_work(groups[0][0], steps.number + 1)
    work = each * sum([len(starts) for _, starts in groups]) / BATCH
    if work <= _TASK_WORK:
        return [best_of([_improve(steps, group)], keep) for group in groups]
    parts = [slices(len(starts), BATCH * max(_TASK_WORK // each, 1)) for _, starts in groups]
    tasks = [
        (rows, starts[part])
        for (rows, starts), group_parts in zip(groups, parts, strict=True)
        for part in group_parts
    ]
    outcomes = run_tasks(partial(_improve, steps), tasks, seconds=4 * work / OPERATIONS_PER_SECOND)
    return [best_of([next(outcomes) for _ in group_parts], keep) for group_parts in parts]


def evolve(rows: SingleRows, start: Ranking, generations: int, rng: np.random.Generator) -> Ranking:
    """Differential evolution (Storn and Price, 1997), for an objective that has no gradient.

    Each candidate tries a multiple of the gap between two others, and keeps what is better.
    """
    (candidates, values), count = start, len(start.values)
    for _ in range(generations):
        raise_if_cancelled()
        first, second = candidates[rng.integers(count, size=(2, count))]
        reach = (2 ** rng.uniform(-4, 0, (count, 1))).astype(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # Such a trial scores worst.
            trials = candidates + reach * (first - second)
        scores = _improve(Steps(0), (rows, trials)).values
        better = scores < values
        candidates = np.where(better[:, None], trials, candidates)
        values = np.where(better, scores, values)
    return best_of([Ranking(candidates, values)], count)
