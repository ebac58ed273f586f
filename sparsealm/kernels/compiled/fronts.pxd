from .dense cimport Loops
from .watch cimport Watch

cdef enum:
    PANEL = 32  # Pivots that are chosen between two updates of the front.


cdef struct Front:
    # A dense symmetric matrix whose first `ready` rows and columns have all their terms, and may be pivots.
    double* a  # Its lower triangle by columns of `size` entries, and SLACK. They turn into those of L.
    int* index  # The variable of each row.
    int size, ready
    double* diagonal  # D, which couples k with k + 1 where `beside[k]` is not zero.
    double* beside
    double* scratch  # Room for 2 * size.
    const Loops* loops


cdef int eliminate(Front* front, int done, double threshold, Watch watch) noexcept nogil
