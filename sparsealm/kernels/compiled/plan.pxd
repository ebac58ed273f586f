from numpy cimport npy_intp

from .supernodes cimport Supernodes
from .watch cimport Watch

cdef enum:
    WIDEST = 96  # Columns of a panel. A wider supernode is stored and eliminated as several.


cdef struct Segment:
    # A supernode, or a run of thin columns.
    bint thin
    int first, end
    int most_negative  # The negative pivots that its part may have met after it, if the inertia is right.
    npy_intp below, below_end  # Its rows in the plan's `below`: those of one thin column after another.


cdef class Plan:
    cdef object arrays
    cdef int n, given, last, tallest, shared
    cdef bint is_vast
    cdef npy_intp entries, shared_entries, room
    cdef int* order
    cdef int* below
    cdef int* shared_column
    cdef npy_intp* origin
    cdef int* place  # Of each entry of the matrix; if they need more than 32 bits, `far_place`.
    cdef npy_intp* far_place
    cdef unsigned char* rest  # The entries of each thin column below its diagonal.
    cdef Segment* segments  # Part by part, as are the targets.
    cdef int* targets
    cdef npy_intp* segments_start
    cdef npy_intp* targets_start

    cdef int _place_columns(self, Supernodes tree, int* owner) except -1
    cdef int _place_matrix(self, Supernodes tree, indptr, cols, Watch watch) except -1
    cdef int _list_segments(self, Supernodes tree, int* owner) except -1
    cdef int _bound_inertia(self, int rows) except -1
    cdef int _find_targets(self, Supernodes tree, int* owner, Watch watch) except -1
