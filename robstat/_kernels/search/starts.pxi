# The deterministic starts of the search, and the choice of the candidates to converge.


def distances_from(
    const double[:, ::1] X, const double[::1] y, const double[::1] median,
    const double[::1] spread, double[:, ::1] out,
):
    """Write each row's squared distance from the median of (X, y), and from that of X alone."""
    cdef Py_ssize_t i, j, k = X.shape[1]
    cdef double distance, gap
    with nogil:
        for i in range(y.shape[0]):
            distance = 0
            for j in range(k):
                gap = (X[i, j] - median[j]) / spread[j]
                distance += gap * gap
            gap = (y[i] - median[k]) / spread[k]
            out[0, i] = distance + gap * gap
            out[1, i] = distance


def fit_nearest(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] distances,
    double max_outliers, double[::1] weights, double[::1] buffer, double[::1] beta,
):
    """Least squares without the farthest rows, of total frequency `max_outliers`."""
    cdef RowBlock data = as_block(columns, &freq[0])
    cdef Equations equations = as_equations(&buffer[0], data.p)
    cdef const vec* far = <const vec*>&distances[0]
    cdef vec* kept_freq = <vec*>&weights[0]
    cdef vec edge = splat(INFINITY)
    cdef Py_ssize_t i
    with nogil:
        if max_outliers > 0:
            edge = select_size(&data, far, max_outliers, splat(data.p)).value
        for i in range(data.cells):
            kept_freq[i] = if_less(edge, size_of(far[i]), splat(0), cell(data.freq, i))
        data.freq = &weights[0]
        clear(&equations)
        add_rows(&data, NULL, column(&data, data.p), &equations)
        solve(&equations)
        for i in range(data.p):
            beta[i] = equations.moment[i] if fabs(equations.moment[i]) < LARGEST else 0


cdef bint differ(const double* a, const double* b, Py_ssize_t p, double apart) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        if fabs(a[j] - b[j]) > apart:
            return True
    return False


def distinct(
    const double[:, ::1] betas, const double[::1] values, double margin, double apart,
    Py_ssize_t limit,
):
    """The first few candidates that are finite, within `margin` of the best, and not copies."""
    cdef Py_ssize_t j, k, other, p = betas.shape[1]
    cdef list chosen = []
    cdef bint wanted
    for k in range(betas.shape[0]):
        if len(chosen) == limit or (chosen and not values[k] <= margin * values[0]):
            break
        wanted = True
        for j in range(p):
            wanted &= fabs(betas[k, j]) < INFINITY
        for other in chosen:
            wanted &= differ(&betas[k, 0], &betas[other, 0], p, apart)
        if wanted:
            chosen.append(k)
    return chosen
