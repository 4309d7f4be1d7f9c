# The median and the spread of sorted columns.

from libc.math cimport fabs


cdef inline double middle(const double* ordered, Py_ssize_t n) noexcept nogil:
    return ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2


cdef void sort_distances(
    const double* ordered, Py_ssize_t n, double center, double* out
) noexcept nogil:
    """The largest distance that is left is always at one of the two ends."""
    cdef Py_ssize_t i, low = 0, high = n - 1
    cdef double down, up
    for i in range(n - 1, -1, -1):
        down, up = fabs(ordered[low] - center), fabs(ordered[high] - center)
        out[i] = max(down, up)
        low += down > up
        high -= not down > up


def describe_columns(
    const double[:, ::1] ordered, double rounding, double[::1] distances, double[:, ::1] out
):
    """Write each column's median, its spread, whether it is discrete, and the values behind that.

    The spread is the MAD. If that is under `rounding` times the median, the column is discrete,
    and only the values off the median count. So is a column whose values are all equally far.
    """
    cdef Py_ssize_t j, count, n = ordered.shape[1]
    cdef double median, spread, zero
    with nogil:
        for j in range(ordered.shape[0]):
            median = middle(&ordered[j, 0], n)
            sort_distances(&ordered[j, 0], n, median, &distances[0])
            spread, zero, count = middle(&distances[0], n), rounding * fabs(median), n
            out[2, j] = spread <= zero or distances[0] == distances[n - 1]
            if spread <= zero:
                while count > 0 and distances[n - count] <= zero:
                    count -= 1
                spread = distances[n - count // 2 - 1]
            out[0, j], out[1, j], out[3, j] = median, spread, count
