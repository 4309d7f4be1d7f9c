# One candidate taken to its local minimum in double precision.

cdef enum Phase:
    RESIDUALS
    SCALE
    EQUATIONS
    FINISHED


cdef void reweight(
    const Objective* objective, const Standing* standing, const Table* table, const double* beta,
    double newton, vec* r, Equations* equations,
) noexcept nogil:
    """Residuals, weights and the equations of the next step, in one pass through memory.

    `r` may be NULL, if the residuals are not wanted.
    """
    cdef vec passing[BLOCK]
    cdef vec* own
    cdef Py_ssize_t start = 0
    cdef Table block
    clear(equations)
    while start < table.cells:
        block = section(table, start, BLOCK)
        own = r + start if r else &passing[0]
        compute_residuals(&block, beta, own)
        add_step_equations(
            objective, standing, &block, own, newton, equations.gram, equations.moment
        )
        start += BLOCK


@cython.final
@cython.auto_pickle(False)
cdef class Descent:
    """Reweighted least squares that turns into Newton's method as its steps shrink.

    A step is kept only if it lowers the objective, and is halved until it does. The work
    alternates between passes over the rows and small decisions: `scan` for every chunk, on any
    thread, and then `decide`.
    """

    cdef tuple buffers
    cdef Table table
    cdef Objective objective
    cdef Standing standing
    cdef ScaleSearch search
    cdef Equations equations
    cdef double* beta
    cdef double* step
    cdef double* partial_sums
    cdef double* partial_losses
    cdef vec* r
    cdef const Py_ssize_t* bounds
    cdef Turns turns
    cdef Py_ssize_t chunks, n_iter, max_iter, aliased
    cdef Phase phase
    cdef double value, tolerance, count, support, damping, caution, stretch, length
    cdef bint last_step, converged
    cdef readonly double pivot

    def __cinit__(
        self, const double[:, ::1] columns, const double[::1] freq, object spec, double scale,
        const Py_ssize_t[::1] bounds, double support, double tolerance, Py_ssize_t max_iter,
        double[::1] beta, double[::1] residuals, double[:, :, ::1] sums, double[::1] losses,
    ):
        # `support` is the number of rows behind the least well supported coefficient.
        # `sums` has one set of equations for each chunk, and one more whose start holds the step.
        # `losses` has two places for each chunk.
        self.buffers = (columns, freq, bounds, beta, residuals, sums, losses)
        self.table = as_table(columns, &freq[0])
        self.objective = as_objective(spec)
        self.standing = Standing(splat(0), splat(scale), splat(1))
        self.bounds = &bounds[0]
        self.chunks = bounds.shape[0] - 1
        self.turns = first_pass(self.chunks)
        self.partial_sums = &sums[0, 0, 0]
        self.partial_losses = &losses[0]
        self.equations = as_equations(self.partial_sums, self.table.p)
        self.step = &sums[self.chunks, 0, 0]
        self.beta = &beta[0]
        self.r = <vec*>&residuals[0]
        self.tolerance = tolerance
        self.max_iter = max_iter
        self.count = total(total_frequency(&self.table)) / LANES
        self.value = INFINITY
        self.support = support
        # With many rows to a coefficient the objective is smooth, and Newton is safe at once.
        self.damping = 1 if is_trimmed(&self.objective) else min(1, 50 / support)
        self.stretch = self.pivot = 1
        self.caution = 4
        self.try_beta()

    @property
    def outcome(self):
        """The scale, the objective, the mix, the number of steps, and whether they converged."""
        scale, mix = first_lane(self.standing.scale), first_lane(self.standing.mix)
        return scale, self.value, mix, self.n_iter, self.converged

    @property
    def finished(self):
        return self.phase == FINISHED

    def allow(self, Py_ssize_t scans):
        """Let the next calls of `run` scan this many chunks among them."""
        self.turns.limit += scans

    def run(self):
        """Work until finished, or out of allowance. Threads may call it together."""
        cdef Py_ssize_t chunk
        with nogil:
            hand_over(8 * pass_work(self.table.stride, self.table.p))
            while (chunk := take_turn(&self.turns)) >= 0:
                self.scan(chunk)
                if end_turn(&self.turns):
                    self.decide()
                    end_pass(&self.turns, self.phase == FINISHED)
            take_back()

    cdef Equations equations_of(self, Py_ssize_t chunk) noexcept nogil:
        cdef Py_ssize_t p = self.table.p
        return as_equations(self.partial_sums + chunk * (p + 3) * p, p)

    cdef void scan(self, Py_ssize_t chunk) noexcept nogil:
        cdef Py_ssize_t start = self.bounds[chunk] // ROWS_PER_CELL
        cdef Py_ssize_t stop = self.bounds[chunk + 1] // ROWS_PER_CELL
        cdef Table part = section(&self.table, start, stop - start)
        cdef Equations sums = self.equations_of(chunk)
        cdef Sums losses
        if self.phase == EQUATIONS:
            clear(&sums)
            add_step_equations(
                &self.objective, &self.standing, &part, self.r + start, 1 - self.damping,
                sums.gram, sums.moment,
            )
            return
        if self.looks_ahead():
            reweight(
                &self.objective, &self.standing, &part, self.beta, 1 - self.damping,
                self.r + start, &sums,
            )
        elif self.phase == RESIDUALS:
            compute_residuals(&part, self.beta, self.r + start)
        if not is_trimmed(&self.objective):
            losses = loss_sums(self.objective.loss, &part, self.r + start, self.search.scale)
            self.partial_losses[2 * chunk] = first_lane(losses.rho)
            self.partial_losses[2 * chunk + 1] = first_lane(losses.psi_t)

    cdef bint looks_ahead(self) noexcept nogil:
        """At a known scale, the next equations can share the residuals' pass through memory."""
        return self.objective.kind == FIXED_SCALE and not self.last_step

    cdef void decide(self) noexcept nogil:
        if self.phase == EQUATIONS:
            self.propose_step()
        elif self.find_value():
            self.judge_step()
        else:
            self.phase = SCALE

    cdef void try_beta(self) noexcept nogil:
        cdef double floor = 0 if self.objective.kind == FIXED_SCALE else 16 * self.resolution()
        self.search = scale_search(
            self.objective.loss, self.objective.allowance, self.standing.scale, splat(floor), 1e-9
        )
        self.phase = RESIDUALS

    cdef bint find_value(self) noexcept nogil:
        """Bring `standing` up to date with the residuals; false if that takes another pass."""
        if is_trimmed(&self.objective):
            assess_trimmed(&self.objective, &self.table, self.r, &self.standing)
            return True
        cdef Sums losses = Sums(splat(0), splat(0))
        cdef Py_ssize_t chunk
        for chunk in range(self.chunks):
            losses.rho += splat(self.partial_losses[2 * chunk])
            losses.psi_t += splat(self.partial_losses[2 * chunk + 1])
        if self.objective.kind == FIXED_SCALE:
            self.standing.value = losses.rho
        elif narrow(&self.search, losses):
            return False
        else:
            self.standing.scale = self.search.scale
            assess_at_m_scale(&self.objective, &self.table, self.r, &self.standing)
        return True

    cdef double resolution(self) noexcept nogil:
        """The rounding error of a typical residual. The columns are of size 1."""
        cdef Py_ssize_t j
        cdef double size = 1
        for j in range(self.table.p):
            size += fabs(self.beta[j])
        return 4 * EPSILON * min(size, 1 / EPSILON)

    cdef bint is_negligible(self, double length) noexcept nogil:
        """`length` is in units of y; over the scale, it counts standard errors."""
        return not length > (
            self.tolerance * first_lane(self.standing.scale) + self.resolution() * sqrt(self.count)
        )

    cdef void judge_step(self) noexcept nogil:
        cdef double resolution = self.resolution()
        cdef double value = first_lane(self.standing.value)
        cdef double noise = 1e-13 + resolution / max(first_lane(self.standing.scale), resolution)
        if is_trimmed(&self.objective):
            noise = -1e-14  # A stretched step can land level with its start, and cycle.

        if self.n_iter > 0 and not self.last_step and not value <= self.value * (1 + noise):
            self.retreat()
            return
        if self.objective.kind == TRIMMED_SQUARES and self.n_iter > 1:
            self.stretch = min(2 * self.stretch, 16)  # Concentration creeps when n is large.
        self.value = value
        self.converged = self.last_step
        self.phase = FINISHED if self.last_step or self.n_iter >= self.max_iter else EQUATIONS
        if self.phase == EQUATIONS and self.looks_ahead():
            self.propose_step()

    cdef void retreat(self) noexcept nogil:
        cdef Py_ssize_t j
        self.length /= 2
        self.last_step = self.is_negligible(self.length)
        self.stretch = max(self.stretch / 4, 0.5)
        self.caution = min(2 * self.caution, 1e4)
        for j in range(self.table.p):
            self.step[j] /= 2
            self.beta[j] -= self.step[j] * (2 if self.last_step else 1)
        self.try_beta()

    cdef void propose_step(self) noexcept nogil:
        cdef Py_ssize_t chunk, j, skipped, p = self.table.p
        cdef double move, squared_length = 0, stretch = max(self.stretch, 1)
        for chunk in range(1, self.chunks):
            subtract_multiple(self.equations.gram, self.equations_of(chunk).gram, -1, (p + 1) * p)
        memcpy(self.step, self.equations.moment, p * sizeof(double))
        skipped = solve(&self.equations)
        if self.damping == 1:
            self.aliased = skipped
        elif skipped > self.aliased:  # Not convex here: lean back towards reweighting.
            self.damping = min(max(4 * self.damping, 0.1), 1)
            self.caution = min(2 * self.caution, 1e4)
            return
        self.pivot = smallest_pivot(&self.equations, self.equations.diagonal)

        for j in range(p):
            squared_length += self.step[j] * self.equations.moment[j]
        if not 0 <= squared_length < INFINITY:
            self.converged = squared_length < 0  # Only rounding makes it negative.
            self.phase = FINISHED
            return
        self.length = sqrt(squared_length)
        self.last_step = self.is_negligible(self.length)
        self.length *= stretch
        for j in range(p):
            self.step[j] = stretch * self.equations.moment[j]
            self.beta[j] += self.step[j]
        if not is_trimmed(&self.objective):
            move = self.length / (first_lane(self.standing.scale) * sqrt(self.support * p))
            self.damping = min(1, max(self.damping / 100, self.caution * move))
        self.n_iter += 1
        self.try_beta()
