"""The search for a scatter: the stages of regression, with ellipsoids for candidates.

``scatter/ellipsoids.pxi`` says how an ellipsoid is stored. In a `Minimum` it is ``beta``, and the
distances are ``residuals``. The design has an intercept, and its response is not used.
"""

from functools import partial

import numpy as np

from robstat._engine.descent import MAX_ITER, Minimum, Stopping, reconditioned, weights_at
from robstat._engine.design import DOUBLE_PIVOT, Design
from robstat._engine.gram import smallest_pivot
from robstat._engine.objectives import is_trimmed, trimmed_objective
from robstat._engine.search.candidates import BATCH
from robstat._engine.search.single_precision import PilotFit, in_single_precision
from robstat._engine.search.stages import Schedule, Screening, Stage, Starts
from robstat._kernels import GramBuffer, ObjectiveSpec, aligned, fitting
from robstat._parallel import raise_if_cancelled, run_on_threads
from robstat._util import EPSILON, Floats

_SCHEDULE = Schedule(
    first_steps=2,
    later=(Stage(n_candidates=3 * BATCH, steps=2), Stage(n_candidates=BATCH, steps=4)),
    stretch=1.0,
    n_converged=10,
)

_CALL_SECONDS = 0.1

# Candidates whose entries are closer than this count as copies. The columns are of size 1.
_COPIES = 1e-3

# Over this many rows, the first steps look only at those whose distance is near that of the
# subset's edge: within each of these shares of it in turn.
_MANY_ROWS, _WIDTHS = 20_000, (0.04, 0.015)


def _ellipsoid_from(sums: GramBuffer) -> Floats:
    ellipsoid = np.empty(sums.p * (sums.p - 1))
    fitting.ellipsoid_of(sums.p, sums.values, ellipsoid)
    return ellipsoid


def ellipsoid_of(design: Design, weights: Floats) -> Floats:
    """The one with the weighted mean for its centre, and the shape of the weighted covariance."""
    return _ellipsoid_from(design.equations(weights, None))


def _distances(design: Design, ellipsoid: Floats) -> Floats:
    distances = aligned(len(design.freq), np.float64)
    fitting.distances(design.columns, ellipsoid, distances)
    return distances


def reweight(
    design: Design,
    objective: ObjectiveSpec,
    start: Floats,
    scale: float,
    stopping: Stopping,
    recondition: bool = True,
) -> Minimum:
    """From an ellipsoid to the nearest minimum. ``scale`` is fixed, or else a first guess."""
    ellipsoid, distances = start.copy(), aligned(len(design.freq), np.float64)
    buffer, n_iter, ended = GramBuffer(design.p).values, 0, False
    # A step of one standard error changes the objective by about 1 / n of itself.
    tolerance = max(stopping.tol**2 / design.data.n, 4 * EPSILON)
    while not ended and n_iter < stopping.max_iter:
        raise_if_cancelled()
        most = min(1 + int(_CALL_SECONDS / design.pass_seconds), stopping.max_iter - n_iter)
        scale, value, mix, steps, ended = fitting.reweight_ellipsoid(
            objective,
            design.columns,
            design.freq,
            scale,
            tolerance,
            most,
            ellipsoid,
            distances,
            buffer,
        )
        n_iter += steps
    minimum = Minimum(design, ellipsoid, distances, scale, value, mix, n_iter, ended)
    if not recondition:
        return minimum
    weights = weights_at(objective, minimum)
    if smallest_pivot(design.gram(weights)) > DOUBLE_PIVOT:
        return minimum
    better = reconditioned(design, weights, np.zeros(design.p))
    if better is None:
        return minimum._replace(singular=True)
    # New coordinates change the size of a shape whose determinant is 1.
    ellipsoid = ellipsoid_of(better[0], weights)
    scale *= float(weights @ _distances(better[0], ellipsoid) / (weights @ minimum.residuals))
    again = reweight(better[0], objective, ellipsoid, scale, stopping, recondition=False)
    return again._replace(n_iter=n_iter + again.n_iter, singular=True)


def _concentrated_near_edge(
    design: Design, objective: ObjectiveSpec, ellipsoid: Floats, scale: float, width: float
) -> tuple[Floats, float]:
    """Concentration steps in which only the rows near the edge of the subset enter or leave.

    From a sample's minimum few others would, and these steps too never raise the determinant.
    """
    distances = _distances(design, ellipsoid)
    scale = fitting.largest_kept(distances, design.freq, objective.max_outliers, scale)
    inside, outside = distances < scale * (1 - width), distances > scale * (1 + width)
    settled = design.equations(inside.astype(float), None)
    near = design.take(np.flatnonzero(~(inside | outside)[: design.data.n_rows]))
    max_outliers, kept = objective.max_outliers - float(design.freq @ outside), None
    for _ in range(MAX_ITER):
        raise_if_cancelled()
        distances = _distances(near, ellipsoid)
        scale = fitting.largest_kept(distances, near.freq, max_outliers, scale)
        last, kept = kept, distances <= scale
        if last is not None and np.array_equal(kept, last):
            break
        ellipsoid = _ellipsoid_from(settled + near.equations(kept.astype(float), None))
    return ellipsoid, scale


def _ranked(screening: Screening, candidates: Floats) -> tuple[Floats, Floats]:
    sample = screening.sample
    no_pilot = PilotFit(np.zeros(sample.p), np.zeros(len(sample.freq)), 1.0)
    rows = in_single_precision(sample, screening.objective_on(sample), no_pilot)
    ranking = screening.rank_candidates(
        rows._replace(is_scatter=True), candidates.astype(np.float32)
    )
    return ranking.candidates.astype(np.float64), ranking.values.astype(np.float64)


def _search(
    design: Design,
    objective: ObjectiveSpec,
    deterministic: Floats,
    starts: Starts,
    stopping: Stopping,
) -> Minimum:
    h = design.data.n - objective.max_outliers
    trimmed = trimmed_objective(design, h, fitting.Kind.TRIMMED_SQUARES)
    screening = Screening.of(design, trimmed, starts, _SCHEDULE)
    candidates, values = _ranked(screening, deterministic)
    if not is_trimmed(objective):  # S starts from the best subsets, and from their own starts.
        screening = Screening.of(design, objective, Starts(0, starts.seed), _SCHEDULE)
        candidates, values = _ranked(screening, np.vstack([deterministic, candidates]))

    sample = screening.sample
    best = screening.distinct_best(candidates, values, _COPIES) or [deterministic[0]]
    from_start = partial(
        reweight,
        sample,
        screening.objective_on(sample),
        scale=float(values[0]),
        stopping=stopping,
        recondition=False,
    )
    minima = run_on_threads(from_start, best, 20 * len(best) * sample.pass_seconds)
    lowest = min(minima, key=lambda minimum: minimum.value)
    ellipsoid, scale = lowest.beta, lowest.scale
    if is_trimmed(objective) and design.data.n_rows > _MANY_ROWS:
        for width in _WIDTHS:
            ellipsoid, scale = _concentrated_near_edge(design, objective, ellipsoid, scale, width)
    return reweight(design, objective, ellipsoid, scale, stopping)


def find_ellipsoid(
    design: Design,
    objective: ObjectiveSpec,
    deterministic: Floats,
    starts: Starts,
    stopping: Stopping,
) -> Minimum:
    """The lowest minimum of the MCD's objective, or of an M-scale, that the search reaches."""
    best = _search(design, objective, deterministic, starts, stopping)
    if best.design is design:
        return best
    # The bulk was too thin for single precision to rank the candidates. It is round now.
    again = _search(best.design, objective, best.beta[None], starts, stopping)
    return again._replace(singular=True)
