# The loops of fast cross-validation.

# Under this relative pivot a downdate has cancelled too many digits, and is done afresh.
cdef double DOWNDATE_TOLERANCE = 1e-6

cdef enum:
    CACHED_VALUES = 100000


def block_space_size(Py_ssize_t p):
    """How many doubles `fit_folds` needs to gather the rows of a fold."""
    return (p + 3) * BLOCK_ROWS


cdef void downdate(
    const RowBlock* data, const double* weights, const double* weighted_r, const Py_ssize_t* rows,
    Py_ssize_t count, double* space, Equations* equations,
) noexcept nogil:
    """Take `rows` out of the equations.

    They are gathered in `space`: the p columns, the frequencies, `weights` and `weighted_r`.
    """
    cdef Py_ssize_t i, j, size, padded, p = data.p, done = 0
    cdef RowBlock block = RowBlock(space, space + p * BLOCK_ROWS, BLOCK_ROWS, 0, p)
    cdef const double* source
    cdef double* target
    while done < count:
        size = min(BLOCK_ROWS, count - done)
        block.cells = (size + UNROLL * LANES - 1) // (UNROLL * LANES) * UNROLL
        padded = block.cells * LANES
        for j in range(p + 3):
            source = column(data, j) if j < p else data.freq
            if j > p:
                source = weights if j == p + 1 else weighted_r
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
    const double[::1] weighted_r, const double[::1] full, const double[::1] beta,
    object spec, double scale, double mix, int steps,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] bounds,
    double[:, ::1] coef, double[::1] held_out, double[:, ::1] row_space, double[::1] buffer,
    double[::1] block_space,
):
    """Refit without each fold, rows[bounds[k]:bounds[k + 1]], at the full fit's scale.

    `full` holds the full fit's equations under `weights` and `weighted_r`. Writes each fold's
    coefficients and the residuals of its rows, and returns the number of singular folds.
    """
    cdef RowBlock data = as_block(columns, &freq[0])
    cdef RowBlock training = as_block(columns, &row_space[0, 0])
    cdef Objective objective = as_objective(spec)
    cdef ObjectiveValue current = ObjectiveValue(splat(0), splat(scale), splat(mix))
    cdef Py_ssize_t p = data.p, fold, count, i, j, n_singular = 0
    cdef Equations equations = as_equations(&buffer[0], p)
    cdef vec* r = <vec*>&row_space[1, 0]
    cdef double* fold_beta
    cdef double residual
    cdef bint singular = False, streamed, afresh
    cdef int _
    with nogil:
        memcpy(&row_space[0, 0], data.freq, data.stride * sizeof(double))
        for fold in range(bounds.shape[0] - 1):
            fold_beta = &coef[fold, 0]
            for i in range(bounds[fold], bounds[fold + 1]):
                row_space[0, rows[i]] = 0

            # Picking out many scattered rows from memory is slower than streaming them all.
            count = bounds[fold + 1] - bounds[fold]
            afresh = streamed = 16 * count > data.stride and data.stride * p > CACHED_VALUES
            if not streamed:
                copy_equations(&equations, &full[0])
                downdate(
                    &data, &weights[0], &weighted_r[0], &rows[bounds[fold]], count, &block_space[0],
                    &equations,
                )
                memcpy(fold_beta, &beta[0], p * sizeof(double))
                singular = take_step(&equations, fold_beta)
                for j in range(p):
                    equations.diagonal[j] = full[j * p + j]
                afresh = smallest_pivot(&equations, equations.diagonal) < DOWNDATE_TOLERANCE
            if afresh:
                clear(&equations)
                add_rows(&training, &weights[0], &weighted_r[0], &equations)
                memcpy(fold_beta, &beta[0], p * sizeof(double))
                singular = take_step(&equations, fold_beta)

            for _ in range(steps):
                reweight(&objective, &current, &training, fold_beta, 0, NULL, &equations)
                singular |= take_step(&equations, fold_beta)
            n_singular += singular

            if streamed:
                compute_residuals(&data, fold_beta, r)
            for i in range(bounds[fold], bounds[fold + 1]):
                residual = row_space[1, rows[i]] if streamed else columns[p, rows[i]]
                for j in range(0 if streamed else p):
                    residual -= fold_beta[j] * columns[j, rows[i]]
                held_out[i] = residual
                row_space[0, rows[i]] = freq[rows[i]]
    return n_singular
