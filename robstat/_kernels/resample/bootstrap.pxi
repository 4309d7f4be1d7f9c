# The loops of the fast and robust bootstrap.

cdef struct Bootstrap:
    # The fields of `FastBootstrap`.
    RowBlock data
    const double* beta
    const double* weights
    const double* weighted_r
    const double* inverse_slope
    const double* correction
    double n
    const double* drift
    const double* centred_chi  # NULL if the scale is taken as known.


cdef Bootstrap as_bootstrap(object fast):
    cdef const double[:, ::1] columns = fast.columns
    cdef const double[:, ::1] inverse_slope = fast.inverse_slope, correction = fast.correction
    cdef const double[::1] beta = fast.beta, weights = fast.weights, weighted_r = fast.weighted_residuals
    cdef const double[::1] drift = fast.drift, chi = fast.centred_chi
    cdef const double* centred_chi = NULL
    if chi is not None:
        centred_chi = &chi[0]
    return Bootstrap(
        as_block(columns, NULL), &beta[0], &weights[0], &weighted_r[0], &inverse_slope[0, 0],
        &correction[0, 0], fast.n, &drift[0], centred_chi,
    )


def tally(const Py_ssize_t[:, ::1] drawn, double[:, ::1] counts):
    """Count how often each resample holds each row."""
    cdef Py_ssize_t b, i, row, n = counts.shape[1]
    cdef unsigned char* small
    cdef bint wrapped
    with nogil:
        for b in range(drawn.shape[0]):
            # Bytes, kept at the end of the row, stay in the cache for eight times as many rows.
            small = <unsigned char*>&counts[b, 0] + 7 * n
            memset(small, 0, n)
            wrapped = False
            for i in range(drawn.shape[1]):
                row = drawn[b, i]
                small[row] += 1
                wrapped |= small[row] == 0
            for i in range(n):
                counts[b, i] = 0 if wrapped else small[i]
            for i in range(drawn.shape[1] if wrapped else 0):
                counts[b, drawn[b, i]] += 1


cdef void add_product(
    const double* matrix, const double* x, Py_ssize_t p, double* out
) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(p):
        for k in range(p):
            out[j] += matrix[j * p + k] * x[k]


cdef double dot(const double* a, const double* b, Py_ssize_t cells) noexcept nogil:
    """The sum of a * b, or of a alone if b is NULL."""
    cdef Py_ssize_t i
    cdef vec running = splat(0)
    for i in range(cells):
        running += cell(a, i) * (cell(b, i) if b else splat(1))
    return total(running)


cdef bint corrected_fit(
    const Bootstrap* fit, const double* counts, Equations* equations, double* beta
) noexcept nogil:
    """Write one resample's beta, from its equations. True if they were singular."""
    cdef Py_ssize_t j, p = equations.p, cells = fit.data.cells
    cdef double size = dot(counts, NULL, cells)
    # The resample's scale differs, and beta follows it.
    cdef double shift = dot(counts, fit.centred_chi, cells) / size if fit.centred_chi else 0
    # The linear form needs no solve, and stands in where there is no solution.
    memset(beta, 0, p * sizeof(double))
    add_product(fit.inverse_slope, equations.moment, p, beta)
    cdef bint singular = solve(equations) > 0
    for j in range(p):
        beta[j] = fit.beta[j] - shift * fit.drift[j] + (beta[j] * (fit.n / size) if singular else 0)
    if not singular:
        add_product(fit.correction, equations.moment, p, beta)
    return singular


cdef Py_ssize_t fit_all(
    const Bootstrap* fit, const double[:, ::1] counts, double[:, ::1] betas, double[:, ::1] buffers
) noexcept nogil:
    """As many resamples as there are `buffers` share each pass through the columns."""
    cdef Py_ssize_t b, start, group, row, first = 0, n_singular = 0, p = fit.data.p
    cdef RowBlock block
    cdef Equations equations
    while first < counts.shape[0]:
        group = min(buffers.shape[0], counts.shape[0] - first)
        memset(&buffers[0, 0], 0, group * buffers.shape[1] * sizeof(double))
        start = 0
        while start < fit.data.cells:
            block = section(&fit.data, start, BLOCK)
            row = start * ROWS_PER_CELL
            for b in range(group):
                block.freq = &counts[first + b, row]
                equations = as_equations(&buffers[b, 0], p)
                add_rows(&block, fit.weights + row, fit.weighted_r + row, &equations)
            start += BLOCK
        for b in range(group):
            equations = as_equations(&buffers[b, 0], p)
            n_singular += corrected_fit(
                fit, &counts[first + b, 0], &equations, &betas[first + b, 0]
            )
        first += group
    return n_singular


def fit_resamples(
    object fast, const double[:, ::1] counts, double[:, ::1] betas, double[:, ::1] buffers
):
    """Write the beta of each row of `counts`, and return how many were singular."""
    cdef Bootstrap fit = as_bootstrap(fast)
    cdef Py_ssize_t n_singular
    with nogil:
        n_singular = fit_all(&fit, counts, betas, buffers)
    return n_singular


def resampled_loss(
    object fast, const double[:, ::1] counts, double[:, ::1] betas, double[:, ::1] buffers,
    const double[::1] freq, object spec, double scale,
):
    """Fit the resamples, and return the sum of rho over them and over all rows of the data."""
    cdef Bootstrap fit = as_bootstrap(fast)
    cdef RowBlock block, data = fit.data
    cdef Loss loss = as_loss(spec)
    cdef vec r[BLOCK]
    cdef Py_ssize_t b, start = 0
    cdef double rho = 0
    data.freq = &freq[0]
    with nogil:
        fit_all(&fit, counts, betas, buffers)
        while start < data.cells:
            block = section(&data, start, BLOCK)
            for b in range(betas.shape[0]):
                compute_residuals(&block, &betas[b, 0], r)
                rho += first_lane(loss_sums(loss, &block, r, splat(scale)).rho)
            start += BLOCK
    return rho
