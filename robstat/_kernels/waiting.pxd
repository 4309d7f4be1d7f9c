cdef void hand_over(double work) noexcept nogil
cdef void take_back() noexcept nogil
