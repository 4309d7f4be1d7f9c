# The loops of the fast and robust bootstrap.

cdef struct Bootstrap:
    # The fields of `FastBootstrap`.
    Table table
    const double* beta
    const double* weights
    const double* pull
    const double* inverse_slope
    const double* correction
    double n
    const double* drift
    const double* centred_chi  # NULL if the scale is taken as known.


cdef Bootstrap as_bootstrap(object fast):
    cdef const double[:, ::1] columns = fast.columns
    cdef const double[:, ::1] inverse_slope = fast.inverse_slope, correction = fast.correction
    cdef const double[::1] beta = fast.beta, weights = fast.weights, pull = fast.pull
    cdef const double[::1] drift = fast.drift, chi = fast.centred_chi
    cdef const double* centred_chi = NULL
    if chi is not None:
        centred_chi = &chi[0]
    return Bootstrap(
        as_table(columns, NULL), &beta[0], &weights[0], &pull[0], &inverse_slope[0, 0],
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
    const Bootstrap* fit, const double* counts, Equations* equations, double* spare, double* beta
) noexcept nogil:
    """Write one resample's beta, from its equations. True if they were singular."""
    cdef Py_ssize_t j, p = equations.p, cells = fit.table.cells
    cdef double size = dot(counts, NULL, cells)
    # The resample's scale differs, and beta follows it.
    cdef double shift = dot(counts, fit.centred_chi, cells) / size if fit.centred_chi else 0
    for j in range(p):
        beta[j] = fit.beta[j] - shift * fit.drift[j]
        spare[j] = equations.moment[j] * (fit.n / size)
    if solve(equations) > 0:  # The linear form needs no solve.
        add_product(fit.inverse_slope, spare, p, beta)
        return True
    add_product(fit.correction, equations.moment, p, beta)
    return False


cdef Py_ssize_t fit_all(
    const Bootstrap* fit, const double[:, ::1] counts, double[:, ::1] betas, double[:, :, ::1] sums,
    Pace* pace,
) except -1 nogil:
    """As many resamples as `sums` has room for share each pass through the columns.

    Each has the p + 3 rows of its `Equations`, and a spare one.
    """
    cdef Py_ssize_t b, start, group, row, first = 0, n_singular = 0, p = fit.table.p
    cdef Table block
    cdef Equations equations
    while first < counts.shape[0]:
        group = min(sums.shape[0], counts.shape[0] - first)
        memset(&sums[0, 0, 0], 0, group * sums.shape[1] * p * sizeof(double))
        start = 0
        while start < fit.table.cells:
            block = section(&fit.table, start, BLOCK)
            row = start * ROWS_PER_CELL
            for b in range(group):
                block.freq = &counts[first + b, row]
                equations = as_equations(&sums[b, 0, 0], p)
                add_rows(&block, fit.weights + row, fit.pull + row, &equations)
            account(pace, group * pass_work(block.cells, p))
            start += BLOCK
        for b in range(group):
            equations = as_equations(&sums[b, 0, 0], p)
            n_singular += corrected_fit(
                fit, &counts[first + b, 0], &equations, &sums[b, p + 3, 0], &betas[first + b, 0]
            )
        first += group
    return n_singular


def fit_resamples(
    object fast, const double[:, ::1] counts, double[:, ::1] betas, double[:, :, ::1] sums,
    object checkpoint,
):
    """Write the beta of each row of `counts`, and return how many were singular."""
    cdef Bootstrap fit = as_bootstrap(fast)
    cdef Pace pace = Pace(<void*>checkpoint, 0)
    cdef Py_ssize_t n_singular
    with nogil:
        n_singular = fit_all(&fit, counts, betas, sums, &pace)
    return n_singular


def resampled_loss(
    object fast, const double[:, ::1] counts, double[:, ::1] betas, double[:, :, ::1] sums,
    const double[::1] freq, object spec, double scale, object checkpoint,
):
    """Fit the resamples, and return the sum of rho over them and over all rows of the data."""
    cdef Bootstrap fit = as_bootstrap(fast)
    cdef Pace pace = Pace(<void*>checkpoint, 0)
    cdef Table block, table = fit.table
    cdef Loss loss = as_loss(spec)
    cdef vec r[BLOCK]
    cdef Py_ssize_t b, start = 0
    cdef double rho = 0
    table.freq = &freq[0]
    with nogil:
        hand_over(counts.shape[0] * pass_work(table.stride, table.p))
        fit_all(&fit, counts, betas, sums, &pace)
        while start < table.cells:
            block = section(&table, start, BLOCK)
            for b in range(betas.shape[0]):
                compute_residuals(&block, &betas[b, 0], r)
                rho += first_lane(loss_sums(loss, &block, r, splat(scale)).rho)
            start += BLOCK
        take_back()
    return rho
