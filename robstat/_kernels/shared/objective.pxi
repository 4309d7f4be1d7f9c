# What an estimator minimises, and the weights of the least squares step that lowers it.
# The including module supplies `add_gram`.

cpdef enum Kind:
    FIXED_SCALE  # The sum of rho at a given scale: M and MM.
    M_SCALE  # S
    TAU_SCALE
    TRIMMED_SQUARES  # LTS
    QUANTILE  # LMS


cdef struct Objective:
    int kind
    Loss loss
    Loss efficient  # The second loss of the tau-scale.
    real max_outliers  # The total frequency of the rows that may be outliers.
    real slack  # The share of all rows by which a trimmed kind may miss that, to save passes.


cdef struct ObjectiveValue:
    vec value
    vec scale  # For the trimmed kinds, the largest residual that is kept.
    vec mix  # Tau: the share of the first loss. Trimmed kinds: the weight at the boundary.


cdef Objective as_objective(object spec):
    cdef Objective objective
    objective.kind = spec[0]
    objective.loss = as_loss(spec[1])
    objective.efficient = as_loss(spec[2])
    objective.max_outliers = spec[3]
    objective.slack = 0
    return objective


cdef inline bint is_trimmed(const Objective* objective) noexcept nogil:
    return objective.kind == TRIMMED_SQUARES or objective.kind == QUANTILE


cdef inline vec kept(const ObjectiveValue* current, vec size) noexcept nogil:
    return if_less(
        size, current.scale, splat(1), if_less(current.scale, size, splat(0), current.mix)
    )


cdef inline void assess_tau(
    const Objective* objective, Sums first, Sums second, vec n, ObjectiveValue* current
) noexcept nogil:
    """From the sums of both losses at `current.scale`, which must be the M-scale."""
    cdef vec ratio = (splat(2) * second.rho - second.psi_t) / first.psi_t
    ratio = clamp(ratio, splat(0), splat(1e6))
    current.value = current.scale * vsqrt(second.rho / (splat(objective.efficient.top) * n))
    current.mix = ratio / (splat(1) + ratio)


cdef void assess_trimmed(
    const Objective* objective, const RowBlock* data, const vec* r, ObjectiveValue* current
) noexcept nogil:
    """The old scale is the first guess of the new."""
    cdef Py_ssize_t i
    cdef vec size, squares = splat(0)
    cdef Rank rank = select_roughly(data, r, objective.max_outliers, current.scale, objective.slack)
    current.scale = current.value = rank.value
    current.mix = rank.share
    if objective.kind == TRIMMED_SQUARES:
        for i in range(data.cells):
            size = size_of(r[i])
            squares += cell(data.freq, i) * kept(current, size) * size * size
        squares = pooled(squares) + rank.shortfall * rank.value * rank.value
        current.value = vsqrt(squares / (total_frequency(data) - splat(objective.max_outliers)))


cdef void assess(
    const Objective* objective, const RowBlock* data, const vec* r, real tolerance,
    ObjectiveValue* current,
) noexcept nogil:
    """Find the scale, from the old one, and the objective."""
    if is_trimmed(objective):
        assess_trimmed(objective, data, r, current)
        return
    if objective.kind == FIXED_SCALE:
        current.value = loss_sums(objective.loss, data, r, current.scale).rho
        return
    current.value = current.scale = solve_m_scale(
        objective.loss, data, r, objective.max_outliers, current.scale, splat(10 * EPSILON),
        tolerance,
    )
    if objective.kind == TAU_SCALE:
        assess_tau(
            objective, loss_sums(objective.loss, data, r, current.scale),
            loss_sums(objective.efficient, data, r, current.scale), total_frequency(data), current,
        )


cdef void add_step_equations(
    const Objective* objective, const ObjectiveValue* current, const RowBlock* data, const vec* r,
    real newton, each* gram, each* moment,
) noexcept nogil:
    """Add these rows to the equations gram @ step = moment, one cached block at a time.

    `moment` may be NULL, if it is not wanted.
    """
    cdef vec curvature[BLOCK]
    cdef vec weighted_r[BLOCK]
    cdef vec second_curvature[BLOCK]  # These two are for the second loss of tau.
    cdef vec second_weighted_r[BLOCK]
    cdef vec share = current.mix if objective.kind == TAU_SCALE else splat(1)
    cdef Py_ssize_t i, start = 0
    cdef RowBlock block
    while start < data.cells:
        block = section(data, start, BLOCK)
        if is_trimmed(objective):
            for i in range(block.cells):
                curvature[i] = cell(block.freq, i) * kept(current, size_of(r[start + i]))
                weighted_r[i] = curvature[i] * r[start + i]
        else:
            write_weights(
                objective.loss, &block, r + start, current.scale, share, newton, curvature,
                weighted_r,
            )
        if objective.kind == TAU_SCALE:
            write_weights(
                objective.efficient, &block, r + start, current.scale, splat(1) - share, newton,
                second_curvature, second_weighted_r,
            )
            for i in range(block.cells):
                curvature[i] += second_curvature[i]
                weighted_r[i] += second_weighted_r[i]
        if moment != NULL:
            add_moment(&block, weighted_r, moment)
        add_gram(&block, curvature, gram)
        start += BLOCK
