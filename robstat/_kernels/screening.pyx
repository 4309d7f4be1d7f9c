"""The first part of the search: many candidate fits side by side, in single precision."""

from libc.math cimport INFINITY, isnan
from libc.string cimport memcpy, memmove, memset

from robstat._kernels.waiting cimport hand_over, take_back

include "vector.pxi"
include "losses.pxi"
include "scales.pxi"
include "gram.pxi"
include "objective.pxi"
include "pauses.pxi"
include "subsets.pxi"

cdef enum:
    MAX_STAGES = 8


cdef struct Stage:
    # The fields of `specs.Stage`.
    Table table
    Objective objective
    Draws draws
    Py_ssize_t size
    int steps
    real stretch
    real tolerance


cdef inline void add_gram(const Table* block, const vec* weights, each* gram) noexcept nogil:
    add_tiled_gram(block, weights, gram)


cdef inline real* lane_of(vec* vector, int lane) noexcept nogil:
    return <real*>vector + lane


cdef Stage as_stage(object spec):
    cdef Stage stage
    cdef const real[:, ::1] columns
    cdef const real[::1] freq
    cdef const Py_ssize_t[::1] pool
    screen, stage.size, stage.steps, stage.stretch, stage.tolerance, seed, count = spec
    columns, freq, pool, objective = screen
    stage.table = as_table(columns, &freq[0])
    stage.objective = as_objective(objective)
    stage.draws = Draws(&pool[0], pool.shape[0], seed % 2**64, count)
    return stage


cdef void assess(
    const Objective* objective, const Table* table, const vec* r, real tolerance, Standing* standing
) noexcept nogil:
    """Find the scale, from the old one, and the objective. FIXED_SCALE is never screened."""
    if is_trimmed(objective):
        assess_trimmed(objective, table, r, standing)
        return
    standing.scale = solve_m_scale(
        objective.loss, table, r, objective.allowance, standing.scale, splat(10 * EPSILON),
        tolerance,
    )
    assess_at_m_scale(objective, table, r, standing)


cdef int take_steps(
    const Stage* stage, Py_ssize_t count, real* coef, real* values, vec* workspace, Pace* pace
) except -1 nogil:
    """Take reweighting steps from each row of `coef`, in place, and write its objective."""
    cdef const Table* table = &stage.table
    cdef const Objective* objective = &stage.objective
    cdef Py_ssize_t p = table.p, first = 0, start, j
    cdef Table block
    cdef vec* r = workspace
    cdef vec* beta = r + table.cells
    cdef vec* inverse = beta + p
    cdef vec* step = inverse + p
    cdef vec* gram = step + p
    cdef Standing standing
    cdef int lane, _
    while first < count:
        for lane in range(LANES):
            for j in range(p):
                lane_of(beta + j, lane)[0] = coef[min(first + lane, count - 1) * p + j]
        standing.scale = splat(2)
        standing.mix = splat(1)
        compute_residuals(table, beta, r)
        for _ in range(stage.steps):
            assess(objective, table, r, 0.3, &standing)
            memset(step, 0, (p + 1) * p * sizeof(vec))
            start = 0
            while start < table.cells:
                block = section(table, start, BLOCK)
                add_step_equations(objective, &standing, &block, r + start, 0, gram, step)
                account(pace, block.cells * p * p / 2.0)
                start += BLOCK
            for j in range(p):
                factor_row(gram, inverse, p, j, 100 * EPSILON)
                account(pace, 2.0 * j * (p - j))
            substitute(gram, inverse, p, step)
            subtract_multiple(beta, step, splat(-stage.stretch), p)
            compute_residuals(table, beta, r)
        assess(objective, table, r, stage.tolerance, &standing)
        for lane in range(min(LANES, count - first)):
            values[first + lane] = lane_of(&standing.value, lane)[0]
            for j in range(p):
                coef[(first + lane) * p + j] = lane_of(beta + j, lane)[0]
        first += LANES
    return 0


cdef inline bint is_better(real value, real other) noexcept nogil:
    return value < other or (isnan(other) and not isnan(value))


cdef void keep_best(
    Py_ssize_t size, Py_ssize_t count, Py_ssize_t p, real* coef, real* values, real* spare
) noexcept nogil:
    """Put the best `size` candidates first, in order. Ties keep the order that they had."""
    cdef Py_ssize_t k, place, behind
    cdef real value
    for k in range(count):
        value = values[k]
        place = min(k, size)
        while place > 0 and is_better(value, values[place - 1]):
            place -= 1
        if place < size:
            behind = min(k, size - 1) - place
            memcpy(spare, coef + k * p, p * sizeof(real))
            memmove(coef + (place + 1) * p, coef + place * p, behind * p * sizeof(real))
            memcpy(coef + place * p, spare, p * sizeof(real))
            memmove(values + place + 1, values + place, behind * sizeof(real))
            values[place] = value


def workspace_size(Py_ssize_t rows, Py_ssize_t p):
    """How many floats `play` and `improve` need as scratch."""
    return (rows + (p + 1) * (p + 3)) * LANES


def to_single(const double[:, ::1] columns, double unit, double limit, real[:, ::1] out):
    """Write the start of each column, over `unit` and cut at `limit`, in single precision."""
    cdef Py_ssize_t i, j
    cdef double factor = 1 / unit
    with nogil:
        for j in range(out.shape[0]):
            for i in range(out.shape[1]):
                out[j, i] = max(min(columns[j, i] * factor, limit), -limit)


def improve(
    object spec, real[:, ::1] coef, real[::1] values, real[::1] workspace, object checkpoint
):
    """Take the steps of a stage from every row of `coef`, and leave the rows in their order."""
    cdef Stage stage = as_stage(spec)
    cdef Pace pace = Pace(<void*>checkpoint, 0)
    with nogil:
        take_steps(&stage, coef.shape[0], &coef[0, 0], &values[0], <vec*>&workspace[0], &pace)


def play(
    list specs, Py_ssize_t field, real[:, ::1] coef, real[::1] values, real[::1] workspace,
    object checkpoint,
):
    """Take the first `field` rows of `coef` through the stages, and return how many are left.

    `coef` needs a row for each draw as well.
    """
    cdef Stage stages[MAX_STAGES]
    cdef Py_ssize_t k, first, count, n_stages = len(specs), p = coef.shape[1]
    cdef vec* space = <vec*>&workspace[0]
    cdef const Stage* stage
    cdef Pace pace = Pace(<void*>checkpoint, 0)
    assert n_stages <= MAX_STAGES
    for k in range(n_stages):
        stages[k] = as_stage(specs[k])
    with nogil:
        hand_over(INFINITY)
        for k in range(n_stages):
            stage = &stages[k]
            first = field if stage.draws.count else 0
            count = stage.draws.count or min(field, stage.size)
            fit_subsets(&stage.table, &stage.draws, &coef[first, 0], space, &pace)
            take_steps(stage, count, &coef[first, 0], &values[first], space, &pace)
            keep_best(stage.size, count, p, &coef[first, 0], &values[first], &workspace[0])
            field = first + min(count, stage.size)
        take_back()
    return field
