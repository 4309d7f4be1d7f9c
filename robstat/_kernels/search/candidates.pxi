# Reweighting steps for many candidates. No candidate's steps depend on those beside it.

cdef extern from "simd/vector.h" nogil:
    vec rough_log(vec a)


cdef inline void add_gram(const RowBlock* block, const vec* weights, each* gram) noexcept nogil:
    add_tiled_gram(block, weights, gram)


cdef inline real* lane_of(vec* vector, int lane) noexcept nogil:
    return <real*>vector + lane


def workspace_size(Py_ssize_t rows, Py_ssize_t p):
    """How many floats the kernels of this module need as scratch."""
    return (rows + 2 * (p + 1) * (p + 2)) * LANES


def to_single(const double[:, ::1] columns, double unit, double limit, real[:, ::1] out):
    """Write the start of each column, over `unit` and cut at `limit`, in single precision."""
    cdef Py_ssize_t i, j
    cdef double factor = 1 / unit
    with nogil:
        for j in range(out.shape[0]):
            for i in range(out.shape[1]):
                out[j, i] = max(min(columns[j, i] * factor, limit), -limit)


cdef inline void measure(const RowBlock* data, const vec* beta, bint scatter, vec* r) noexcept nogil:
    if scatter:
        compute_distances(data, beta, r)
    else:
        compute_residuals(data, beta, r)


cdef vec typical_size(const RowBlock* data, const vec* r) noexcept nogil:
    """About the geometric mean, which costs a fraction of one pass in the search for a scale.

    The pilot fit's residuals are of size 1. The floor keeps the zeros of an exact fit harmless.
    """
    cdef Py_ssize_t i
    cdef vec logs = splat(0)
    for i in range(data.cells):
        logs += rough_log(vmax(size_of(r[i]), splat(0.25)))
    return vexp(logs / splat(data.cells))


def take_steps(
    object spec, const real[:, ::1] columns, const real[::1] freq, bint scatter, int steps,
    real stretch, real tolerance, real[:, ::1] coef, real[::1] ratios, real[::1] values,
    real[::1] workspace,
):
    """Take reweighting steps from each row of `coef`, in place, and write its objective.

    The rows are ellipsoids for a `scatter`, and its steps are not stretched. `values` may be None.
    `ratios` holds a guess of each scale over the `typical_size`, and is kept up to date.
    """
    cdef RowBlock data = as_block(columns, &freq[0])
    cdef Objective objective = as_objective(spec)
    cdef Py_ssize_t p = data.p, count = coef.shape[0], width = coef.shape[1], first = 0, j, k
    cdef vec* r = <vec*>&workspace[0]
    cdef vec* beta = r + data.cells
    cdef vec* inverse = beta + width
    cdef vec* step = inverse + p
    cdef vec* gram = step + p
    cdef ObjectiveValue current = ObjectiveValue(splat(0), splat(0), splat(1))
    cdef bint scored = values is not None
    cdef int lane, taken
    cdef vec size, ratio = splat(1)
    if scatter:  # Its steps are cheap beside an exact selection.
        objective.slack = 2 * tolerance
    with nogil:
        while first < count:
            for lane in range(LANES):
                k = min(first + lane, count - 1)
                lane_of(&ratio, lane)[0] = ratios[k]
                for j in range(width):
                    lane_of(beta + j, lane)[0] = coef[k, j]
            for taken in range(steps + scored):
                measure(&data, beta, scatter, r)
                size = typical_size(&data, r)
                current.scale = ratio * size
                assess(&objective, &data, r, 0.3 if taken < steps else tolerance, &current)
                ratio = current.scale / size
                if taken == steps:
                    break
                memset(step, 0, (p + 1) * p * sizeof(vec))
                if scatter:
                    add_step_equations(&objective, &current, &data, r, 0, gram, NULL)
                    to_ellipsoid(gram, inverse, p, 100 * EPSILON, beta)
                    continue
                add_step_equations(&objective, &current, &data, r, 0, gram, step)
                for j in range(p):
                    factor_row(gram, inverse, p, j, 100 * EPSILON)
                substitute(gram, inverse, p, step)
                subtract_multiple(beta, step, splat(-stretch), p)
            for lane in range(min(LANES, count - first)):
                ratios[first + lane] = lane_of(&ratio, lane)[0]
                if scored:
                    values[first + lane] = lane_of(&current.value, lane)[0]
                for j in range(width):
                    coef[first + lane, j] = lane_of(beta + j, lane)[0]
            first += LANES


cdef inline bint comes_before(real a, real b) noexcept nogil:
    return a < b or (a == a and b != b)


def find_lowest(const real[::1] values, Py_ssize_t[::1] out):
    """Write the positions of the lowest values, in order. Ties keep theirs, and NaN comes last."""
    cdef Py_ssize_t i, place, size = out.shape[0]
    with nogil:
        for i in range(values.shape[0]):
            place = min(i, size)
            while place > 0 and comes_before(values[i], values[out[place - 1]]):
                if place < size:
                    out[place] = out[place - 1]
                place -= 1
            if place < size:
                out[place] = i
