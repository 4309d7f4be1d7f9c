# The loops of fast cross-validation and of the robust bootstrap.

# Under this relative pivot a downdate has cancelled too many digits, and is done afresh.
cdef double DOWNDATE_TOLERANCE = 1e-6

cdef enum:
    CACHED_VALUES = 100000


cdef void downdate(
    const Table* table, const double* weights, const double* pull, const Py_ssize_t* rows,
    Py_ssize_t count, double* space, Equations* equations,
) noexcept nogil:
    """Take `rows` out of the equations. `space` holds p + 3 columns of BLOCK_ROWS."""
    cdef Py_ssize_t i, j, size, padded, p = table.p, done = 0
    cdef Table block = Table(space, space + p * BLOCK_ROWS, BLOCK_ROWS, 0, p)
    cdef const double* source
    cdef double* target
    while done < count:
        size = min(BLOCK_ROWS, count - done)
        block.cells = (size + UNROLL * LANES - 1) // (UNROLL * LANES) * UNROLL
        padded = block.cells * LANES
        for j in range(p + 3):
            source = column(table, j) if j < p else table.freq
            if j > p:
                source = weights if j == p + 1 else pull
            target = space + j * BLOCK_ROWS
            for i in range(size):
                target[i] = source[rows[done + i]]
            memset(target + size, 0, (padded - size) * sizeof(double))
        for i in range(size):
            space[p * BLOCK_ROWS + i] *= -1
        add_rows(&block, space + (p + 1) * BLOCK_ROWS, space + (p + 2) * BLOCK_ROWS, equations)
        done += size


cdef bint take_step(Equations* equations, double* beta) noexcept nogil:
    """Move beta by the solution; true if the rows left some column undetermined."""
    cdef Py_ssize_t j, k, p = equations.p
    cdef bint singular = solve(equations) > 0
    cdef double* change = equations.moment
    subtract_multiple(beta, change, -1, p)
    if singular:
        # The full fit's value for such a column comes from the held-out rows, and must not
        # predict them. Slide along the null space until that coefficient is 0.
        for j in range(p - 1, -1, -1):
            change[j] = 0
            for k in range(j + 1, p):
                change[j] -= equations.gram[j * p + k] * change[k]
            change[j] = change[j] * equations.inverse[j] if equations.inverse[j] else beta[j]
        subtract_multiple(beta, change, 1, p)
    return singular


def fit_folds(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] weights,
    const double[::1] pull, const double[:, ::1] full, const double[::1] beta,
    object spec, double scale, double mix, int steps,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] bounds,
    double[:, ::1] coef, double[::1] held_out, double[:, ::1] row_space, double[:, ::1] sums,
    double[:, ::1] block_space,
):
    """Refit without each fold, rows[bounds[k]:bounds[k + 1]], at the full fit's scale.

    `full` holds the full fit's equations under `weights` and `pull`. Writes each fold's
    coefficients and the residuals of its rows, and returns the number of singular folds.
    """
    cdef Table table = as_table(columns, &freq[0])
    cdef Table training = as_table(columns, &row_space[0, 0])
    cdef Objective objective = as_objective(spec)
    cdef Standing standing = Standing(splat(0), splat(scale), splat(mix))
    cdef Py_ssize_t p = table.p, fold, count, i, j, n_singular = 0
    cdef Equations equations = as_equations(&sums[0, 0], p)
    cdef vec* r = <vec*>&row_space[1, 0]
    cdef double* fold_beta
    cdef double residual
    cdef bint singular = False, streamed, afresh
    cdef int _
    with nogil:
        memcpy(&row_space[0, 0], table.freq, table.stride * sizeof(double))
        for fold in range(bounds.shape[0] - 1):
            fold_beta = &coef[fold, 0]
            for i in range(bounds[fold], bounds[fold + 1]):
                row_space[0, rows[i]] = 0

            # Picking out many scattered rows from memory is slower than streaming them all.
            count = bounds[fold + 1] - bounds[fold]
            afresh = streamed = 16 * count > table.stride and table.stride * p > CACHED_VALUES
            if not streamed:
                memcpy(equations.gram, &full[0, 0], (p + 1) * p * sizeof(double))
                downdate(
                    &table, &weights[0], &pull[0], &rows[bounds[fold]], count, &block_space[0, 0],
                    &equations,
                )
                memcpy(fold_beta, &beta[0], p * sizeof(double))
                singular = take_step(&equations, fold_beta)
                for j in range(p):
                    equations.diagonal[j] = full[j, j]
                afresh = smallest_pivot(&equations, equations.diagonal) < DOWNDATE_TOLERANCE
            if afresh:
                clear(&equations)
                add_rows(&training, &weights[0], &pull[0], &equations)
                memcpy(fold_beta, &beta[0], p * sizeof(double))
                singular = take_step(&equations, fold_beta)

            for _ in range(steps):
                reweight(&objective, &standing, &training, fold_beta, 0, NULL, &equations)
                singular |= take_step(&equations, fold_beta)
            n_singular += singular

            if streamed:
                compute_residuals(&table, fold_beta, r)
            for i in range(bounds[fold], bounds[fold + 1]):
                residual = row_space[1, rows[i]] if streamed else columns[p, rows[i]]
                for j in range(0 if streamed else p):
                    residual -= fold_beta[j] * columns[j, rows[i]]
                held_out[i] = residual
                row_space[0, rows[i]] = freq[rows[i]]
    return n_singular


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


cdef void add_product(const double* matrix, const double* x, Py_ssize_t p, double* out) noexcept nogil:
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


def fit_resamples(
    const double[:, ::1] columns, const double[::1] beta, const double[::1] weights,
    const double[::1] pull, const double[:, ::1] inverse_slope, const double[:, ::1] correction,
    double n, const double[::1] drift, const double[::1] centred_chi, const double[:, ::1] counts,
    double[:, ::1] betas, double[:, :, ::1] sums,
):
    """Write the beta of each row of `counts`, and return how many were singular.

    The arguments before `counts` are the fields of `FastBootstrap`. As many resamples as `sums`
    has room for share each pass through the columns.
    """
    cdef Table block, table = as_table(columns, NULL)
    cdef Py_ssize_t b, j, start, group, row, first = 0, n_singular = 0, p = table.p
    cdef Equations equations
    cdef const double* count
    cdef double* moment
    cdef double* out
    cdef double size, shift
    cdef bint scale_varies = centred_chi is not None
    with nogil:
        hand_over(counts.shape[0] * pass_work(table.stride, table.p))
        while first < counts.shape[0]:
            group = min(sums.shape[0], counts.shape[0] - first)
            memset(&sums[0, 0, 0], 0, group * sums.shape[1] * p * sizeof(double))
            start = 0
            while start < table.cells:
                block = section(&table, start, BLOCK)
                row = start * ROWS_PER_CELL
                for b in range(group):
                    block.freq = &counts[first + b, row]
                    equations = as_equations(&sums[b, 0, 0], p)
                    add_rows(&block, &weights[row], &pull[row], &equations)
                start += BLOCK

            for b in range(group):
                equations = as_equations(&sums[b, 0, 0], p)
                count, out, moment = &counts[first + b, 0], &betas[first + b, 0], &sums[b, p + 3, 0]
                size = dot(count, NULL, table.cells)
                # The resample's scale differs, and beta follows it.
                shift = dot(count, &centred_chi[0], table.cells) / size if scale_varies else 0
                for j in range(p):
                    out[j] = beta[j] - shift * drift[j]
                    moment[j] = equations.moment[j] * (n / size)
                if solve(&equations) == 0:
                    add_product(&correction[0, 0], equations.moment, p, out)
                else:  # The linear form needs no solve.
                    add_product(&inverse_slope[0, 0], moment, p, out)
                    n_singular += 1
            first += group
        take_back()
    return n_singular


def total_loss(
    const double[:, ::1] columns, const double[::1] freq, object spec, double scale,
    const double[:, ::1] betas,
):
    """The sum of rho over all rows of the data, and over the rows of `betas`."""
    cdef Table block, table = as_table(columns, &freq[0])
    cdef Loss loss = as_loss(spec)
    cdef vec r[BLOCK]
    cdef Py_ssize_t b, start = 0
    cdef double rho = 0
    with nogil:
        hand_over(betas.shape[0] * pass_work(table.stride, table.p) / 4)
        while start < table.cells:
            block = section(&table, start, BLOCK)
            for b in range(betas.shape[0]):
                compute_residuals(&block, &betas[b, 0], r)
                rho += first_lane(loss_sums(loss, &block, r, splat(scale)).rho)
            start += BLOCK
        take_back()
    return rho
