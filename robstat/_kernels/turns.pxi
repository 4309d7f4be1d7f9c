# Passes over chunks of rows, which any number of threads can join or leave between chunks.
# A thread only ever waits for one that is at work, so a late or missing thread holds up nothing.

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from * nogil:
    """
    #define READ(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)
    #define ADD(counter, count) __atomic_add_fetch(counter, count, __ATOMIC_ACQ_REL)
    #define ADD_ONE_IF(counter, seen) __sync_bool_compare_and_swap(counter, seen, (seen) + 1)
    """
    Py_ssize_t READ(Py_ssize_t* counter)
    Py_ssize_t ADD(Py_ssize_t* counter, Py_ssize_t count)
    bint ADD_ONE_IF(Py_ssize_t* counter, Py_ssize_t seen)


cdef struct Turns:
    # Chunks are counted on through all the passes: done <= taken <= offered.
    Py_ssize_t chunks
    Py_ssize_t offered
    Py_ssize_t taken
    Py_ssize_t done
    Py_ssize_t limit  # Of turns taken, so that the threads return in time for Ctrl-C.
    Py_ssize_t closed


cdef Turns first_pass(Py_ssize_t chunks) noexcept nogil:
    return Turns(chunks=chunks, offered=chunks, taken=0, done=0, limit=0, closed=0)


cdef Py_ssize_t take_turn(Turns* turns) noexcept nogil:
    """The next chunk, or -1 once the work is closed or at its limit."""
    cdef Py_ssize_t turn
    while True:
        turn = READ(&turns.taken)
        if turn >= turns.limit or READ(&turns.closed):
            return -1
        if turn >= READ(&turns.offered):
            sched_yield()  # The wait is brief, and waking from sleep would take longer.
        elif ADD_ONE_IF(&turns.taken, turn):
            return turn % turns.chunks


cdef bint end_turn(Turns* turns) noexcept nogil:
    """True for the one thread that completes a pass. It must then call `end_pass`."""
    return ADD(&turns.done, 1) % turns.chunks == 0


cdef void end_pass(Turns* turns, bint last) noexcept nogil:
    if last:
        ADD(&turns.closed, 1)
    else:
        ADD(&turns.offered, turns.chunks)
