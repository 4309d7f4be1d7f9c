# The sums over the rows behind a sandwich covariance.


def add_influence_sums(
    const double[:, ::1] columns, const double[::1] freq, const double[::1] t,
    const double[:, ::1] terms, const double[:, ::1] chi_terms, Py_ssize_t start,
    double[::1] slope_buffer, double[::1] meat_buffer,
):
    """Add some rows, from `start` on, to what a sandwich needs.

    `terms` holds rho, psi, dpsi and the weight at `t`; `chi_terms` holds chi and chi' t. The slope
    gains X' dpsi X and X'(dpsi t), and the meat X' psi^2 X and X'(psi chi). The meat's totals gain
    the sums of psi^2, dpsi, chi, chi^2 and chi' t.
    """
    cdef RowBlock block, data = as_block(columns, &freq[0])
    cdef Equations slope = as_equations(&slope_buffer[0], data.p)
    cdef Equations meat = as_equations(&meat_buffer[0], data.p)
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
            block = section(&data, start // LANES + done, min(BLOCK, cells - done))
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
            meat.totals[i] += total(running[i])
        mirror(slope.gram, data.p)
        mirror(meat.gram, data.p)
