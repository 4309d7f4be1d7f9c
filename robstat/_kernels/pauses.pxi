# With hundreds of coefficients, one batch of candidates, resamples or folds takes seconds. So a
# kernel that has worked for long pauses, and lets Python raise if it must stop.

cdef double WORK_BETWEEN_PAUSES = 5e7  # In vector operations.


cdef struct Pace:
    void* checkpoint  # A Python function.
    double work


cdef int account(Pace* pace, double work) except -1 nogil:
    pace.work += work
    if pace.work > WORK_BETWEEN_PAUSES:
        pace.work = 0
        with gil:
            (<object>pace.checkpoint)()
    return 0
