# The deterministic starts of the search.


cdef void fit_nearest(
    const Table* table, const vec* distances, double allowance, double* space,
    Equations* equations, double* beta,
) noexcept nogil:
    """Least squares without the farthest rows, of total frequency `allowance`."""
    cdef Py_ssize_t i
    cdef Table nearest = table[0]
    cdef vec edge = splat(INFINITY)
    cdef vec* freq = <vec*>space
    cdef vec* ones = freq + table.cells
    if allowance > 0:
        edge = select_size(table, distances, allowance, splat(table.p)).value
    for i in range(table.cells):
        freq[i] = if_less(edge, size_of(distances[i]), splat(0), cell(table.freq, i))
        ones[i] = splat(1)
    nearest.freq = space
    clear(equations)
    add_rows(&nearest, <double*>ones, column(table, table.p), equations)
    solve(equations)
    for i in range(table.p):
        beta[i] = equations.moment[i] if fabs(equations.moment[i]) < LARGEST else 0


def central_fits(
    const double[:, ::1] columns, const double[::1] freq, const double[:, ::1] X,
    const double[::1] y, const double[::1] median, const double[::1] spread, double allowance,
    double[:, ::1] row_space, double[:, ::1] sums, double[:, ::1] out,
):
    """Write three fits: to the rows nearest the median of (X, y), of X alone, and to all rows."""
    cdef Table table = as_table(columns, &freq[0])
    cdef Equations equations = as_equations(&sums[0, 0], table.p)
    cdef Py_ssize_t i, j, k = X.shape[1]
    cdef double distance, gap
    with nogil:
        memset(&row_space[0, 0], 0, 2 * table.stride * sizeof(double))
        for i in range(y.shape[0]):
            distance = 0
            for j in range(k):
                gap = (X[i, j] - median[j]) / spread[j]
                distance += gap * gap
            gap = (y[i] - median[k]) / spread[k]
            row_space[0, i] = distance + gap * gap
            row_space[1, i] = distance
        for j in range(3):
            fit_nearest(
                &table, <vec*>&row_space[j % 2, 0], allowance if j < 2 else 0, &row_space[2, 0],
                &equations, &out[j, 0],
            )
