# One start taken to its local minimum in double precision, in three parts:
#
#   the state     `Descent` holds beta, the step and the scale, and never sees a row;
#   a pass        `sum_block` turns a `Request` and a block of rows into sums that add up;
#   the decision  `Descent.decide` reads the sums of all the rows, and makes the next request.
#
# So the rows may be in one block, on several threads, or anywhere else that can supply the sums.
#
# `support` is about how many rows decide the least well supported coefficient: n / p, or fewer if
# a level of a factor is rare.
#
# A step minimises a quadratic model of the objective. It solves X'CX step = X'Wr, where W holds the
# weights w = psi(t) / t, and C the curvatures
#
#   c = damping * w + (1 - damping) * psi'(t).
#
# With damping 1 this is reweighted least squares. Every loss here has w >= psi', so the model lies
# above the objective and the step always descends, but converges only linearly. With damping 0 it
# is Newton's step, whose model holds only while psi' stays about the same.
#
# A step that moves the standardised residuals by m changes psi' by up to m max|psi''|, and damping
# adds damping * (w - psi') to the curvature. So it covers the error if it is proportional to m,
# which is also the rule that keeps the convergence of Levenberg and Marquardt's method quadratic.
# The squared length of a step, step' X'CX step, is about the sum of the squared changes in the
# residuals. Spread over the support * p rows that decide the coefficients, it gives
# m = length / (scale * sqrt(support * p)). The constant of proportionality, `damping_rate`, starts
# at 4, and doubles whenever a step fails.

cdef enum:
    # Up to this support the first step is fully damped. With more rows to a coefficient the
    # objective is smoother, so the first damping falls in proportion.
    FULLY_DAMPED_SUPPORT = 50


cpdef enum Task:
    RESIDUALS  # Find them at beta, and sum the loss. At a fixed scale, form the next equations too.
    LOSS  # Sum the loss at another scale.
    BOTH_LOSSES  # For tau, sum its efficient loss as well.
    EQUATIONS
    FINISHED


cdef struct Request:
    int task
    bint with_equations
    double scale
    double mix
    double damping


cdef void reweight(
    const Objective* objective, const ObjectiveValue* current, const RowBlock* data,
    const double* beta, double newton, vec* r, Equations* equations,
) noexcept nogil:
    """Residuals, weights and the equations of the next step, in one pass through memory.

    `r` may be NULL, if the residuals are not wanted.
    """
    cdef vec scratch[BLOCK]
    cdef vec* block_r
    cdef Py_ssize_t start = 0
    cdef RowBlock block
    clear(equations)
    while start < data.cells:
        block = section(data, start, BLOCK)
        block_r = r + start if r else &scratch[0]
        compute_residuals(&block, beta, block_r)
        add_step_equations(
            objective, current, &block, block_r, newton, equations.gram, equations.moment
        )
        start += BLOCK


cdef void sum_block(
    const Objective* objective, Request request, const RowBlock* data, const double* beta, vec* r,
    Equations* sums,
) noexcept nogil:
    """The pass. The totals are the sums of rho and of psi t, and then those of tau's second loss.

    A trimmed objective is an order statistic and no sum, so its block must hold every row. Its
    totals are the fields of its `ObjectiveValue`.
    """
    cdef ObjectiveValue current = ObjectiveValue(splat(0), splat(request.scale), splat(request.mix))
    cdef double newton = 1 - request.damping
    cdef Sums losses
    if request.task == EQUATIONS:
        clear(sums)
        add_step_equations(objective, &current, data, r, newton, sums.gram, sums.moment)
        return
    if request.with_equations:
        reweight(objective, &current, data, beta, newton, r, sums)
    elif request.task == RESIDUALS:
        compute_residuals(data, beta, r)
    if is_trimmed(objective):
        assess_trimmed(objective, data, r, &current)
        sums.totals[0], sums.totals[1] = first_lane(current.value), first_lane(current.scale)
        sums.totals[2] = first_lane(current.mix)
        return
    losses = loss_sums(objective.loss, data, r, current.scale)
    sums.totals[0], sums.totals[1] = first_lane(losses.rho), first_lane(losses.psi_t)
    if request.task == BOTH_LOSSES:
        losses = loss_sums(objective.efficient, data, r, current.scale)
        sums.totals[2], sums.totals[3] = first_lane(losses.rho), first_lane(losses.psi_t)


def sum_rows(
    object spec, Request request, const double[:, ::1] columns, const double[::1] freq,
    const double[::1] beta, double[::1] residuals, Py_ssize_t start, Py_ssize_t stop,
    double[::1] buffer,
):
    """Write the sums that a descent requests, over rows start:stop."""
    cdef Objective objective = as_objective(spec)
    cdef RowBlock whole = as_block(columns, &freq[0])
    cdef RowBlock data = section(&whole, start // LANES, (stop - start) // LANES)
    cdef Equations sums = as_equations(&buffer[0], data.p)
    with nogil:
        sum_block(&objective, request, &data, &beta[0], <vec*>&residuals[start], &sums)


@cython.final
@cython.auto_pickle(False)
cdef class Descent:
    """Reweighted least squares that turns into Newton's method as its steps shrink.

    A step is kept only if it lowers the objective, and is halved until it does.
    """

    cdef double[::1] beta, step
    cdef Objective objective
    cdef ObjectiveValue current
    cdef ScaleSearch search
    cdef Task task
    cdef Py_ssize_t p, n_iter, max_iter, aliased
    cdef double value, tolerance, n, support, damping, damping_rate, length, pivot
    cdef double stretch  # Each step is multiplied by this, if it is over 1. Only LTS raises it.
    cdef bint is_final_step, converged

    def __cinit__(
        self, object spec, double[::1] beta, double[::1] step, double scale, double n,
        double support, double tolerance, Py_ssize_t max_iter,
    ):
        # `n` is the total frequency of the rows.
        self.objective = as_objective(spec)
        self.current = ObjectiveValue(splat(0), splat(scale), splat(1))
        self.beta, self.step, self.p = beta, step, beta.shape[0]
        self.n, self.support, self.tolerance, self.max_iter = n, support, tolerance, max_iter
        self.value = INFINITY
        self.damping = 1 if is_trimmed(&self.objective) else min(1, FULLY_DAMPED_SUPPORT / support)
        self.damping_rate = 4
        self.stretch = self.pivot = 1
        self.try_beta()

    @property
    def finished(self):
        return self.task == FINISHED

    @property
    def request(self):
        """What the next pass must sum."""
        return self.next_request()

    @property
    def outcome(self):
        """The scale, objective, mix, number of steps, convergence and smallest relative pivot."""
        scale, mix = first_lane(self.current.scale), first_lane(self.current.mix)
        return scale, self.value, mix, self.n_iter, self.converged, self.pivot

    def decide(self, double[::1] buffer):
        """Move on, given the requested sums over all the rows."""
        cdef Equations sums = as_equations(&buffer[0], self.p)
        with nogil:
            self.read(&sums)

    def run(
        self, const double[:, ::1] columns, const double[::1] freq, double[::1] residuals,
        double[::1] buffer, Py_ssize_t most_passes,
    ):
        """Alternate passes and decisions, for rows that are one block."""
        cdef RowBlock data = as_block(columns, &freq[0])
        cdef Equations sums = as_equations(&buffer[0], self.p)
        cdef vec* r = <vec*>&residuals[0]
        with nogil:
            while most_passes > 0 and self.task != FINISHED:
                sum_block(&self.objective, self.next_request(), &data, &self.beta[0], r, &sums)
                self.read(&sums)
                most_passes -= 1

    cdef Request next_request(self) noexcept nogil:
        cdef bint at_trial_scale = self.task == RESIDUALS or self.task == LOSS
        return Request(
            task=self.task,
            with_equations=self.task == RESIDUALS and self.looks_ahead(),
            scale=first_lane(self.search.scale if at_trial_scale else self.current.scale),
            mix=first_lane(self.current.mix),
            damping=self.damping,
        )

    cdef bint looks_ahead(self) noexcept nogil:
        """At a known scale, the next equations can share the residuals' pass through memory."""
        return self.objective.kind == FIXED_SCALE and not self.is_final_step

    cdef void read(self, Equations* sums) noexcept nogil:
        if self.task == EQUATIONS:
            self.propose_step(sums)
        elif self.find_value(sums.totals):
            self.judge_step(sums)

    cdef void try_beta(self) noexcept nogil:
        cdef bint has_m_scale = self.objective.kind == M_SCALE or self.objective.kind == TAU_SCALE
        cdef vec floor = splat(16 * self.resolution() if has_m_scale else 0)
        self.search = scale_search(
            self.objective.loss, self.objective.max_outliers, self.current.scale, floor, 1e-9
        )
        self.task = RESIDUALS

    cdef bint find_value(self, const double* totals) noexcept nogil:
        """Bring `current` up to date with the residuals; false if that takes another pass."""
        cdef Sums first = Sums(splat(totals[0]), splat(totals[1]))
        if is_trimmed(&self.objective):
            self.current = ObjectiveValue(splat(totals[0]), splat(totals[1]), splat(totals[2]))
        elif self.objective.kind == FIXED_SCALE:
            self.current.value = first.rho
        elif self.task == BOTH_LOSSES:
            assess_tau(
                &self.objective, first, Sums(splat(totals[2]), splat(totals[3])), splat(self.n),
                &self.current,
            )
        elif narrow(&self.search, first):  # The search for the M-scale has a new scale to try.
            self.task = LOSS
            return False
        else:
            self.current.value = self.current.scale = self.search.scale
            if self.objective.kind == TAU_SCALE:
                self.task = BOTH_LOSSES
                return False
        return True

    cdef double resolution(self) noexcept nogil:
        """The rounding error of a typical residual. The columns are of size 1."""
        cdef Py_ssize_t j
        cdef double size = 1
        for j in range(self.p):
            size += fabs(self.beta[j])
        return 4 * EPSILON * min(size, 1 / EPSILON)

    cdef bint is_negligible(self, double length) noexcept nogil:
        """`length` is in units of y; over the scale, it counts standard errors."""
        return not length > (
            self.tolerance * first_lane(self.current.scale) + self.resolution() * sqrt(self.n)
        )

    cdef void judge_step(self, Equations* sums) noexcept nogil:
        cdef double resolution = self.resolution()
        cdef double value = first_lane(self.current.value)
        cdef double noise = 1e-13 + resolution / max(first_lane(self.current.scale), resolution)
        if is_trimmed(&self.objective):
            noise = -1e-14  # A stretched step can land level with its start, and cycle.

        if self.n_iter > 0 and not self.is_final_step and not value <= self.value * (1 + noise):
            self.halve_step()
            return
        if self.objective.kind == TRIMMED_SQUARES and self.n_iter > 1:
            # With many rows, refitting those that are kept moves beta only a little each time.
            self.stretch = min(2 * self.stretch, 16)
        self.value = value
        self.converged = self.is_final_step
        self.task = FINISHED if self.is_final_step or self.n_iter >= self.max_iter else EQUATIONS
        if self.task == EQUATIONS and self.looks_ahead():
            self.propose_step(sums)

    cdef void halve_step(self) noexcept nogil:
        """Go back half of the failed step, or all of it if a half would be negligible."""
        cdef Py_ssize_t j
        self.length /= 2
        self.is_final_step = self.is_negligible(self.length)
        self.stretch = max(self.stretch / 4, 0.5)
        self.damping_rate = min(2 * self.damping_rate, 1e4)
        for j in range(self.p):
            self.step[j] /= 2
            self.beta[j] -= self.step[j] * (2 if self.is_final_step else 1)  # 2 undoes it all.
        self.try_beta()

    cdef void propose_step(self, Equations* equations) noexcept nogil:
        cdef Py_ssize_t j, skipped, p = self.p
        cdef double move, squared_length = 0, stretch = max(self.stretch, 1)
        # `solve` overwrites the moment X'Wr with the solution, so `step` holds X'Wr for now.
        cdef const double* solution = equations.moment
        memcpy(&self.step[0], equations.moment, p * sizeof(double))
        skipped = solve(equations)
        if self.damping == 1:
            self.aliased = skipped
        elif skipped > self.aliased:  # The model is not convex, so ask again with more damping.
            self.damping = min(max(4 * self.damping, 0.1), 1)
            self.damping_rate = min(2 * self.damping_rate, 1e4)
            return
        self.pivot = smallest_pivot(equations, equations.diagonal)

        for j in range(p):
            squared_length += self.step[j] * solution[j]
        if not 0 <= squared_length < INFINITY:
            self.converged = squared_length < 0  # Only rounding makes it negative.
            self.task = FINISHED
            return
        self.length = sqrt(squared_length)
        self.is_final_step = self.is_negligible(self.length)
        self.length *= stretch
        for j in range(p):
            self.step[j] = stretch * solution[j]
            self.beta[j] += self.step[j]
        if not is_trimmed(&self.objective):
            move = self.length / (first_lane(self.current.scale) * sqrt(self.support * p))
            self.damping = min(1, max(self.damping / 100, self.damping_rate * move))
        self.n_iter += 1
        self.try_beta()
