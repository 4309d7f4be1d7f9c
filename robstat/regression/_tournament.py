"""Taking a field of candidates through heats and rounds, in one kernel call or in many tasks."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from robstat._kernels import screening
from robstat._kernels.specs import Screen, Stage, aligned
from robstat._parallel.workers import Team, checkpoint, spans
from robstat.regression._screen import Singles

BATCH = 16  # The lanes of the widest vector.

# The vector operations in a task: few enough for Ctrl-C, or for threads to finish together.
_SERIAL_WORK = 2e7
_SHARED_WORK = 1e6


class Ranking(NamedTuple):
    """Candidates and their objectives, best first."""

    candidates: Singles
    values: Singles


def merged(rankings: list[Ranking], size: int) -> Ranking:
    """The best of several rankings. Ties keep their order."""
    candidates, values = map(np.concatenate, zip(*rankings, strict=True))
    best = values.argsort(kind="stable")[:size]
    return Ranking(candidates[best], values[best])


def batch_work(screen: Screen, steps: int) -> float:
    """Vector operations for one batch of candidates."""
    p, rows = screen.columns.shape
    return float(steps * rows * p * (p / 2 + 8))


def _work(stage: Stage) -> float:
    return batch_work(stage.screen, stage.steps + 1) * (stage.draws or stage.size) / BATCH


def _workspace(stages: list[Stage]) -> Singles:
    p, rows = max(stage.screen.columns.shape for stage in stages)
    return aligned(screening.workspace_size(rows, p - 1), np.float32)


def _in_one_call(task: tuple[list[Stage], Singles]) -> Ranking:
    stages, field = task
    room = len(field) + sum([stage.draws for stage in stages])
    candidates, values = np.empty((room, field.shape[1]), np.float32), np.empty(room, np.float32)
    candidates[: len(field)] = field
    left = screening.play(stages, len(field), candidates, values, _workspace(stages), checkpoint)
    return Ranking(candidates[:left], values[:left])


def play(stages: list[Stage], field: Singles, team: Team) -> Ranking:
    """The field after the heats, which come first, and at least one round.

    No candidate's steps depend on another's, so the cutting into tasks cannot change the result.
    """
    budget = _SHARED_WORK if team.threads > 1 else _SERIAL_WORK
    if sum(map(_work, stages)) <= budget:
        return team.gather(_in_one_call, [(stages, field)])[0]

    def cut(stage: Stage, count: int) -> list[range]:
        return spans(count, BATCH * max(int(budget / batch_work(stage.screen, stage.steps + 1)), 1))

    heats = [stage for stage in stages if stage.draws]
    parts = [(heat, part) for heat in heats for part in cut(heat, heat.draws)]
    tasks = [
        ([h._replace(seed=h.seed + part.start, draws=len(part))], field[:0]) for h, part in parts
    ]
    outcomes = iter(team.gather(_in_one_call, tasks))
    for heat in heats:
        ranking = merged(list(islice(outcomes, len(cut(heat, heat.draws)))), heat.size)
        field = np.concatenate([field, ranking.candidates])
    for stage in stages[len(heats) :]:
        batches = cut(stage, min(len(field), stage.size))
        tasks = [([stage], field[batch.start : batch.stop]) for batch in batches]
        ranking = merged(team.gather(_in_one_call, tasks), stage.size)
        field = ranking.candidates
    return ranking


def evolve(screen: Screen, start: Ranking, generations: int, rng: np.random.Generator) -> Ranking:
    """Differential evolution (Storn and Price, 1997), for an objective that has no gradient.

    Each candidate tries a multiple of the gap between two others, and keeps what is better.
    """
    (candidates, values), count = start, len(start.values)
    scoring = Stage(screen, count, steps=0)
    scores, workspace = np.empty(count, np.float32), _workspace([scoring])
    for _ in range(generations):
        checkpoint()
        first, second = candidates[rng.integers(count, size=(2, count))]
        reach = (2 ** rng.uniform(-4, 0, (count, 1))).astype(np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # Such a trial scores worst.
            trials = candidates + reach * (first - second)
        screening.improve(scoring, trials, scores, workspace, checkpoint)
        better = scores < values
        candidates = np.where(better[:, None], trials, candidates)
        values = np.where(better, scores, values)
    return merged([Ranking(candidates, values)], count)
