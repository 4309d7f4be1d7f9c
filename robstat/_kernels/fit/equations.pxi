# Normal equations in double precision. Wide ones go to BLAS and LAPACK.

from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf

cdef enum:
    WIDE = 160
    PANEL = 32

# A pivot this far under its diagonal entry is rounding error.
cdef double PIVOT_TOLERANCE = 1e-12


cpdef enum:
    TOTALS = 8


cdef struct Equations:
    # The parts of a `GramBuffer`, in their order.
    double* gram
    double* moment
    double* totals
    double* inverse
    double* diagonal
    Py_ssize_t p


cpdef double pass_work(double rows, double p) noexcept nogil:
    """About how many operations it takes to form the equations."""
    return rows * p * (p / 2 + 20)


cpdef Py_ssize_t equations_size(Py_ssize_t p) noexcept nogil:
    """The length of a `GramBuffer`."""
    return p * p + p + TOTALS + 2 * p


cdef inline Equations as_equations(double* buffer, Py_ssize_t p) noexcept nogil:
    cdef double* scratch = buffer + p * p + p + TOTALS
    return Equations(buffer, buffer + p * p, buffer + p * p + p, scratch, scratch + p, p)


cdef inline void clear(Equations* equations) noexcept nogil:
    memset(equations.gram, 0, (equations.totals - equations.gram) * sizeof(double))


cdef inline void copy_equations(Equations* target, const double* buffer) noexcept nogil:
    memcpy(target.gram, buffer, (target.totals - target.gram) * sizeof(double))


cdef void mirror(double* gram, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(p):
        for k in range(j):
            gram[j * p + k] = gram[k * p + j]


cdef void add_gram(const RowBlock* block, const vec* weights, double* gram) noexcept nogil:
    # The BLAS interface counts in C ints.
    if block.p < WIDE or block.stride > INT_MAX or block.p * block.p > INT_MAX:
        add_tiled_gram(block, weights, gram)
        return
    cdef vec panel[PANEL * BLOCK]
    cdef int rows = block.cells * ROWS_PER_CELL, stride = block.stride, p = block.p
    cdef int first = 0, width, rest, a
    cdef Py_ssize_t i
    cdef double one = 1
    while first < p:
        rest = p - first
        width = min(PANEL, rest)
        for a in range(width):
            for i in range(block.cells):
                panel[a * block.cells + i] = weights[i] * cell(column(block, first + a), i)
        dgemm(
            "T", "N", &rest, &width, &rows, &one, <double*>column(block, first), &stride,
            <double*>panel, &rows, &one, gram + first * p + first, &p,
        )
        first += PANEL


cdef bint factor_with_lapack(Equations* equations) noexcept nogil:
    """False, with the matrix put back, if a pivot is too small: LAPACK cannot skip a column."""
    cdef int p = equations.p, status = 0
    cdef Py_ssize_t j, k
    cdef double* gram = equations.gram
    cdef double root
    mirror(gram, p)
    dpotrf("L", &p, gram, &p, &status)
    for j in range(p):
        root = gram[j * p + j]
        if status != 0 or not root * root > PIVOT_TOLERANCE * equations.diagonal[j]:
            status = 1
    for j in range(p):
        root = gram[j * p + j]
        for k in range(j, p):
            gram[j * p + k] = gram[j * p + k] * root if status == 0 else gram[k * p + j]
        if status == 0:
            equations.inverse[j] = 1 / gram[j * p + j]
        else:
            gram[j * p + j] = equations.diagonal[j]
    return status == 0


cdef Py_ssize_t solve(Equations* equations) noexcept nogil:
    """Overwrite the moment with the solution. Returns how many columns were left out, at 0."""
    cdef Py_ssize_t j, p = equations.p, skipped = 0
    for j in range(p):
        equations.diagonal[j] = equations.gram[j * p + j]
    if p < WIDE or p * p > INT_MAX or not factor_with_lapack(equations):
        for j in range(p):
            factor_row(equations.gram, equations.inverse, p, j, PIVOT_TOLERANCE)
    substitute(equations.gram, equations.inverse, p, equations.moment)
    for j in range(p):
        skipped += equations.inverse[j] == 0
    return skipped


cdef double smallest_pivot(const Equations* equations, const double* diagonal) noexcept nogil:
    """After `solve`: the least share of an entry of `diagonal` that its pivot retains."""
    cdef Py_ssize_t j
    cdef double share = 1
    for j in range(equations.p):
        if equations.inverse[j] == 0:
            return 0
        share = min(share, 1 / (equations.inverse[j] * diagonal[j]))
    return share


cdef void add_rows(
    const RowBlock* data, const double* weights, const double* weighted_r, Equations* equations
) noexcept nogil:
    """gram += X' diag(freq * weights) X and moment += X'(freq * weighted_r).

    NULL stands for weights of 1, and for a weighted_r of 0.
    """
    cdef vec product[BLOCK]
    cdef Py_ssize_t i, start = 0
    cdef RowBlock block
    while start < data.cells:
        block = section(data, start, BLOCK)
        if weighted_r != NULL:
            for i in range(block.cells):
                product[i] = cell(block.freq, i) * cell(weighted_r, start + i)
            add_moment(&block, product, equations.moment)
        for i in range(block.cells):
            product[i] = cell(block.freq, i) * (cell(weights, start + i) if weights else splat(1))
        add_gram(&block, product, equations.gram)
        start += BLOCK


def update_equations(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] weights,
    const double[::1] weighted_r, double[::1] buffer,
):
    """Add the rows to the Gram matrix and the moment, in place."""
    cdef RowBlock data = as_block(columns, &freq[0])
    cdef Equations equations = as_equations(&buffer[0], data.p)
    cdef const double* row_weights = NULL
    cdef const double* row_weighted_r = NULL
    if weights is not None:
        row_weights = &weights[0]
    if weighted_r is not None:
        row_weighted_r = &weighted_r[0]
    with nogil:
        add_rows(&data, row_weights, row_weighted_r, &equations)
        mirror(equations.gram, data.p)


def step_by_weights(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] weights,
    double[::1] beta, double[::1] buffer,
):
    """Add to beta the weighted fit to its residuals, and return the smallest relative pivot."""
    cdef RowBlock block, data = as_block(columns, &freq[0])
    cdef Equations equations = as_equations(&buffer[0], data.p)
    cdef vec weighted_r[BLOCK]
    cdef Py_ssize_t i, start = 0
    with nogil:
        clear(&equations)
        while start < data.cells:
            block = section(&data, start, BLOCK)
            compute_residuals(&block, &beta[0], weighted_r)
            for i in range(block.cells):
                weighted_r[i] *= cell(&weights[0], start + i)
            add_rows(&block, &weights[start * ROWS_PER_CELL], <double*>weighted_r, &equations)
            start += BLOCK
        solve(&equations)
        subtract_multiple(&beta[0], equations.moment, -1, data.p)
    return smallest_pivot(&equations, equations.diagonal)


def solve_equations(Py_ssize_t p, double[::1] buffer):
    """Overwrite the moment with the solution, and return the smallest relative pivot."""
    cdef Equations equations = as_equations(&buffer[0], p)
    with nogil:
        solve(&equations)
    return smallest_pivot(&equations, equations.diagonal)


def invert(const double[:, ::1] gram, double[::1] buffer, double[:, ::1] out):
    """Write as many rows of the inverse as `out` has, and return the smallest relative pivot."""
    cdef Py_ssize_t j, p = gram.shape[1]
    cdef Equations equations = as_equations(&buffer[0], p)
    with nogil:
        clear(&equations)
        memcpy(equations.gram, &gram[0, 0], p * p * sizeof(double))
        solve(&equations)
        for j in range(out.shape[0]):
            memset(&out[j, 0], 0, p * sizeof(double))
            out[j, j] = 1
            substitute(equations.gram, equations.inverse, p, &out[j, 0])
    return smallest_pivot(&equations, equations.diagonal)
