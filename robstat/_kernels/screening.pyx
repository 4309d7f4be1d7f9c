"""The first stage of the search: many candidate fits side by side, in single precision."""

from libc.stdint cimport uint64_t
from libc.string cimport memset

include "vector.pxi"
include "losses.pxi"
include "scales.pxi"
include "gram.pxi"
include "objective.pxi"

cdef enum:
    DRAWS_PER_ROW = 12  # A row that alone fixes a column is missed with probability exp(-12).


cdef inline void add_gram(const Table* block, const vec* weights, each* gram) noexcept nogil:
    add_tiled_gram(block, weights, gram)


def workspace_size(Py_ssize_t rows, Py_ssize_t p):
    """How many floats `fit_subsets` and `improve` need as scratch."""
    return (rows + (p + 1) * (p + 3)) * LANES


cdef inline real* lane_of(vec* vector, int lane) noexcept nogil:
    return <real*>vector + lane


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef vec draw_pivot_rows(
    const Table* table, const Py_ssize_t* pool, Py_ssize_t pool_size, uint64_t* streams,
    const vec* elimination, Py_ssize_t k, vec* row,
) noexcept nogil:
    """Draw for each lane a row that the k rows before it cannot predict in column k.

    Returns the inverse pivot, which is 0 in a lane that found no such row.
    """
    cdef Py_ssize_t drawn[LANES]
    cdef Py_ssize_t _, j
    cdef vec pivot = splat(0), bound = splat(1), size, term
    cdef int lane
    for _ in range(DRAWS_PER_ROW * pool_size):
        size = magnitude(pivot)
        for lane in range(LANES):
            if not lane_of(&bound, lane)[0] < lane_of(&size, lane)[0]:
                drawn[lane] = pool[((next_random(&streams[lane]) >> 32) * pool_size) >> 32]
                for j in range(table.p + 1):
                    lane_of(row + j, lane)[0] = column(table, j)[drawn[lane]]
        pivot = row[k]
        bound = splat(0.1) + magnitude(pivot)
        for j in range(k):
            term = elimination[j] * row[j]
            pivot += term
            bound += magnitude(term)
        bound *= splat(1e-3)
        if not any_less(magnitude(pivot), bound):
            break
    return if_less(bound, magnitude(pivot), splat(1) / pivot, splat(0))


def to_single(const double[:, ::1] columns, double limit, real[:, ::1] out):
    """Round the start of each column to single precision, cutting it at `limit`."""
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(out.shape[0]):
            for i in range(out.shape[1]):
                out[j, i] = max(min(columns[j, i], limit), -limit)


def fit_subsets(
    const real[:, ::1] columns, const Py_ssize_t[::1] pool, uint64_t seed,
    real[:, ::1] coef, real[::1] workspace,
):
    """Fill `coef` with exact fits through p random rows that are not singular.

    Row k depends only on seed + k, however the candidates are shared among lanes and calls.
    """
    cdef Table table = as_table(columns, NULL)
    cdef Py_ssize_t p = table.p, count = coef.shape[0], first = 0, c, j, k
    # Row c of `elimination` expresses column c through the columns that are already solved.
    cdef vec* elimination = <vec*>&workspace[0]
    cdef vec* row = elimination + (p + 1) * p
    cdef vec* target
    cdef vec inverse, misfit
    cdef uint64_t streams[LANES]
    cdef int lane
    with nogil:
        while first < count:
            for lane in range(LANES):
                streams[lane] = seed + min(first + lane, count - 1)
                streams[lane] = next_random(&streams[lane])
            for k in range(p):
                inverse = draw_pivot_rows(
                    &table, &pool[0], pool.shape[0], streams, elimination + k * p, k, row
                )
                for c in range(k + 1, p + 1):
                    target = elimination + c * p
                    misfit = row[c]
                    for j in range(k):
                        misfit += target[j] * row[j]
                    misfit *= inverse
                    subtract_multiple(target, elimination + k * p, misfit, k)
                    target[k] = -misfit
            for lane in range(min(LANES, count - first)):
                for j in range(p):
                    coef[first + lane, j] = -lane_of(elimination + p * p + j, lane)[0]
            first += LANES


def improve(
    const real[:, ::1] columns, const real[::1] freq, object spec, int steps, real stretch,
    real tolerance, real[:, ::1] coef, real[::1] values, real[::1] workspace,
):
    """Take reweighting steps from each row of `coef`, in place, and write its objective.

    A step minimises a quadratic that lies above the objective, so it still descends when
    multiplied by a `stretch` under 2. A scale is good to about the square of `tolerance`.
    """
    cdef Table table = as_table(columns, &freq[0])
    cdef Objective objective = as_objective(spec)
    cdef Py_ssize_t p = table.p, count = coef.shape[0], first = 0, j
    cdef vec* r = <vec*>&workspace[0]
    cdef vec* beta = r + table.cells
    cdef vec* inverse = beta + p
    cdef vec* step = inverse + p
    cdef vec* gram = step + p
    cdef vec floor = splat(10 * EPSILON)
    cdef Standing standing
    cdef int lane, _
    with nogil:
        while first < count:
            for lane in range(LANES):
                for j in range(p):
                    lane_of(beta + j, lane)[0] = coef[min(first + lane, count - 1), j]
            standing.scale = splat(2 if objective.kind != FIXED_SCALE else 1)
            standing.mix = splat(1)
            compute_residuals(&table, beta, r)
            for _ in range(steps):
                assess(&objective, &table, r, floor, 0.3, &standing)
                memset(step, 0, (p + 1) * p * sizeof(vec))
                add_step_equations(&objective, &standing, &table, r, 0, gram, step)
                factor_by_rows(gram, inverse, p, 100 * EPSILON)
                substitute(gram, inverse, p, step)
                subtract_multiple(beta, step, splat(-stretch), p)
                compute_residuals(&table, beta, r)
            assess(&objective, &table, r, floor, tolerance, &standing)
            for lane in range(min(LANES, count - first)):
                values[first + lane] = lane_of(&standing.value, lane)[0]
                for j in range(p):
                    coef[first + lane, j] = lane_of(beta + j, lane)[0]
            first += LANES
