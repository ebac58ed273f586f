cimport cython


@cython.final
cdef class Watch:
    cdef object check, error
    cdef double left, due
    cdef bint stopped

    cdef bint look(self) noexcept nogil
    cdef int finish(self) except -1


cdef inline bint stops(Watch watch, double visits) noexcept nogil:
    """Counts work, in visits of an entry. If true, the loop must end and its caller call `finish`."""
    watch.left -= visits
    return watch.left < 0 and watch.look()
