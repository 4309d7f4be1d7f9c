# The sums over the rows that turn a solution into a fit with standard errors and an R squared.


def add_influence_sums(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] t,
    const double[:, ::1] terms, const double[:, ::1] chi_terms, Py_ssize_t start,
    double[:, :, ::1] sums, double[::1] totals,
):
    """Add some rows, from `start` on, to what a sandwich needs.

    `terms` holds rho, psi, dpsi and the weight at `t`; `chi_terms` holds chi and chi' t. sums[0]
    gains X' dpsi X and X'(dpsi t), and sums[1] X' psi^2 X and X'(psi chi). `totals` gains the sums
    of psi^2, dpsi, chi, chi^2 and chi' t.
    """
    cdef Table block, table = as_table(columns, &freq[0])
    cdef Equations slope = as_equations(&sums[0, 0, 0], table.p)
    cdef Equations meat = as_equations(&sums[1, 0, 0], table.p)
    cdef vec dpsi_t[BLOCK]
    cdef vec psi_psi[BLOCK]
    cdef vec psi_chi[BLOCK]
    cdef vec running[5]
    cdef vec f, psi, dpsi, chi
    cdef Py_ssize_t i, done = 0, cells = t.shape[0] // LANES
    with nogil:
        for i in range(5):
            running[i] = splat(0)
        while done < cells:
            block = section(&table, start // LANES + done, min(BLOCK, cells - done))
            for i in range(block.cells):
                f = cell(block.freq, i)
                psi = cell(&terms[1, 0], done + i)
                dpsi = cell(&terms[2, 0], done + i)
                chi = cell(&chi_terms[0, 0], done + i)
                dpsi_t[i] = dpsi * cell(&t[0], done + i)
                psi_psi[i] = psi * psi
                psi_chi[i] = psi * chi
                running[0] += f * psi_psi[i]
                running[1] += f * dpsi
                running[2] += f * chi
                running[3] += f * chi * chi
                running[4] += f * cell(&chi_terms[1, 0], done + i)
            add_rows(&block, &terms[2, done * LANES], <double*>dpsi_t, &slope)
            add_rows(&block, <double*>psi_psi, <double*>psi_chi, &meat)
            done += BLOCK
        for i in range(5):
            totals[i] += total(running[i])


def describe_rows(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] beta,
    const double[::1] r, const double[::1] weights, Py_ssize_t start, double center, double unit,
    double[::1] fitted, double[::1] residuals,
):
    """For the rows from `start` on that `weights` is for, write values in the user's units.

    Returns, in working units, their total weight, the weighted means of y and of the fit, and the
    weighted sums of squares of the fit about its mean and of r.
    """
    cdef Table whole = as_table(columns, &freq[0])
    cdef Table table = section(&whole, start // LANES, weights.shape[0] // LANES)
    cdef vec* fit = <vec*>&fitted[start]
    cdef vec w, gap, own, mass, of_y, of_fit, fit_squares, squares
    cdef double weight, mean_y = 0, mean_fit = 0
    cdef Py_ssize_t i, j
    with nogil:
        mass = of_y = of_fit = fit_squares = squares = splat(0)
        for i in range(table.cells):
            own = splat(0)  # Not y - r, which an outlier in y would rob of its digits.
            for j in range(table.p):
                fetch(column(&table, j), i + 2 * UNROLL)
                own += splat(beta[j]) * cell(column(&table, j), i)
            fit[i] = own
            w = cell(table.freq, i) * cell(&weights[0], i)
            mass += w
            of_y += w * cell(column(&table, table.p), i)
            of_fit += w * own
        weight = total(mass)
        if weight > 0:
            mean_y, mean_fit = total(of_y) / weight, total(of_fit) / weight
        for i in range(table.cells):
            w = cell(table.freq, i) * cell(&weights[0], i)
            gap, own = fit[i] - splat(mean_fit), cell(&r[start], i)
            fit_squares += (w * gap) * gap
            squares += (w * own) * own
            fit[i] = splat(unit) * fit[i] + splat(center)
            (<vec*>&residuals[start])[i] = splat(unit) * own
    return weight, mean_y, mean_fit, total(fit_squares), total(squares)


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
