# The loss functions. A new one needs a name in Family, a function, and a line in `terms`.

cpdef enum Family:
    BIWEIGHT
    HUBER
    HAMPEL
    EILERS
    WELSH
    OPTIMAL
    LQQ
    ABSOLUTE
    SQUARED


cdef struct Loss:
    int family
    real a
    real b
    real c
    real top  # rho at infinity


cdef struct Terms:
    # psi is t * weight.
    vec rho
    vec weight
    vec dpsi


cdef inline Terms biweight(real c, vec t) noexcept nogil:
    cdef Terms at
    cdef vec u = vmin(t * t * splat(1 / (c * c)), splat(1))
    cdef vec v = splat(1) - u
    at.weight = v * v
    at.rho = splat(c * c / 6) * u * (splat(1) + v + at.weight)
    at.dpsi = v * (splat(1) - splat(5) * u)
    return at


cdef inline Terms huber(real c, vec t) noexcept nogil:
    cdef Terms at
    cdef vec psi = vmin(t, splat(c))
    at.rho = psi * (t - splat(0.5) * psi)
    at.weight = splat(c) / vmax(t, splat(c))
    at.dpsi = if_less(splat(c), t, splat(0), splat(1))
    return at


cdef inline Terms hampel(real a, real b, real c, vec t) noexcept nogil:
    cdef Terms at = huber(a, vmin(t, splat(c)))
    cdef vec fall = clamp(t, splat(b), splat(c)) - splat(b)
    cdef vec slope = splat(a / (c - b))
    at.rho -= splat(0.5) * slope * fall * fall
    at.weight *= splat(1) - fall / splat(c - b)
    at.dpsi -= if_less(splat(b), t, if_less(splat(c), t, splat(0), slope), splat(0))
    return at


cdef inline Terms eilers(real k, vec t) noexcept nogil:
    cdef Terms at
    cdef vec u = vmin(t * t * splat(1 / (k * k)), splat(LARGEST * LARGEST))
    cdef vec v = splat(1) / (splat(1) + u)
    at.rho = splat(k * k / 2) * (u * v)
    at.weight = v * v
    at.dpsi = at.weight * (splat(4) * v - splat(3))
    return at


cdef inline Terms welsh(real c, vec t) noexcept nogil:
    cdef Terms at
    cdef vec u = vmin(t * t * splat(1 / (c * c)), splat(LARGEST))
    at.rho = splat(-c * c) * vexpm1(splat(-0.5) * u)
    at.weight = vexp(splat(-0.5) * u)
    at.dpsi = at.weight * (splat(1) - u)
    return at


cdef inline Terms optimal(real c, vec t) noexcept nogil:
    # Between 2c and 3c the published polynomial factors as weight = 0.016 v^2 (3.5 + 4 - v),
    # with v = 9 - (t/c)^2. In this form the weight cannot round below zero.
    cdef Terms at
    cdef vec u = vmin(t * t * splat(1 / (c * c)), splat(9))
    cdef vec v = splat(9) - vmax(u, splat(4))
    cdef vec outer = splat(3.25) - v * v * v * (splat(0.02) - splat(0.002) * v)
    at.rho = splat(c * c) * if_less(u, splat(4), splat(0.5) * u, outer)
    at.weight = v * v * (splat(7.5) - v) / splat(62.5)
    at.dpsi = at.weight - splat(0.096) * u * v * (splat(5) - v)
    return at


cdef inline Terms lqq(real b, real c, real s, vec t) noexcept nogil:
    cdef Terms at
    cdef real tail = (2 * c + 2 * b - b * s) / (s - 1)
    cdef vec head = vmin(t, splat(b + c))
    cdef vec bend = vmax(head - splat(c), splat(0))
    cdef vec left = clamp(splat(tail + b + c) - t, splat(0), splat(tail))
    cdef vec rise = splat(s / b), fall = splat((s - 1) / tail)
    cdef vec psi = if_less(
        t, splat(b + c), head - splat(0.5) * rise * bend * bend, splat(0.5) * fall * left * left
    )
    at.rho = splat(0.5) * head * head + splat(1.0 / 6) * (
        fall * (splat(tail) * splat(tail) * splat(tail) - left * left * left)
        - rise * bend * bend * bend
    )
    at.rho = if_less(t, splat(c), splat(0.5) * head * head, at.rho)
    at.weight = if_less(t, splat(c), splat(1), psi / vmax(t, splat(c)))
    at.dpsi = if_less(t, splat(b + c), splat(1) - rise * bend, -fall * left)
    return at


cdef inline Terms absolute(real epsilon, vec t) noexcept nogil:
    cdef Terms at
    at.rho = t
    at.weight = splat(1) / vmax(t, splat(epsilon))
    at.dpsi = splat(0)
    return at


cdef inline Terms squared(vec t) noexcept nogil:
    cdef Terms at
    at.rho = splat(0.5) * t * t
    at.weight = splat(1)
    at.dpsi = splat(1)
    return at


cdef inline Terms terms(int family, Loss loss, vec t) noexcept nogil:
    """The loss at t >= 0. A caller that passes a constant `family` pays for no branch."""
    if family == BIWEIGHT:
        return biweight(loss.a, t)
    if family == HUBER:
        return huber(loss.a, t)
    if family == HAMPEL:
        return hampel(loss.a, loss.b, loss.c, t)
    if family == EILERS:
        return eilers(loss.a, t)
    if family == WELSH:
        return welsh(loss.a, t)
    if family == OPTIMAL:
        return optimal(loss.a, t)
    if family == LQQ:
        return lqq(loss.a, loss.b, loss.c, t)
    if family == ABSOLUTE:
        return absolute(loss.a, t)
    return squared(t)


cdef Loss as_loss(object spec):
    cdef Loss loss
    loss.family, loss.a, loss.b, loss.c = spec
    loss.top = 0
    loss.top = first_lane(terms(loss.family, loss, splat(LARGEST)).rho)
    return loss


cdef struct Sums:
    vec rho
    vec psi_t


cdef inline Sums sums_of(
    int family, Loss loss, const RowBlock* data, const vec* r, vec scale
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Terms at
    cdef Sums sums
    cdef vec t, f, inverse = splat(1) / scale, rho = splat(0), psi_t = splat(0)
    for i in range(data.cells):
        t = size_of(r[i] * inverse)
        f = cell(data.freq, i)
        at = terms(family, loss, t)
        rho += f * at.rho
        psi_t += f * at.weight * (t * t)
    sums.rho = pooled(rho)
    sums.psi_t = pooled(psi_t)
    return sums


cdef Sums loss_sums(Loss loss, const RowBlock* data, const vec* r, vec scale) noexcept nogil:
    """The sums of rho(t) and of psi(t) t over the rows, at t = r / scale."""
    if loss.family == BIWEIGHT:  # The default gets a loop compiled for it alone.
        return sums_of(BIWEIGHT, loss, data, r, scale)
    return sums_of(loss.family, loss, data, r, scale)


cdef inline void weights_of(
    int family, Loss loss, const RowBlock* data, const vec* r, vec scale, vec share, real newton,
    vec* curvature, vec* weighted_r,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Terms at
    cdef vec f, weight, inverse = splat(1) / scale
    for i in range(data.cells):
        f = share * cell(data.freq, i)
        at = terms(family, loss, size_of(r[i] * inverse))
        weight = f * at.weight
        curvature[i] = weight + splat(newton) * (f * at.dpsi - weight) if newton else weight
        weighted_r[i] = weight * r[i]


cdef void write_weights(
    Loss loss, const RowBlock* data, const vec* r, vec scale, vec share, real newton,
    vec* curvature, vec* weighted_r,
) noexcept nogil:
    """Each row's part in the next step: `newton` is 0 for reweighting, 1 for Newton's."""
    if loss.family == BIWEIGHT:
        weights_of(BIWEIGHT, loss, data, r, scale, share, newton, curvature, weighted_r)
    else:
        weights_of(loss.family, loss, data, r, scale, share, newton, curvature, weighted_r)
