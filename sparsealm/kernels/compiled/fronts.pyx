"""Partial LDL' factorizations, with pivoting, of the dense fronts of the multifrontal method."""

from libc.math cimport fabs

from .buffers cimport subtract
from .dense cimport PRODUCTS_PER_VISIT, ROWS, SLACK
from .watch cimport stops

cdef enum:
    SHORT = 200  # Multiplications under which a plain loop beats a product in tiles.


cdef inline double _times_d(Front* front, Py_ssize_t row, Py_ssize_t k) noexcept nogil:
    """The entry of L D."""
    cdef double* entry = front.a + k * front.size + row
    cdef double product = entry[0] * front.diagonal[k]
    if front.beside[k]:
        product += entry[front.size] * front.beside[k]
    elif k and front.beside[k - 1]:
        product += entry[-front.size] * front.beside[k - 1]
    return product


cdef void _update(Front* front, int first, int done, Watch watch) noexcept nogil:
    """Subtracts L D L' of the pivots from `first` to `done`, at most PANEL + 1, from the later columns."""
    cdef Py_ssize_t j, k, left = done, top, skip, size = front.size
    cdef int rows, width, depth = done - first
    cdef double[(PANEL + 1) * SLACK] scaled
    cdef double[ROWS * SLACK] product
    if depth * (size - done) * (size - done) <= SHORT:
        for j in range(done, size):
            for k in range(first, done):
                subtract(front.a + j * size + j, _times_d(front, j, k), front.a + k * size + j, size - j)
        return
    while left < size and not stops(watch, (size - left) * depth * SLACK // PRODUCTS_PER_VISIT):
        top, width = left, min(front.loops.strip, size - left)
        for k in range(depth):
            for j in range(front.loops.strip):
                scaled[k * SLACK + j] = _times_d(front, left + j, first + k) if j < width else 0
        while top < size:
            rows = min(ROWS, size - top)
            front.loops.multiply(
                product, ROWS, front.a + first * size + top, size, scaled, SLACK, rows, depth
            )
            for j in range(width):
                skip = max(0, left + j - top)
                front.loops.subtract(
                    front.a + (left + j) * size + top + skip, 1, product + j * ROWS + skip, rows - skip
                )
            top += rows
        left += width


cdef int eliminate(Front* front, int done, double threshold, Watch watch) noexcept nogil:
    """Takes the 1x1 and 2x2 pivots that keep L within 1 / threshold (Duff and Reid).

    Goes on from `done` pivots and returns the new number. The other columns end up behind, for a later front.
    """
    cdef double* u = front.scratch
    cdef double* v = u + front.size
    cdef int applied = done, failures = 0, c = front.ready - 1, r, taken
    while failures < front.ready - done and not stops(watch, front.size - done):
        c = c + 1 if done <= c + 1 < front.ready else done
        _fetch(front, c, applied, done, u)
        taken = 0
        if _dominates(front, u, c, done, threshold):
            taken = _take_one(front, c, done, u)
        else:
            r = _partner(front, u, c, done)
            if r != c:
                _fetch(front, r, applied, done, v)
                if _dominates(front, v, r, done, threshold):
                    taken = _take_one(front, r, done, v)
                elif _pair_dominates(front, u, v, c, r, done, threshold):
                    taken = _take_two(front, c, r, done, u, v)
        done, failures = done + taken, 0 if taken else failures + 1
        if done - applied >= PANEL:
            _update(front, applied, done, watch)
            applied = done
    _update(front, applied, done, watch)
    return done


cdef void _fetch(Front* front, int c, int applied, int done, double* column) noexcept nogil:
    """Column c of what is left, with the pivots applied that the front has not seen yet."""
    cdef Py_ssize_t i, k, size = front.size
    for i in range(done, c):
        column[i] = front.a[i * size + c]
    for i in range(c, size):
        column[i] = front.a[c * size + i]
    for k in range(applied, done):
        front.loops.subtract(column + done, _times_d(front, c, k), front.a + k * size + done, size - done)


cdef inline double _largest(Front* front, double* column, int done, int c, int r) noexcept nogil:
    cdef double largest = 0
    cdef int i
    for i in range(done, front.size):
        if i != c and i != r:
            largest = max(largest, fabs(column[i]))
    return largest


cdef inline bint _dominates(Front* front, double* column, int c, int done, double threshold) noexcept nogil:
    return fabs(column[c]) > threshold * _largest(front, column, done, c, c)


cdef inline int _partner(Front* front, double* column, int c, int done) noexcept nogil:
    """The ready row with the largest entry, or c if all are zero."""
    cdef double largest = 0
    cdef int i, partner = c
    for i in range(done, front.ready):
        if i != c and fabs(column[i]) > largest:
            largest, partner = fabs(column[i]), i
    return partner


cdef bint _pair_dominates(
    Front* front, double* u, double* v, int c, int r, int done, double threshold
) noexcept nogil:
    cdef double first = _largest(front, u, done, c, r), second = _largest(front, v, done, c, r)
    cdef double coupling = fabs(u[r]), determinant = fabs(u[c] * v[r] - u[r] * u[r])
    cdef double growth = max(fabs(v[r]) * first + coupling * second, coupling * first + fabs(u[c]) * second)
    return determinant > threshold * max(growth, coupling * coupling)


cdef void _swap(Front* front, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
    """Exchanges the rows and the columns p and q, for p <= q."""
    cdef double* a = front.a
    cdef Py_ssize_t i, size = front.size
    if p == q:
        return
    front.index[p], front.index[q] = front.index[q], front.index[p]
    a[p * size + p], a[q * size + q] = a[q * size + q], a[p * size + p]
    for i in range(p):
        a[i * size + p], a[i * size + q] = a[i * size + q], a[i * size + p]
    for i in range(p + 1, q):
        a[p * size + i], a[i * size + q] = a[i * size + q], a[p * size + i]
    for i in range(q + 1, size):
        a[p * size + i], a[q * size + i] = a[q * size + i], a[p * size + i]


cdef int _take_one(Front* front, int c, int k, double* u) noexcept nogil:
    cdef double* column = front.a + <Py_ssize_t>k * front.size
    cdef double inverse = 1 / u[c]
    cdef int i
    _swap(front, k, c)
    front.diagonal[k], front.beside[k], u[c] = u[c], 0, u[k]
    for i in range(k + 1, front.size):
        column[i] = u[i] * inverse
    return 1


cdef int _take_two(Front* front, int c, int r, int k, double* u, double* v) noexcept nogil:
    if r < c:
        c, r, u, v = r, c, v, u
    cdef double* first = front.a + <Py_ssize_t>k * front.size
    cdef double* second = first + front.size
    cdef double top = u[c], coupling = u[r] or v[c], bottom = v[r]
    cdef double inverse = 1 / (top * bottom - coupling * coupling)
    cdef int i
    _swap(front, k, c)
    u[c], v[c] = u[k], v[k]
    _swap(front, k + 1, r)
    u[r], v[r] = u[k + 1], v[k + 1]
    front.diagonal[k], front.diagonal[k + 1], front.beside[k], front.beside[k + 1] = top, bottom, coupling, 0
    first[k + 1] = 0
    for i in range(k + 2, front.size):
        first[i] = (u[i] * bottom - v[i] * coupling) * inverse
        second[i] = (v[i] * top - u[i] * coupling) * inverse
    return 2
