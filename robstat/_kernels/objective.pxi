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
    real allowance  # The total frequency of the rows that may be outliers.


cdef struct Standing:
    vec value
    vec scale  # For the trimmed kinds, the largest residual that is kept.
    vec mix  # Tau: the share of the first loss. Trimmed kinds: the weight at the boundary.


cdef Objective as_objective(object spec):
    cdef Objective objective
    objective.kind = spec[0]
    objective.loss = as_loss(spec[1])
    objective.efficient = as_loss(spec[2])
    objective.allowance = spec[3]
    return objective


cdef inline bint is_trimmed(const Objective* objective) noexcept nogil:
    return objective.kind == TRIMMED_SQUARES or objective.kind == QUANTILE


cdef inline vec kept(const Standing* standing, vec size) noexcept nogil:
    return if_less(
        size, standing.scale, splat(1), if_less(standing.scale, size, splat(0), standing.mix)
    )


cdef void assess_at_m_scale(
    const Objective* objective, const Table* table, const vec* r, Standing* standing
) noexcept nogil:
    """`standing.scale` must be the M-scale of these residuals."""
    cdef Sums first, second
    cdef vec ratio
    standing.value = standing.scale
    if objective.kind == TAU_SCALE:
        first = loss_sums(objective.loss, table, r, standing.scale)
        second = loss_sums(objective.efficient, table, r, standing.scale)
        standing.value *= vsqrt(
            second.rho / (splat(objective.efficient.top) * total_frequency(table))
        )
        ratio = clamp((splat(2) * second.rho - second.psi_t) / first.psi_t, splat(0), splat(1e6))
        standing.mix = ratio / (splat(1) + ratio)


cdef void assess_trimmed(
    const Objective* objective, const Table* table, const vec* r, Standing* standing
) noexcept nogil:
    """The old scale is the first guess of the new."""
    cdef Py_ssize_t i
    cdef vec size, squares = splat(0)
    cdef Rank rank = select_size(table, r, objective.allowance, standing.scale)
    standing.scale = standing.value = rank.value
    standing.mix = rank.share
    if objective.kind == TRIMMED_SQUARES:
        for i in range(table.cells):
            size = size_of(r[i])
            squares += cell(table.freq, i) * kept(standing, size) * size * size
        standing.value = vsqrt(
            pooled(squares) / (total_frequency(table) - splat(objective.allowance))
        )


cdef void add_step_equations(
    const Objective* objective, const Standing* standing, const Table* table, const vec* r,
    real newton, each* gram, each* moment,
) noexcept nogil:
    """Add these rows to the equations gram @ step = moment, one cached block at a time."""
    cdef vec curvature[BLOCK]
    cdef vec pull[BLOCK]
    cdef vec share = standing.mix if objective.kind == TAU_SCALE else splat(1)
    cdef Py_ssize_t i, start = 0
    cdef Table block
    while start < table.cells:
        block = section(table, start, BLOCK)
        if is_trimmed(objective):
            for i in range(block.cells):
                curvature[i] = cell(block.freq, i) * kept(standing, size_of(r[start + i]))
                pull[i] = curvature[i] * r[start + i]
        else:
            for i in range(block.cells):
                curvature[i] = splat(0)
                pull[i] = splat(0)
            add_weights(
                objective.loss, &block, r + start, standing.scale, share, splat(newton),
                curvature, pull,
            )
            if objective.kind == TAU_SCALE:
                add_weights(
                    objective.efficient, &block, r + start, standing.scale, splat(1) - share,
                    splat(newton), curvature, pull,
                )
        add_moment(&block, pull, moment)
        add_gram(&block, curvature, gram)
        start += BLOCK
