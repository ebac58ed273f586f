from numpy cimport npy_intp

from .watch cimport Watch

cdef enum:
    THIN = 8  # The most entries below its diagonal with which a column is eliminated in scalar arithmetic.


cdef class Supernodes:
    cdef readonly int count
    cdef readonly double total
    cdef readonly object order, parents, work
    cdef object firsts, groups, below_starts, belows, spots
    cdef int n, given
    cdef int* first  # Each one's columns, in `order`.
    cdef int* group  # The supernode of each column.
    cdef int* parent
    cdef npy_intp* below_start  # The rows below its columns, sorted.
    cdef int* below

    cdef void _find_rows(
        self, int* start, int* col, int* source, int* size, int* spot, Watch watch
    ) noexcept nogil
