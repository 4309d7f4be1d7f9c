"""The search behind S, tau, LTS and LMS: many starts, a few steps each, and fewer at each stage."""

from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import numpy as np

from robstat._kernels import fitting
from robstat._kernels.specs import ObjectiveSpec
from robstat._support.design import Design
from robstat._support.options import check_count
from robstat._support.seeds import draw_seed, task_rng
from robstat._support.types import Floats, Rng
from robstat._support.workers import SERIAL, Team, spans
from robstat.regression._descent import Minimum, Stopping, descend, resolution
from robstat.regression._objective import on_sample
from robstat.regression._screen import BATCH, Anchor, Screen, Singles
from robstat.regression._starts import deterministic_starts, subsample

MAX_STARTS = 1_000_000

# Random starts are shared among this many samples, so that one unlucky sample does no harm.
_GROUPS = 4

# With fewer rows than this to a coefficient, minima are many and clean subsets few.
_CROWDED = 10

# Beyond this many vector operations, a round of a single batch is left to the finalists.
_ROUND_WORK = 5e7


@dataclass(frozen=True)
class Starts:
    """How many random starts to try, and their seed."""

    count: int
    seed: int

    @classmethod
    def of(cls, n_starts: int, rng: Rng) -> "Starts":
        """Check the user's options."""
        return cls(check_count("n_starts", n_starts, 0, MAX_STARTS), draw_seed(rng))


@dataclass(frozen=True)
class _Schedule:
    first_steps: int
    rounds: tuple[tuple[int, int], ...]  # (candidates, steps)
    stretch: float
    finalists: int
    generations: int = 0


_SMOOTH = _Schedule(1, ((2 * BATCH, 3), (BATCH, 6)), 1.7, 4)
_SCHEDULES: dict[int, _Schedule] = {
    fitting.Kind.TRIMMED_SQUARES: _Schedule(2, ((6 * BATCH, 4), (2 * BATCH, 8)), 1.7, 8),
    # Least squares steps lead to the right region for LMS, but not to its minimum.
    fitting.Kind.QUANTILE: _Schedule(1, ((8 * BATCH, 0),), 1.0, 8, generations=80),
}


def _first_steps(seed: int, steps: int, task: tuple[Screen, range]) -> tuple[Singles, Singles]:
    screen, numbers = task
    drawn = screen.draw(seed + numbers.start, len(numbers))
    return screen.improve(drawn, steps, 1.0, tolerance=0.02)  # Enough to pick the best tenth.


def _ranked(outcomes: list[tuple[Singles, Singles]], keep: int) -> tuple[Singles, Singles]:
    candidates, values = outcomes[0] if len(outcomes) == 1 else map(np.concatenate, zip(*outcomes))  # noqa: B905
    best = values.argsort(kind="stable")[:keep]
    return candidates[best], values[best]


@dataclass(frozen=True, eq=False)
class _Search:
    design: Design
    middle: Design  # The rows on which the survivors compete: all, unless there are many.
    objective: ObjectiveSpec
    schedule: _Schedule
    starts: Starts
    stopping: Stopping
    team: Team

    def screen_of(self, sample: Design, anchor: Anchor) -> Screen:
        return Screen.of(sample, on_sample(self.objective, self.design, sample), anchor)

    def anchor_at(self, beta: Floats) -> Anchor:
        allowance = on_sample(self.objective, self.design, self.middle).allowance
        size = fitting.largest_kept(self.middle.residuals(beta), self.middle.freq, allowance, 0.5)
        return Anchor(beta, max(size, 1e6 * resolution(beta)))

    def random_survivors(self, screen: Screen, anchor: Anchor, keep: int) -> list[Singles]:
        """The best random starts after their first steps."""
        count, seed, steps = self.starts.count, self.starts.seed, self.schedule.first_steps
        size = max(256, min(10 * self.design.p, 400), 5 * self.design.p)
        groups = [(screen, range(count))]
        if self.middle.data.n_rows > 1.5 * size:
            rng = task_rng(seed, 1)
            groups = [
                (self.screen_of(subsample(self.middle, size, rng), anchor), numbers)
                for numbers in spans(count, -(-count // _GROUPS))
            ]
        tasks = [
            [
                (sample, numbers[part.start : part.stop])
                for part in spans(len(numbers), sample.task_size(steps))
            ]
            for sample, numbers in groups
        ]
        outcomes = self.team.map(partial(_first_steps, seed, steps), list(chain(*tasks)))
        return [_ranked(list(islice(outcomes, len(own))), keep // len(tasks))[0] for own in tasks]

    def compete(self, screen: Screen, candidates: Singles) -> tuple[Singles, Singles]:
        """Rounds of more steps for fewer candidates; the last are returned in order."""
        (keep, steps), *later = self.schedule.rounds
        ranked = self.round(screen, candidates[:keep], steps)
        if self.starts.count and self.middle.data.n_rows < _CROWDED * self.design.p:
            fresh = self.round(screen, self.second_wave(screen, *ranked)[: keep // 2], steps)
            ranked = _ranked([ranked, fresh], keep)
        for keep, steps in later:
            if keep > BATCH or screen.work(steps) <= _ROUND_WORK:
                ranked = self.round(screen, ranked[0][:keep], steps)
        return ranked

    def round(self, screen: Screen, field: Singles, steps: int) -> tuple[Singles, Singles]:
        size = screen.task_size(steps)
        improve = partial(screen.improve, steps=steps, stretch=self.schedule.stretch)
        batches = [field[start : start + size] for start in range(0, len(field), size)]
        return _ranked(list(self.team.map(improve, batches)), len(field))

    def second_wave(self, screen: Screen, leaders: Singles, values: Singles) -> Singles:
        """Draw again, from the rows that the leader fits, so that nearly every subset is clean."""
        clean = screen.drawing_near(leaders[0], 4 * float(values[0]))
        count, seed = -(-self.starts.count // 4), self.starts.seed + self.starts.count
        tasks = [(clean, part) for part in spans(count, clean.task_size(2))]
        return _ranked(list(self.team.map(partial(_first_steps, seed, 2), tasks)), count)[0]

    def distinct(self, betas: Floats, values: Floats, scale: float, apart: float) -> list[int]:
        """The best candidates that are not copies of a better one, nor too far behind it."""
        margin = 1.05 if self.middle is self.design else 1.25
        betas = betas[: max(int(np.count_nonzero(values <= margin * values[0])), 1)]
        if np.abs(betas - betas[0]).max() <= apart * scale:
            return [0]
        gaps = np.abs(betas[:, None] - betas).max(axis=2) > apart * scale
        chosen: list[int] = []
        for k, row in enumerate(gaps.tolist()):
            if all(row[other] for other in chosen):
                chosen.append(k)
        return chosen[: self.schedule.finalists]

    def converge(self, design: Design, betas: list[Floats], scale: float) -> list[Minimum]:
        """Each start taken to its minimum, best first."""
        objective = on_sample(self.objective, self.design, design)
        run = partial(descend, design, objective, scale=scale, stopping=self.stopping)
        if design is not self.design:
            run = partial(run, recondition=False)  # The coordinates must stay those of all rows.
        if len(betas) % self.team.threads or design.data.n_rows > 20_000:
            minima = [run(beta, team=self.team) for beta in betas]
        else:
            minima = self.team.share(lambda k: run(betas[k]), len(betas))
        return sorted(minima, key=lambda minimum: minimum.value)

    def around(self, anchor: Anchor, given: Floats) -> list[Minimum]:
        """One pass through every stage."""
        screen = self.screen_of(self.middle, anchor)
        field = [anchor.to_candidates(given)]
        if self.starts.count:
            keep = self.schedule.rounds[0][0] - len(given)
            field += self.random_survivors(screen, anchor, keep)
        candidates, values = self.compete(screen, np.concatenate(field))
        if self.schedule.generations:
            rng = task_rng(self.starts.seed, 2)
            concentrated = screen.improve(candidates[: 2 * BATCH], 10, 1.0)
            population = _ranked([(candidates, values), concentrated], len(values))
            evolved = screen.evolve(*population, self.schedule.generations, rng)
            candidates, values = _ranked([evolved], len(values))

        betas = anchor.to_betas(candidates[np.isfinite(candidates).all(axis=1)])
        scale = anchor.unit * float(values[0])
        chosen = self.distinct(betas, values.astype(np.float64), scale, 0.05) if len(betas) else []
        minima = self.converge(self.middle, [betas[k] for k in chosen] or [anchor.beta], scale)
        if self.middle is self.design:
            return minima
        betas = np.array([minimum.beta for minimum in minima])
        # Minima within the sample's own noise lead to the same place on all the rows.
        noise = 8 / np.sqrt(self.middle.data.n_rows)
        chosen = self.distinct(betas, np.array([m.value for m in minima]), minima[0].value, noise)
        return self.converge(self.design, [betas[k] for k in chosen], minima[0].scale)


def search(
    design: Design,
    objective: ObjectiveSpec,
    starts: Starts,
    stopping: Stopping,
    team: Team = SERIAL,
) -> list[Minimum]:
    """The lowest minima that the search reaches, best first."""
    size = max(2000, 40 * design.p)
    middle = (
        subsample(design, size, task_rng(starts.seed))
        if design.data.n_rows > 1.5 * size
        else design
    )
    schedule = _SCHEDULES.get(objective.kind, _SMOOTH)
    stages = _Search(design, middle, objective, schedule, starts, stopping, team)

    given = deterministic_starts(middle)
    anchor = stages.anchor_at(given[0])
    minima = stages.around(anchor, given)
    # If the anchor was far off, single precision could not tell the good candidates apart.
    while minima[0].value < 1e-3 * anchor.unit and minima[0].design is design:
        closer = stages.anchor_at(minima[0].beta)
        if closer.unit > 1e-2 * anchor.unit:
            break
        anchor, given = closer, np.vstack([closer.beta, given[1:]])
        minima += stages.around(anchor, given)
        minima.sort(key=lambda minimum: minimum.value)
    return minima
