# Exact fits through p random rows, one in each lane.

from libc.stdint cimport uint64_t

cdef enum:
    DRAWS_PER_ROW = 12  # A row that alone fixes a column is missed with probability exp(-12).


cdef struct Draws:
    const Py_ssize_t* pool  # The rows to draw from.
    Py_ssize_t pool_size
    uint64_t seed
    Py_ssize_t count


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline Py_ssize_t draw_row(const Draws* draws, uint64_t* stream) noexcept nogil:
    return draws.pool[((next_random(stream) >> 32) * draws.pool_size) >> 32]


cdef inline Py_ssize_t draw_nonzero_row(
    const Draws* draws, uint64_t* stream, const real* values
) noexcept nogil:
    """The row that a rare dummy needs. Looking at one column is far quicker than a full trial."""
    cdef Py_ssize_t _, row = 0
    for _ in range(DRAWS_PER_ROW * draws.pool_size):
        row = draw_row(draws, stream)
        if values[row] != 0:
            break
    return row


cdef int draw_pivot_rows(
    const Table* table, const Draws* draws, uint64_t* streams, const vec* elimination,
    Py_ssize_t k, vec* row, vec* inverse, Pace* pace,
) except -1 nogil:
    """Draw for each lane a row that the k rows before it cannot predict in column k.

    Writes the inverse pivot, which is 0 in a lane that found no such row.
    """
    cdef Py_ssize_t attempt, drawn, j, most = DRAWS_PER_ROW * draws.pool_size
    cdef vec pivot = splat(0), bound = splat(1), size, term
    cdef int lane
    for attempt in range(most):
        account(pace, LANES * table.p)  # A rare level of a factor takes thousands of draws.
        size = magnitude(pivot)
        for lane in range(LANES):
            if not lane_of(&bound, lane)[0] < lane_of(&size, lane)[0]:
                if attempt == 1:
                    drawn = draw_nonzero_row(draws, &streams[lane], column(table, k))
                else:
                    drawn = draw_row(draws, &streams[lane])
                for j in range(table.p + 1):
                    lane_of(row + j, lane)[0] = column(table, j)[drawn]
        pivot = row[k]
        bound = splat(0.1) + magnitude(pivot)
        for j in range(k):
            term = elimination[j] * row[j]
            pivot += term
            bound += magnitude(term)
        bound *= splat(1e-3)
        if not any_less(magnitude(pivot), bound):
            break
    inverse[0] = if_less(bound, magnitude(pivot), splat(1) / pivot, splat(0))
    return 0


cdef int fit_subsets(
    const Table* table, const Draws* draws, real* coef, vec* workspace, Pace* pace
) except -1 nogil:
    """Write exact fits through random rows that are not singular, one to a row of `coef`.

    Row k depends only on seed + k, however the candidates are shared among lanes and calls.
    """
    cdef Py_ssize_t p = table.p, first = 0, c, j, k
    # Row c of `elimination` expresses column c through the columns that are already solved.
    cdef vec* elimination = workspace
    cdef vec* row = elimination + (p + 1) * p
    cdef vec* target
    cdef vec inverse, misfit
    cdef uint64_t streams[LANES]
    cdef int lane
    while first < draws.count:
        for lane in range(LANES):
            streams[lane] = draws.seed + min(first + lane, draws.count - 1)
            streams[lane] = next_random(&streams[lane])
        for k in range(p):
            account(pace, 2.0 * k * (p - k))
            draw_pivot_rows(table, draws, streams, elimination + k * p, k, row, &inverse, pace)
            for c in range(k + 1, p + 1):
                target = elimination + c * p
                misfit = row[c]
                for j in range(k):
                    misfit += target[j] * row[j]
                misfit *= inverse
                subtract_multiple(target, elimination + k * p, misfit, k)
                target[k] = -misfit
        for lane in range(min(LANES, draws.count - first)):
            for j in range(p):
                coef[(first + lane) * p + j] = -lane_of(elimination + p * p + j, lane)[0]
        first += LANES
    return 0
