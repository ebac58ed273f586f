from .watch cimport Watch

cdef enum:
    NONE = -1

cdef enum:  # What an ordering does with a node.
    ORDERED
    WAITING  # Comes after all that are ordered, and counts in their degrees.
    IGNORED  # Comes last, and is left out of the graph.
    FIRST  # Comes before all that are ordered. No two of these may be neighbours.


cdef class Graph:
    cdef readonly object starts
    cdef object neighbours
    cdef readonly int size
    cdef int* start
    cdef int* neighbour

    cdef void _link(self, int* node, int* place, int* parent, int* ancestor, Watch watch) noexcept nogil
    cdef void _count(
        self, int* node, int* place, int* parent, int* first, int* count, int* previous, int* joined,
        Watch watch,
    ) noexcept nogil
