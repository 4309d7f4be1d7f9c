"""The search behind S, tau, LTS and LMS: many starts, a few steps each, and fewer at each stage.

1. Deterministic starts give a pilot fit. Candidates are fitted to its residuals, so that single
   precision is enough however strong the signal.
2. In the first stage, each random subset takes a step or two, on one of four small samples.
3. In the later stages, the best take more steps on a larger sample.
4. The distinct best converge in double precision, and end on all the rows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from robstat._engine.descent import Minimum, Stopping, descend, resolution, weights_at
from robstat._engine.design import Design
from robstat._engine.objectives import on_sample
from robstat._engine.search.candidates import (
    BATCH,
    Group,
    Ranking,
    Steps,
    batch_work,
    best_of,
    evolve,
    improve,
)
from robstat._engine.search.lost_levels import through_lost_levels
from robstat._engine.search.single_precision import (
    PilotFit,
    SingleRows,
    Singles,
    drawing_near,
    in_single_precision,
    some_rows,
)
from robstat._engine.search.starts import deterministic_starts, draw_samples
from robstat._kernels import ObjectiveSpec, fitting
from robstat._parallel import run_on_threads, slices
from robstat._util import Floats, Rng, check_count, draw_seed, task_rng

MAX_STARTS = 1_000_000

# Random starts are shared among this many samples, so that one unlucky sample does no harm.
_GROUPS = 4

# The first stage's tolerance for a scale, which is enough to pick the best tenth.
_ROUGHLY = 0.02

# With fewer rows than this to a coefficient, minima are many and clean subsets few.
_CROWDED = 10

# Beyond this many vector operations, a late stage of a single batch is left to the final descents.
_STAGE_WORK = 5e7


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
    later: tuple[tuple[int, int], ...]  # (candidates, steps)
    stretch: float
    n_converged: int
    generations: int = 0


_SMOOTH = _Schedule(1, ((2 * BATCH, 3), (BATCH, 6)), 1.7, 4)
_SCHEDULES: dict[int, _Schedule] = {
    fitting.Kind.TRIMMED_SQUARES: _Schedule(2, ((6 * BATCH, 4), (2 * BATCH, 8)), 1.7, 8),
    # Least squares steps lead to the right region for LMS, but not to its minimum.
    fitting.Kind.QUANTILE: _Schedule(1, ((8 * BATCH, 0),), 1.0, 8, generations=80),
}


@dataclass(frozen=True, eq=False)
class _Search:
    design: Design
    sample: Design  # The rows of the later stages: all, unless there are many.
    objective: ObjectiveSpec
    schedule: _Schedule
    starts: Starts
    stopping: Stopping

    def objective_on(self, design: Design) -> ObjectiveSpec:
        if design is self.design:
            return self.objective
        return on_sample(self.objective, self.design, design.data.n_rows, design.data.weights)

    def pilot_at(self, beta: Floats) -> PilotFit:
        residuals = self.sample.residuals(beta)
        max_outliers = self.objective_on(self.sample).max_outliers
        size = fitting.largest_kept(residuals, self.sample.freq, max_outliers, 0.5)
        return PilotFit(beta, residuals, max(size, 1e6 * resolution(beta)))

    def first_stage(self, rows: SingleRows, keep: int) -> list[Singles]:
        """The best of the random starts, after their first steps on small samples."""
        count, seed = self.starts.count, self.starts.seed
        if count == 0:
            return []
        size = max(256, min(10 * self.design.p, 400), 5 * self.design.p)
        seeds, parts, samples = range(seed, seed + count), [slice(count)], [rows]
        if self.sample.data.n_rows > 1.5 * size:
            parts = slices(count, -(-count // _GROUPS))
            samples = [
                some_rows(
                    rows, chosen, own, on_sample(self.objective, self.design, len(chosen), own)
                )
                for chosen, own in draw_samples(self.sample, size, len(parts), seed, 1)
            ]
        groups: list[Group] = [(own, seeds[part]) for own, part in zip(samples, parts, strict=True)]
        rankings = improve(
            groups, Steps(self.schedule.first_steps, 1.0, _ROUGHLY), keep // len(groups)
        )
        return [ranking.candidates for ranking in rankings]

    def later_stage(self, rows: SingleRows, candidates: Singles, size: int, steps: int) -> Ranking:
        """The first few candidates, after more steps."""
        return improve([(rows, candidates[:size])], Steps(steps, self.schedule.stretch), size)[0]

    def from_clean_rows(self, rows: SingleRows, ranking: Ranking, keep: int) -> Singles:
        """Draw again from the rows that the best candidate fits, where most subsets are clean."""
        clean = drawing_near(rows, ranking.candidates[0], 4 * float(ranking.values[0]))
        seed = self.starts.seed + self.starts.count
        seeds = range(seed, seed + -(-self.starts.count // 4))
        return improve([(clean, seeds)], Steps(2, 1.0, _ROUGHLY), keep)[0].candidates

    def rank_candidates(self, rows: SingleRows, given: Singles) -> Ranking:
        """Every stage in single precision."""
        (size, steps), *rest = self.schedule.later
        candidates = np.concatenate([given, *self.first_stage(rows, size - len(given))])
        ranking = self.later_stage(rows, candidates, size, steps)
        if self.starts.count and self.sample.data.n_rows < _CROWDED * self.design.p:
            fresh = self.from_clean_rows(rows, ranking, size // 2)
            ranking = best_of([ranking, self.later_stage(rows, fresh, size, steps)], size)
        for size, steps in rest:
            if size > BATCH or batch_work(rows, steps) <= _STAGE_WORK:
                ranking = self.later_stage(rows, ranking.candidates, size, steps)
        if self.schedule.generations:
            concentrated = improve([(rows, ranking.candidates[: 2 * BATCH])], Steps(10), 2 * BATCH)
            population = best_of([ranking, *concentrated], len(ranking.values))
            return evolve(
                rows, population, self.schedule.generations, task_rng(self.starts.seed, 2)
            )
        return ranking

    def distinct_best(self, betas: Floats, values: Floats, apart: float) -> list[Floats]:
        """The best candidates that are not copies of a better one, nor too far behind it."""
        margin = 1.05 if self.sample is self.design else 1.25
        return [
            betas[k]
            for k in fitting.distinct(betas, values, margin, apart, self.schedule.n_converged)
        ]

    def converge(self, design: Design, betas: list[Floats], scale: float) -> list[Minimum]:
        """Each start taken to its minimum, best first."""
        final = design is self.design  # Until then, the coordinates must stay those of all rows.
        run = partial(
            descend,
            design,
            self.objective_on(design),
            scale=scale,
            stopping=self.stopping,
            recondition=final,
        )
        if len(design.blocks) == 1:  # Threads can then share only the starts, and not the rows.
            minima = run_on_threads(run, betas, 10 * len(betas) * design.pass_seconds)
        else:
            minima = [run(beta) for beta in betas]
        minima = [self.with_every_level(minimum) for minimum in minima] if final else minima
        return sorted(minima, key=lambda minimum: minimum.value)

    def with_every_level(self, minimum: Minimum) -> Minimum:
        """The minimum, or a lower one if it had left a level of a factor without weight."""
        while minimum.singular:
            design, weights = minimum.design, weights_at(self.objective, minimum)
            beta = through_lost_levels(design, minimum.beta, weights)
            if beta is None:
                break
            lower = descend(design, self.objective, beta, minimum.scale, self.stopping)
            if not lower.value < minimum.value * (1 - 1e-9):
                return lower if lower.value <= minimum.value * (1 + 1e-9) else minimum
            minimum = lower
        return minimum

    def around(self, pilot: PilotFit, given: Floats) -> list[Minimum]:
        """One run through every stage."""
        rows = in_single_precision(self.sample, self.objective_on(self.sample), pilot)
        candidates, values = self.rank_candidates(rows, pilot.to_candidates(given))
        scale = pilot.unit * float(values[0])
        betas = self.distinct_best(
            pilot.to_betas(candidates), values.astype(np.float64), 0.05 * scale
        )
        minima = self.converge(self.sample, betas or [pilot.beta], scale)
        if self.sample is self.design:
            return minima
        # Minima within the sample's own noise lead to the same place on all the rows.
        noise = 8 / np.sqrt(self.sample.data.n_rows) * minima[0].value
        found, reached = np.array([m.beta for m in minima]), np.array([m.value for m in minima])
        return self.converge(
            self.design, self.distinct_best(found, reached, noise), minima[0].scale
        )


def find_minima(
    design: Design, objective: ObjectiveSpec, starts: Starts, stopping: Stopping
) -> list[Minimum]:
    """The lowest minima that the search reaches, best first."""
    size, sample = max(2000, 40 * design.p), design
    if design.data.n_rows > 1.5 * size:
        sample = design.take(*draw_samples(design, size, 1, starts.seed, 0)[0])
    schedule = _SCHEDULES.get(objective.kind, _SMOOTH)
    stages = _Search(design, sample, objective, schedule, starts, stopping)

    given = deterministic_starts(sample)
    pilot = stages.pilot_at(given[0])
    minima = stages.around(pilot, given)
    # If the pilot fit was far off, single precision could not tell the good candidates apart.
    while minima[0].value < 1e-3 * pilot.unit and minima[0].design is design:
        closer = stages.pilot_at(minima[0].beta)
        if closer.unit > 1e-2 * pilot.unit:
            break
        pilot, given = closer, np.vstack([closer.beta, given[1:]])
        minima += stages.around(pilot, given)
        minima.sort(key=lambda minimum: minimum.value)
    return minima
