"""The search behind S, tau, LTS and LMS: many starts, a few steps each, and fewer at each stage.

1. Deterministic starts give a pilot fit. Candidates are fitted to its residuals, so that single
   precision is enough however strong the signal. If least squares fits every row, the search ends.
2. In the first stage, each random subset takes a step or two, on one of four small samples.
3. In the later stages, the best take more steps on a larger sample. With few rows to a coefficient,
   more subsets are drawn from the rows that the best candidate fits. For LMS, whose objective has
   no gradient, differential evolution follows.
4. The distinct best converge in double precision, and end on all the rows.
5. If the best is far better than the pilot fit, it becomes the pilot, and 2 to 4 are repeated.

A candidate is a vector of coefficients in single precision, as an offset from the pilot fit.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from robstat._engine.descent import Minimum, Stopping, descend, resolution, weighted_fit
from robstat._engine.design import Design
from robstat._engine.exact_fit import zero_residuals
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
from robstat._engine.search.lost_levels import with_every_level
from robstat._engine.search.single_precision import (
    Floats32,
    PilotFit,
    SingleRows,
    in_single_precision,
    some_rows,
    with_pool_near,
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

# A late stage with one batch of candidates is skipped if it takes more vector operations than this.
# The final descents then make up for its steps, on fewer candidates.
_MAX_LATE_STAGE_WORK = 5e7

# Each use of the seed has its own stream of random numbers.
_SAMPLE_STREAM, _GROUP_STREAM, _EVOLUTION_STREAM = range(3)

# A sample is drawn only from more than this many times its rows. From fewer it would save little.
_WORTH_SAMPLING = 1.5

# Where the search for the size of the pilot's residuals begins. The working y is of size 1.
_RESIDUAL_SIZE_GUESS = 0.5

# Least squares is tried as an exact fit only if all its working residuals are under this.
_NEARLY_EXACT = 1e-6

# A candidate is dropped if its objective is over this multiple of the best. A sample ranks the
# candidates less surely than all the rows do.
_MARGIN_ON_ALL_ROWS, _MARGIN_ON_SAMPLE = 1.05, 1.25

# Candidates closer than this many scales count as copies.
_COPY_SCALES = 0.05

# Minima on a sample that are closer than this many of its standard errors, of scale / sqrt(rows)
# each, lead to the same place on all the rows.
_COPY_STANDARD_ERRORS = 1


@dataclass(frozen=True)
class Starts:
    """How many random starts to try, and their seed."""

    count: int
    seed: int

    @classmethod
    def of(cls, n_starts: int, rng: Rng) -> "Starts":
        """Check the user's options."""
        return cls(check_count("n_starts", n_starts, 0, MAX_STARTS), draw_seed(rng))


class Stage(NamedTuple):
    """How many candidates go on, and for how many steps."""

    n_candidates: int
    steps: int


@dataclass(frozen=True)
class Schedule:
    """The effort that each stage gets."""

    first_steps: int  # For every random start.
    later: tuple[Stage, ...]
    stretch: float  # The later stages multiply each step by this, to go further in few steps.
    n_converged: int  # At most this many candidates go on to converge in double precision.
    generations: int = 0  # Of differential evolution, after the last stage.


_SMOOTH = Schedule(
    first_steps=1,
    later=(Stage(n_candidates=2 * BATCH, steps=3), Stage(n_candidates=BATCH, steps=6)),
    stretch=1.7,
    n_converged=4,
)
_SCHEDULES: dict[int, Schedule] = {
    fitting.Kind.TRIMMED_SQUARES: Schedule(
        first_steps=2,
        later=(Stage(n_candidates=6 * BATCH, steps=4), Stage(n_candidates=2 * BATCH, steps=8)),
        stretch=1.7,
        n_converged=8,
    ),
    # Least squares steps lead to the right region for LMS, but not to its minimum.
    fitting.Kind.QUANTILE: Schedule(
        first_steps=1,
        later=(Stage(n_candidates=8 * BATCH, steps=0),),
        stretch=1.0,
        n_converged=8,
        generations=80,
    ),
}


@dataclass(frozen=True, eq=False)
class Screening:
    """The stages in single precision, which serve regression and scatter alike."""

    design: Design
    sample: Design  # The rows of the later stages: all, unless there are many.
    objective: ObjectiveSpec
    schedule: Schedule
    starts: Starts

    @classmethod
    def of(
        cls, design: Design, objective: ObjectiveSpec, starts: Starts, schedule: Schedule
    ) -> Self:
        """Draw the sample, if the rows are many."""
        # A sample can lack a minimum that all the rows have, so it is larger where that is cheap.
        size, sample = max(2000, 40 * design.p, 20_000 // design.p), design
        if design.data.n_rows > _WORTH_SAMPLING * size:
            sample = design.take(*draw_samples(design, size, 1, starts.seed, _SAMPLE_STREAM)[0])
        return cls(design, sample, objective, schedule, starts)

    def objective_on(self, design: Design) -> ObjectiveSpec:
        """The objective for all the rows, or for a sample."""
        if design is self.design:
            return self.objective
        return on_sample(self.objective, self.design, design.data.n_rows, design.data.weights)

    def first_stage(self, rows: SingleRows, keep: int) -> list[Floats32]:
        """The best of the random starts, after their first steps on small samples."""
        count, seed = self.starts.count, self.starts.seed
        if count == 0:
            return []
        group_rows = max(256, min(10 * self.design.p, 400), 5 * self.design.p)
        seeds, parts, samples = range(seed, seed + count), [slice(count)], [rows]
        if self.sample.data.n_rows > _WORTH_SAMPLING * group_rows:
            parts = slices(count, -(-count // _GROUPS))
            drawn = draw_samples(self.sample, group_rows, len(parts), seed, _GROUP_STREAM)
            samples = [
                some_rows(
                    rows, chosen, freq, on_sample(self.objective, self.design, len(chosen), freq)
                )
                for chosen, freq in drawn
            ]
        groups: list[Group] = [
            (sample, seeds[part]) for sample, part in zip(samples, parts, strict=True)
        ]
        rankings = improve(
            groups, Steps(self.schedule.first_steps, 1.0, _ROUGHLY), keep // len(groups)
        )
        return [ranking.candidates for ranking in rankings]

    def later_stage(self, rows: SingleRows, candidates: Floats32, stage: Stage) -> Ranking:
        """The first few candidates, after more steps."""
        keep, steps = stage
        return improve([(rows, candidates[:keep])], Steps(steps, self.schedule.stretch), keep)[0]

    def from_clean_rows(self, rows: SingleRows, ranking: Ranking, keep: int) -> Floats32:
        """Draw again from the rows that the best candidate fits, where most subsets are clean."""
        clean = with_pool_near(rows, ranking.candidates[0], 4 * float(ranking.values[0]))
        seed = self.starts.seed + self.starts.count
        seeds = range(seed, seed + -(-self.starts.count // 4))
        return improve([(clean, seeds)], Steps(2, 1.0, _ROUGHLY), keep)[0].candidates

    def rank_candidates(self, rows: SingleRows, deterministic: Floats32) -> Ranking:
        """Every stage in single precision."""
        second, *rest = self.schedule.later
        keep = second.n_candidates
        random = self.first_stage(rows, keep - len(deterministic))
        ranking = self.later_stage(rows, np.concatenate([deterministic, *random]), second)
        crowded = self.sample.data.n_rows < _CROWDED * self.design.p
        if self.starts.count and crowded and not rows.is_scatter:
            fresh = self.from_clean_rows(rows, ranking, keep // 2)
            ranking = best_of([ranking, self.later_stage(rows, fresh, second)], keep)
        for stage in rest:
            if stage.n_candidates > BATCH or batch_work(rows, stage.steps) <= _MAX_LATE_STAGE_WORK:
                ranking = self.later_stage(rows, ranking.candidates, stage)
        if self.schedule.generations:
            concentrated = improve([(rows, ranking.candidates[: 2 * BATCH])], Steps(10), 2 * BATCH)
            population = best_of([ranking, *concentrated], len(ranking.values))
            rng = task_rng(self.starts.seed, _EVOLUTION_STREAM)
            return evolve(rows, population, self.schedule.generations, rng)
        return ranking

    def distinct_best(self, betas: Floats, values: Floats, apart: float) -> list[Floats]:
        """The best candidates that are not copies of a better one, nor too far behind it."""
        margin = _MARGIN_ON_ALL_ROWS if self.sample is self.design else _MARGIN_ON_SAMPLE
        return [
            betas[k]
            for k in fitting.distinct(betas, values, margin, apart, self.schedule.n_converged)
        ]


class _Search(Screening):
    """The whole search of a regression."""

    def pilot_at(self, beta: Floats) -> PilotFit:
        residuals = self.sample.residuals(beta)
        max_outliers = self.objective_on(self.sample).max_outliers
        largest = fitting.largest_kept(
            residuals, self.sample.freq, max_outliers, _RESIDUAL_SIZE_GUESS
        )
        return PilotFit(beta, residuals, max(largest, 1e6 * resolution(beta)))

    def through_every_row(self, least_squares: Floats) -> Minimum | None:
        """The fit without a residual, which nothing beats, if y is made of the columns."""
        if np.abs(self.sample.residuals(least_squares)).max() > _NEARLY_EXACT:
            return None
        fit = weighted_fit(self.design, np.ones(len(self.design.freq)), least_squares)
        return fit if zero_residuals(fit.design, fit.beta, fit.residuals, slack=1).all() else None

    def converge(
        self, design: Design, betas: list[Floats], scale: float, stopping: Stopping
    ) -> list[Minimum]:
        """Each start taken to its minimum, best first."""
        final = design is self.design  # Until then, the coordinates must stay those of all rows.
        from_start = partial(
            descend,
            design,
            self.objective_on(design),
            scale=scale,
            stopping=stopping,
            recondition=final,
        )
        if len(design.blocks) == 1:  # Threads can then share only the starts, and not the rows.
            minima = run_on_threads(from_start, betas, 10 * len(betas) * design.pass_seconds)
        else:
            minima = [from_start(beta) for beta in betas]
        minima = (
            [with_every_level(m, self.objective, stopping) for m in minima] if final else minima
        )
        return sorted(minima, key=lambda minimum: minimum.value)

    def run(self, pilot: PilotFit, deterministic: Floats, stopping: Stopping) -> list[Minimum]:
        """Every stage once, with candidates measured from this pilot fit."""
        rows = in_single_precision(self.sample, self.objective_on(self.sample), pilot)
        candidates, values = self.rank_candidates(rows, pilot.to_candidates(deterministic))
        scale = pilot.residual_size * float(values[0])
        betas = self.distinct_best(
            pilot.to_betas(candidates), values.astype(np.float64), _COPY_SCALES * scale
        )
        minima = self.converge(self.sample, betas or [pilot.beta], scale, stopping)
        if self.sample is self.design:
            return minima
        noise = _COPY_STANDARD_ERRORS / np.sqrt(self.sample.data.n_rows) * minima[0].value
        found, reached = np.array([m.beta for m in minima]), np.array([m.value for m in minima])
        return self.converge(
            self.design, self.distinct_best(found, reached, noise), minima[0].scale, stopping
        )


def search_by_subsets(
    design: Design, objective: ObjectiveSpec, starts: Starts, stopping: Stopping
) -> list[Minimum]:
    """The lowest minima that the stages reach, best first."""
    stages = _Search.of(design, objective, starts, _SCHEDULES.get(objective.kind, _SMOOTH))
    deterministic = deterministic_starts(stages.sample)
    if (exact := stages.through_every_row(least_squares=deterministic[2])) is not None:
        return [descend(exact.design, objective, exact.beta, resolution(exact.beta), stopping)]
    pilot = stages.pilot_at(deterministic[0])
    minima = stages.run(pilot, deterministic, stopping)
    # If the pilot fit was far off, single precision could not tell the good candidates apart.
    while minima[0].value < 1e-3 * pilot.residual_size and minima[0].design is design:
        if minima[0].value <= 16 * resolution(
            minima[0].beta
        ):  # Nothing is lower than an exact fit.
            break
        closer = stages.pilot_at(minima[0].beta)
        if closer.residual_size > 1e-2 * pilot.residual_size:
            break
        pilot, deterministic = closer, np.vstack([closer.beta, deterministic[1:]])
        minima += stages.run(pilot, deterministic, stopping)
        minima.sort(key=lambda minimum: minimum.value)
    return minima
