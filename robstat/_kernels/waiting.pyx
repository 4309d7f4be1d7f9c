"""Short waits for another thread, spent awake.

A thread that sleeps, on a queue or on the GIL, takes from 50 microseconds to milliseconds to wake.
So it first stays awake for a moment, offering its core to others. These waits are only hints: the
queue or the GIL still decides, and no result depends on them.
"""

cimport cython
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from * nogil:
    """
    static int baton_is_held;
    static __thread int in_turns, has_handed_over;
    #define BATON_IS_FREE() !__atomic_load_n(&baton_is_held, __ATOMIC_RELAXED)
    #define GRAB_BATON() !__atomic_exchange_n(&baton_is_held, 1, __ATOMIC_RELAXED)
    #define DROP_BATON() __atomic_store_n(&baton_is_held, 0, __ATOMIC_RELAXED)
    """
    bint in_turns, has_handed_over
    bint BATON_IS_FREE()
    bint GRAB_BATON()
    void DROP_BATON()

cdef double PATIENCE = 5e-3  # In seconds.
cdef double GRACE = 25e-6  # For the thread that rang to let go of the GIL.
cdef double LEAST_WORK = 1e6  # A shorter kernel is over before another thread has got going.


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


@cython.final
cdef class Bell:
    """Says that a queue has something on it."""

    cdef volatile size_t rings

    def ring(self):
        self.rings += 1

    def listen(self):
        """Wait for the next ring, or until patience runs out."""
        cdef size_t heard = self.rings
        cdef double deadline = now() + PATIENCE
        with nogil:
            while self.rings == heard and now() < deadline:
                sched_yield()
            deadline = now() + GRACE
            while now() < deadline:
                pass


@cython.final
cdef class Baton:
    """In its `with` block a thread runs Python only while the others there are in long kernels.

    Those kernels call `hand_over` and `take_back`. Like the GIL, there is one to a process.
    """

    def __enter__(self):
        global in_turns, has_handed_over
        in_turns = has_handed_over = True
        with nogil:
            take_back()

    def __exit__(self, *_):
        global in_turns, has_handed_over
        in_turns = has_handed_over = False
        DROP_BATON()


cdef void hand_over(double work) noexcept nogil:
    """At the start of a kernel of about this many operations."""
    global has_handed_over
    if in_turns and work >= LEAST_WORK:
        has_handed_over = True
        DROP_BATON()


cdef void take_back() noexcept nogil:
    """At its end, before it asks for the GIL."""
    global has_handed_over
    if not has_handed_over:
        return
    has_handed_over = False
    cdef double deadline = now() + PATIENCE
    while not (BATON_IS_FREE() and GRAB_BATON()) and now() < deadline:
        sched_yield()
