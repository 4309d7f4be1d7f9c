# Scales of residuals: the M-scale and a weighted order statistic. Both work by whole passes
# over the rows with no branch on the data, so that each lane can follow its own candidate.

cdef enum:
    REACH = 16  # The most that one pass may multiply or divide a guess by.
    MAX_SCALE_PASSES = 400  # Enough to cross the range of a double at that rate.


cdef struct ScaleSearch:
    # For the s >= floor at which the sum of rho(r / s) / rho(inf) equals max_outliers.
    vec scale  # The next to try.
    vec low
    vec high
    vec change
    vec floor
    real target
    real tolerance
    int passes


cdef inline ScaleSearch scale_search(
    Loss loss, real max_outliers, vec guess, vec floor, real tolerance
) noexcept nogil:
    return ScaleSearch(
        scale=vmax(guess, floor), low=splat(0), high=splat(LARGEST * REACH), change=splat(1),
        floor=floor, target=max_outliers * loss.top, tolerance=tolerance, passes=0,
    )


cdef inline bint narrow(ScaleSearch* search, Sums sums) noexcept nogil:
    """Move the scale on, from the sums at its present value. False once it has settled."""
    cdef vec one = splat(1), up = splat(REACH), down = one / up
    cdef vec target = splat(search.target), close = splat(search.tolerance), scale = search.scale
    cdef vec low = if_less(target, sums.rho, scale, search.low)
    cdef vec high = if_less(target, sums.rho, search.high, scale)

    # Newton's method on 1 / sum, which is nearly linear in s; full strides where it is flat.
    cdef vec newton = if_less(
        splat(1000 * EPSILON) * target,
        sums.psi_t,
        clamp(one + (sums.rho / target) * (sums.rho - target) / sums.psi_t, down, up),
        if_less(target, sums.rho, up, down),
    )
    cdef vec cautious = vsqrt(sums.rho / target)  # The fixed-point step, which never overshoots.
    cdef vec factor = if_less(target, sums.rho, vmax(newton, cautious), vmin(newton, cautious))

    cdef vec proposal = scale * factor, midpoint = vsqrt(low) * vsqrt(high)
    cdef vec inside = if_less(low, proposal, if_less(proposal, high, proposal, midpoint), midpoint)
    proposal = vmax(if_less(magnitude(factor - one), close, proposal, inside), search.floor)

    search.scale = if_less(close, search.change, proposal, scale)  # A lane that is done stays put.
    search.change = magnitude(search.scale / scale - one)
    search.low, search.high = low, high
    search.passes += 1
    return any_less(close, search.change) and search.passes < MAX_SCALE_PASSES


cdef vec solve_m_scale(
    Loss loss, const RowBlock* data, const vec* r, real max_outliers, vec guess, vec floor,
    real tolerance,
) noexcept nogil:
    cdef ScaleSearch search = scale_search(loss, max_outliers, guess, floor, tolerance)
    while narrow(&search, loss_sums(loss, data, r, search.scale)):
        pass
    return search.scale


cdef vec total_frequency(const RowBlock* data) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec count = splat(0)
    for i in range(data.cells):
        count += cell(data.freq, i)
    return pooled(count)


cdef struct Rank:
    vec value
    vec share  # The part of the rows at `value` that is needed to make up the count.
    vec shortfall  # The frequency that is lacking even so, if there was slack. It may be negative.


cdef Rank select_roughly(
    const RowBlock* data, const vec* r, real max_outliers, vec guess, real slack
) noexcept nogil:
    """As `select_size`, but the frequency that is kept may be off by under `slack` of the total."""
    cdef vec zero = splat(0), largest = splat(LARGEST), reach = splat(REACH * REACH)
    cdef vec low = zero, high = largest, under_low = zero, up_to_high = total_frequency(data)
    cdef vec wanted = up_to_high - splat(max_outliers), pivot = guess
    cdef vec rounding = splat(8 * EPSILON) * up_to_high  # Of a sum of fractional weights.
    cdef vec enough = wanted - rounding, close = vmax(splat(slack) * up_to_high, rounding)
    cdef vec size, counted, count, below, above, open_ended, miss
    cdef Py_ssize_t i, passes = 0
    cdef Rank rank
    # Each pass moves an end of [low, high] onto a data value, so the loop ends, and exactly.
    while any_less(low, high):
        pivot = if_less(pivot, high, vmax(pivot, low), low)
        count = zero
        below = zero
        above = largest
        for i in range(data.cells):
            size = size_of(r[i])
            counted = if_less(pivot, size, zero, cell(data.freq, i))
            count += counted
            below = vmax(if_less(zero, counted, size, zero), below)
            above = vmin(if_less(pivot, size, size, largest), above)
        count, below = pooled(count), greatest(below)
        miss = magnitude(count - wanted)
        under_low = if_less(count, enough, count, under_low)
        low = if_less(miss, close, below, if_less(count, enough, least(above), low))
        high = if_less(miss, close, below, if_less(count, enough, high, below))
        up_to_high = if_less(miss, close, count, if_less(count, enough, up_to_high, count))

        passes += 1
        if passes % 6 == 0:  # Interpolation can crawl; a bisection now and then bounds that.
            pivot = vsqrt(vmax(low, high / reach)) * vsqrt(high)
            open_ended = low * splat(2)
        else:
            pivot = low + (high - low) * (wanted - under_low) / (up_to_high - under_low)
            open_ended = low * vmin(wanted / under_low, reach)
        pivot = if_less(high, largest, pivot, open_ended)
    rank.value = high
    miss = magnitude(up_to_high - wanted)
    rank.share = clamp((wanted - under_low) / (up_to_high - under_low), zero, splat(1))
    rank.share = if_less(miss, close, splat(1), rank.share)
    rank.shortfall = if_less(miss, close, wanted - up_to_high, zero)
    return rank


cdef inline Rank select_size(
    const RowBlock* data, const vec* r, real max_outliers, vec guess
) noexcept nogil:
    """The largest abs(r) left once rows of total frequency `max_outliers` are taken off the top."""
    return select_roughly(data, r, max_outliers, guess, 0)
