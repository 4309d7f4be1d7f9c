# One ellipsoid taken to its local minimum in double precision.


def ellipsoid_of(Py_ssize_t p, double[::1] buffer, double[::1] ellipsoid):
    """Write the ellipsoid of the Gram matrix in a `GramBuffer`, which is overwritten."""
    cdef Equations equations = as_equations(&buffer[0], p)
    with nogil:
        to_ellipsoid(equations.gram, equations.inverse, p, PIVOT_TOLERANCE, &ellipsoid[0])


def distances(const double[:, ::1] columns, const double[::1] ellipsoid, double[::1] out):
    """Write each row's distance from the centre."""
    cdef RowBlock data = as_block(columns, NULL)
    with nogil:
        compute_distances(&data, &ellipsoid[0], <vec*>&out[0])


def reweight_ellipsoid(
    object spec, const double[:, ::1] columns, const double[::1] freq, double scale,
    double tolerance, Py_ssize_t most_steps, double[::1] ellipsoid, double[::1] out,
    double[::1] buffer,
):
    """Take the weighted mean and covariance until the objective falls by under `tolerance` of it.

    No such step raises the objective. Writes the distances, and returns the scale, the objective,
    the mix, the number of steps, and whether they have ended.
    """
    cdef RowBlock data = as_block(columns, &freq[0])
    cdef Objective objective = as_objective(spec)
    cdef ObjectiveValue current = ObjectiveValue(splat(0), splat(scale), splat(1))
    cdef Equations equations = as_equations(&buffer[0], data.p)
    cdef vec* d = <vec*>&out[0]
    cdef double value, last = INFINITY
    cdef Py_ssize_t steps = 0
    cdef bint ended
    with nogil:
        while True:
            compute_distances(&data, &ellipsoid[0], d)
            assess(&objective, &data, d, 1e-9, &current)
            value = first_lane(current.value)
            ended = not value < last * (1 - tolerance)
            if ended or steps == most_steps:
                break
            clear(&equations)
            add_step_equations(&objective, &current, &data, d, 0, equations.gram, NULL)
            to_ellipsoid(equations.gram, equations.inverse, data.p, PIVOT_TOLERANCE, &ellipsoid[0])
            last = value
            steps += 1
    return first_lane(current.scale), value, first_lane(current.mix), steps, ended
