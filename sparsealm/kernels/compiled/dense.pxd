# The loops of dense_loops.h, which says what each does.

from libc.stddef cimport ptrdiff_t


cdef extern from "dense_loops.h":  # So that the build knows of it; dense.h includes it.
    pass


cdef extern from "dense.h" nogil:
    enum: SLACK

    ctypedef struct Loops:
        int strip
        void multiply(
            double* out, ptrdiff_t out_step, const double* a, ptrdiff_t a_step, const double* b,
            ptrdiff_t b_step, int rows, int depth,
        ) noexcept nogil
        int eliminate(
            double* panel, ptrdiff_t height, int width, double* scaled, ptrdiff_t step
        ) noexcept nogil
        void subtract(double* v, double share, const double* u, int size) noexcept nogil
        void scatter(double* v, const int* places, const double* u, int size) noexcept nogil
        void forward(const double* panel, ptrdiff_t height, int width, double* x) noexcept nogil
        void backward(const double* panel, ptrdiff_t height, int width, double* x) noexcept nogil

    const Loops* loops_up_to(int lanes)


cdef extern from *:
    """#define ALIGNED(p) ((double *)(((size_t)(p) + 63) & ~(size_t)63))"""
    double* aligned "ALIGNED"(double* p) noexcept nogil  # The next start of a cache line, within SLACK.


cdef enum:
    ROWS = 480  # Of one product: a whole number of tiles, which stay in the second cache.
    PRODUCTS_PER_VISIT = 16  # In the time that a plain loop takes for one entry.
