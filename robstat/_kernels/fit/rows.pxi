# Single passes over the rows, for Python to call.


cdef inline RowBlock frequencies(const double[::1] freq) noexcept nogil:
    return RowBlock(&freq[0], &freq[0], 0, freq.shape[0] // ROWS_PER_CELL, 0)


def evaluate_loss(object spec, const double[::1] t, double[:, ::1] out):
    """Write rho, psi, dpsi and the weight at each t into the four rows of `out`."""
    cdef Loss loss = as_loss(spec)
    cdef Py_ssize_t i
    cdef Terms at
    cdef vec value, far = splat(1e300)  # Finite, so that psi is not infinity times 0.
    with nogil:
        for i in range(t.shape[0] // LANES):
            value = vmax(-far, vmin(far, cell(&t[0], i)))
            at = terms(loss.family, loss, magnitude(value))
            (<vec*>&out[0, 0])[i] = at.rho
            (<vec*>&out[1, 0])[i] = value * at.weight
            (<vec*>&out[2, 0])[i] = at.dpsi
            (<vec*>&out[3, 0])[i] = at.weight


def m_scale(object spec, const double[::1] r, const double[::1] freq, double max_outliers):
    """The M-scale of residuals whose typical size is about 1."""
    cdef Loss loss = as_loss(spec)
    cdef RowBlock data = frequencies(freq)
    cdef vec scale
    with nogil:
        scale = solve_m_scale(
            loss, &data, <const vec*>&r[0], max_outliers, splat(1), splat(1 / LARGEST), 1e-10
        )
    return first_lane(scale)


def largest_kept(const double[::1] r, const double[::1] freq, double max_outliers, double guess):
    """The largest abs(r) left once rows of total frequency `max_outliers` are taken off the top."""
    cdef RowBlock data = frequencies(freq)
    cdef Rank rank
    with nogil:
        rank = select_size(&data, <const vec*>&r[0], max_outliers, splat(guess))
    return first_lane(rank.value)


def residuals(const double[:, ::1] columns, const double[::1] beta, double[::1] out):
    """Write y - X beta."""
    cdef RowBlock data = as_block(columns, NULL)
    with nogil:
        compute_residuals(&data, &beta[0], <vec*>&out[0])


def quadratic_form(
    const double[:, ::1] columns, const double[:, ::1] matrix, Py_ssize_t start, Py_ssize_t stop,
    double[::1] out,
):
    """Write x' matrix x for each row x from `start` to `stop`."""
    cdef RowBlock data = as_block(columns, NULL)
    cdef Py_ssize_t i = start // LANES, j, k, u
    cdef vec form[UNROLL]
    cdef vec running[UNROLL]
    cdef vec entry
    with nogil:
        while i < stop // LANES:
            for u in range(UNROLL):
                form[u] = splat(0)
            for j in range(data.p):
                for u in range(UNROLL):
                    fetch(column(&data, j), i + u + UNROLL)
                    running[u] = splat(matrix[j, j]) * cell(column(&data, j), i + u)
                for k in range(j):
                    entry = splat(matrix[j, k] + matrix[k, j])
                    for u in range(UNROLL):
                        running[u] += entry * cell(column(&data, k), i + u)
                for u in range(UNROLL):
                    form[u] += running[u] * cell(column(&data, j), i + u)
            for u in range(UNROLL):
                (<vec*>&out[0])[i + u] = form[u]
            i += UNROLL


def all_finite(const double[::1] values):
    """Like NumPy's `isfinite` and `all`, without an array between them."""
    cdef Py_ssize_t i
    cdef long others = 0
    with nogil:
        for i in range(values.shape[0]):
            others |= not fabs(values[i]) < INFINITY
    return others == 0


def standardize(
    const double[:, ::1] X, const double[::1] y, const double[::1] weights,
    const double[::1] center, const double[::1] unit, double limit, Py_ssize_t start,
    Py_ssize_t stop, double[:, ::1] out,
):
    """Fill rows start:stop of the working columns, and then of their frequencies.

    Returns whether a value was cut at `limit`.
    """
    cdef Py_ssize_t k = X.shape[1], offset = out.shape[0] - 2 - k, i, j, end, last, stride
    cdef const double* source
    cdef double* target
    cdef double value, shift, factor
    cdef long beyond = 0
    cdef bint weighted = weights is not None
    with nogil:
        while start < stop:
            last = min(start + 64, stop)
            end = max(start, min(last, y.shape[0]))
            for j in range(-offset, k + 2):
                target = &out[j + offset, 0]
                memset(target + end, 0, (last - end) * sizeof(double))
                if j < 0 or j > k:  # The intercept, and the frequencies.
                    for i in range(start, end):
                        target[i] = weights[i] if weighted and j > k else 1
                    continue
                source = &X[0, j] if j < k else &y[0]
                stride = k if j < k else 1
                shift = center[j]
                factor = 1 / unit[j]
                for i in range(start, end):
                    value = (source[i * stride] - shift) * factor
                    beyond |= fabs(value) > limit
                    target[i] = max(min(value, limit), -limit)
            start = last
    return beyond != 0


def frequency_within(const double[::1] r, const double[::1] freq, double bound):
    """The total frequency of the rows with abs(r) <= bound."""
    cdef Py_ssize_t i
    cdef vec count = splat(0)
    with nogil:
        for i in range(r.shape[0] // LANES):
            count += if_less(splat(bound), size_of(cell(&r[0], i)), splat(0), cell(&freq[0], i))
    return total(count)


def divide(const double[::1] r, double scale, double[::1] out):
    """Write r / scale, cut where its square would overflow."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(r.shape[0]):
            out[i] = max(min(r[i] / scale, LARGEST), -LARGEST)
