"""The search behind S, tau, LTS and LMS: many starts, a few steps each, and fewer at each stage."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from robstat._engine.design import Design
from robstat._kernels import fitting
from robstat._kernels.specs import ObjectiveSpec, Screen, Stage
from robstat._parallel.workers import SERIAL, Team, spans
from robstat._util.options import check_count
from robstat._util.seeds import draw_seed, task_rng
from robstat._util.types import Floats, Rng
from robstat.regression._descent import Minimum, Stopping, descend, resolution, weights_at
from robstat.regression._lost_levels import through_lost_levels
from robstat.regression._objective import on_sample
from robstat.regression._screen import Anchor, Singles, drawing_near, screen_of, some_rows
from robstat.regression._starts import deterministic_starts, draw_samples
from robstat.regression._tournament import BATCH, Ranking, batch_work, evolve, merged, play

MAX_STARTS = 1_000_000

# Random starts are shared among this many samples, so that one unlucky sample does no harm.
_GROUPS = 4

# The tolerance of a heat's scales: enough to pick the best tenth.
_ROUGHLY = 0.02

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


@dataclass(eq=False)
class _Search:
    design: Design
    middle: Design  # The rows on which the survivors compete: all, unless there are many.
    objective: ObjectiveSpec
    schedule: _Schedule
    starts: Starts
    stopping: Stopping
    team: Team

    def objective_on(self, sample: Design) -> ObjectiveSpec:
        if sample is self.design:
            return self.objective
        return on_sample(self.objective, self.design, sample.data.n_rows, sample.data.weights)

    def anchor_at(self, beta: Floats) -> Anchor:
        residuals = self.middle.residuals(beta)
        allowance = self.objective_on(self.middle).allowance
        size = fitting.largest_kept(residuals, self.middle.freq, allowance, 0.5)
        return Anchor(beta, residuals, max(size, 1e6 * resolution(beta)))

    def heats(self, screen: Screen, places: int) -> list[Stage]:
        """The random starts take their first steps, on small samples, for places in the field."""
        count, seed, steps = self.starts.count, self.starts.seed, self.schedule.first_steps
        size = max(256, min(10 * self.design.p, 400), 5 * self.design.p)
        sampled = self.middle.data.n_rows > 1.5 * size
        groups = spans(count, -(-count // _GROUPS) if sampled else count)
        screens = [screen] * len(groups)
        if sampled:
            screens = [
                some_rows(screen, rows, own, on_sample(self.objective, self.design, len(rows), own))
                for rows, own in draw_samples(self.middle, size, len(groups), seed, 1)
            ]
        return [
            Stage(own, places // len(groups), steps, 1.0, _ROUGHLY, seed + group.start, len(group))
            for own, group in zip(screens, groups, strict=True)
        ]

    def compete(self, screen: Screen, given: Singles) -> Ranking:
        """The heats, and then rounds of more steps for fewer candidates."""
        schedule = self.schedule
        first, *later = [Stage(screen, *round_, schedule.stretch) for round_ in schedule.rounds]
        later = [s for s in later if s.size > BATCH or batch_work(screen, s.steps) <= _ROUND_WORK]
        opening = [*self.heats(screen, first.size - len(given)), first]
        if self.starts.count == 0 or self.middle.data.n_rows >= _CROWDED * self.design.p:
            return play(opening + later, given, self.team)
        leaders = play(opening, given, self.team)
        fresh = play([self.second_wave(first, leaders), first], given[:0], self.team)
        ranking = merged([leaders, fresh], first.size)
        return play(later, ranking.candidates, self.team) if later else ranking

    def second_wave(self, first: Stage, leaders: Ranking) -> Stage:
        """Draw again, from the rows that the leader fits, so that nearly every subset is clean."""
        clean = drawing_near(first.screen, leaders.candidates[0], 4 * float(leaders.values[0]))
        count, seed = -(-self.starts.count // 4), self.starts.seed + self.starts.count
        return Stage(clean, first.size // 2, 2, 1.0, _ROUGHLY, seed, count)

    def evolved(self, screen: Screen, ranking: Ranking) -> Ranking:
        """For LMS: the ranking after differential evolution."""
        concentrated = play([Stage(screen, 2 * BATCH, 10)], ranking.candidates, self.team)
        population = merged([ranking, concentrated], len(ranking.values))
        return evolve(screen, population, self.schedule.generations, task_rng(self.starts.seed, 2))

    def finalists(self, betas: Floats, values: Floats, apart: float) -> list[Floats]:
        """The best candidates that are not copies of a better one, nor too far behind it."""
        margin = 1.05 if self.middle is self.design else 1.25
        chosen = fitting.distinct(betas, values, margin, apart, self.schedule.finalists)
        return [betas[k] for k in chosen]

    def converge(self, design: Design, betas: list[Floats], scale: float) -> list[Minimum]:
        """Each start taken to its minimum, best first."""
        objective = self.objective_on(design)
        run = partial(descend, design, objective, scale=scale, stopping=self.stopping)
        if design is not self.design:
            run = partial(run, recondition=False)  # The coordinates must stay those of all rows.
        if len(betas) > 1 and len(design.bounds) == 2:  # Too few rows for threads to share.
            minima = self.team.share(lambda k: run(betas[k]), len(betas))
        else:
            minima = [run(beta, team=self.team) for beta in betas]
        if design is self.design:
            minima = [self.with_every_level(minimum) for minimum in minima]
        return sorted(minima, key=lambda minimum: minimum.value)

    def with_every_level(self, minimum: Minimum) -> Minimum:
        """The minimum, or a lower one if it had left a level of a factor without weight."""
        while minimum.singular:
            design, weights = minimum.design, weights_at(self.objective, minimum)
            beta = through_lost_levels(design, minimum.beta, weights)
            if beta is None:
                break
            lower = descend(design, self.objective, beta, minimum.scale, self.stopping, self.team)
            if not lower.value < minimum.value * (1 - 1e-9):
                return lower if lower.value <= minimum.value * (1 + 1e-9) else minimum
            minimum = lower
        return minimum

    def around(self, anchor: Anchor, given: Floats) -> list[Minimum]:
        """One pass through every stage."""
        screen = screen_of(self.middle, self.objective_on(self.middle), anchor)
        ranking = self.compete(screen, anchor.to_candidates(given))
        candidates, values = self.evolved(screen, ranking) if self.schedule.generations else ranking

        scale = anchor.unit * float(values[0])
        betas = self.finalists(anchor.to_betas(candidates), values.astype(np.float64), 0.05 * scale)
        minima = self.converge(self.middle, betas or [anchor.beta], scale)
        if self.middle is self.design:
            return minima
        # Minima within the sample's own noise lead to the same place on all the rows.
        noise = 8 / np.sqrt(self.middle.data.n_rows) * minima[0].value
        found, reached = np.array([m.beta for m in minima]), np.array([m.value for m in minima])
        return self.converge(self.design, self.finalists(found, reached, noise), minima[0].scale)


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
        design.take(*draw_samples(design, size, 1, starts.seed, 0)[0])
        if design.data.n_rows > 1.5 * size
        else design
    )
    schedule = _SCHEDULES.get(objective.kind, _SMOOTH)
    stages = _Search(design, middle, objective, schedule, starts, stopping, team)

    given = deterministic_starts(middle, team)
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
