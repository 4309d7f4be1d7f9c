# The descent of a penalized robust objective, by reweighting.
#
# Each objective is concave in the squared residuals, so its tangent sum(w r^2) / 2 lies above it.
# Whatever lowers the weighted elastic net with those weights thus lowers the objective too.

cdef enum:
    MAX_ROUNDS = 50

# A step need only be solved to this share of its own length, since the weights will change again.
cdef double STEP_ACCURACY = 0.1


cdef void sparse_residuals(ElasticNet* net, vec* r) noexcept nogil:
    """Find the active columns, and the residuals afresh: updates lose them beside a far value."""
    cdef Py_ssize_t i, j
    cdef vec slope
    memcpy(r, column(&net.data, net.data.p), net.data.cells * sizeof(vec))
    net.n_active = 0
    for j in range(net.data.p):
        net.curvature[j] = -1
        if net.beta[j] != 0:
            net.active[net.n_active] = j
            net.n_active += 1
            slope = splat(net.beta[j])
            for i in range(net.data.cells):
                r[i] -= slope * cell(column(&net.data, j), i)


cdef double set_tangent(
    ElasticNet* net, const Objective* objective, const ObjectiveValue* current, const vec* r
) noexcept nogil:
    """Set the weights. Returns the objective without its penalty."""
    cdef const RowBlock* data = &net.data
    cdef double n = first_lane(total_frequency(data)), value = first_lane(current.value)
    cdef double scale = first_lane(current.scale), divisor = n
    cdef Py_ssize_t i
    if is_trimmed(objective):
        divisor -= objective.max_outliers
        for i in range(data.cells):
            net.weights[i] = cell(data.freq, i) * kept(current, size_of(r[i])) * splat(1 / divisor)
            net.weighted_r[i] = net.weights[i] * r[i]
        return value * value / 2
    if objective.kind == M_SCALE:
        # The sum is 0 at an exact fit, whose rows still need finite weights.
        divisor = max(first_lane(loss_sums(objective.loss, data, r, current.scale).psi_t), 1e-3 * n)
    write_weights(
        objective.loss, data, r, current.scale, splat(1 / divisor), 0, net.weights, net.weighted_r
    )
    return value * value / 2 if objective.kind == M_SCALE else scale * scale * value / n


def descend_penalized(
    object spec, const double[:, ::1] columns, const double[::1] freq,
    const double[:, ::1] penalties, double scale, double tolerance, Py_ssize_t most_steps,
    double most_work, double[::1] beta, double[:, ::1] rows, double[::1] curvature,
    Py_ssize_t[::1] active, Py_ssize_t most_active, double[::1] space,
):
    """Lower the objective from `beta`, for at most so many steps and about so many operations.

    `penalties` holds l1 and l2. `scale` is the fixed scale, or else a guess. The three `rows` get
    the residuals, the weights and their products. Returns the objective, the scale (if trimmed, the
    root mean square of the rows kept), the steps taken, and whether the optimality conditions hold.
    """
    cdef Objective objective = as_objective(spec)
    cdef ElasticNet net = ElasticNet(
        data=as_block(columns, &freq[0]), l1=&penalties[0, 0], l2=&penalties[1, 0], beta=&beta[0],
        weights=<vec*>&rows[1, 0], weighted_r=<vec*>&rows[2, 0], curvature=&curvature[0],
        active=&active[0], n_active=0, space=&space[0], most_active=most_active,
        work_left=most_work,
    )
    cdef vec* r = <vec*>&rows[0, 0]
    cdef ObjectiveValue current
    cdef Py_ssize_t a, j, steps = 0
    cdef double value, size, close, length, accuracy
    cdef bint converged = False, all_columns = True
    current.value = current.scale = current.mix = splat(scale)
    with nogil:
        while True:
            sparse_residuals(&net, r)
            assess(&objective, &net.data, r, tolerance, &current)
            value, size = set_tangent(&net, &objective, &current, r), 1
            if objective.kind != FIXED_SCALE:
                scale = first_lane(current.value)
            for a in range(net.n_active):
                j = net.active[a]
                value += (net.l1[j] + net.l2[j] * fabs(net.beta[j]) / 2) * fabs(net.beta[j])
                size += fabs(net.beta[j])
            if converged or steps == most_steps or net.work_left <= 0:
                break
            steps += 1
            net.work_left -= 100.0 * net.data.stride
            close = tolerance * scale + 16 * EPSILON * size  # No step can beat rounding.
            length = sweep(&net, all_columns)
            converged = all_columns and length <= close
            if is_trimmed(&objective):  # These weights jump, so each step is solved in full.
                for _ in range(MAX_ROUNDS):
                    if length <= close or net.work_left <= 0:
                        break
                    minimise_active(&net, max(close, STEP_ACCURACY * length))
                    length = sweep(&net, True)
            else:
                if length > close:
                    minimise_active(&net, max(close, STEP_ACCURACY * length))
                all_columns = length <= close or steps % 4 == 0
    return value, scale, steps, converged
