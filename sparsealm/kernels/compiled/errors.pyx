from libc.math cimport INFINITY, fabs
from numpy cimport import_array

from .buffers cimport doubles, empty, floats, larger, length, relock, unlock

import_array()


def sum_abs(v):
    v = floats(v)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef double a = 0, b = 0, c = 0, d = 0  # The processor adds them side by side.
    state = unlock(size)
    for i in range(0, size - 3, 4):
        a, b, c, d = a + fabs(x[i]), b + fabs(x[i + 1]), c + fabs(x[i + 2]), d + fabs(x[i + 3])
    for i in range(size - size % 4, size):
        a += fabs(x[i])
    relock(state)
    return (a + b) + (c + d)


def excess(v, lower, upper):
    v, lower, upper = floats(v), floats(lower), floats(upper)
    cdef Py_ssize_t i, size = length(v)
    result = empty(size)
    cdef double* x = doubles(v, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef double* out = doubles(result, size)
    state = unlock(size)
    for i in range(size):
        out[i] = x[i] - (low[i] if x[i] < low[i] else high[i] if x[i] > high[i] else x[i])
    relock(state)
    return result


cdef inline double _room(double push, double x, double low, double high) noexcept nogil:
    cdef double distance = high - x if push > 0 else x - low
    return 0 if distance < 0 else distance


def room(push, v, lower, upper):
    push, v, lower, upper = floats(push), floats(v), floats(lower), floats(upper)
    cdef Py_ssize_t i, size = length(v)
    result = empty(size)
    cdef double* p = doubles(push, size)
    cdef double* x = doubles(v, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef double* out = doubles(result, size)
    state = unlock(size)
    for i in range(size):
        out[i] = _room(p[i], x[i], low[i], high[i])
    relock(state)
    return result


def box_error(gradient, v, lower, upper, double sign=1):
    gradient, v, lower, upper = floats(gradient), floats(v), floats(lower), floats(upper)
    cdef Py_ssize_t i, size = length(v)
    cdef double* g = doubles(gradient, size)
    cdef double* x = doubles(v, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef double slope, down, up, error = 0
    state = unlock(size)
    for i in range(size):
        # Both sides are tried, since a branch on the sign of a slope near zero cannot be predicted.
        slope, down, up = sign * g[i], x[i] - low[i], high[i] - x[i]
        down, up = 1 if down > 1 else down, 1 if up > 1 else up
        error = larger(larger(error, slope * (0 if down < 0 else down)), -slope * (0 if up < 0 else up))
    relock(state)
    return error


def largest_ratio(v, sizes, double floor=0):
    v, sizes = floats(v), floats(sizes)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef double* unit = doubles(sizes, size)
    cdef double largest = 0
    state = unlock(size)
    for i in range(size):
        largest = larger(largest, fabs(x[i]) / (floor + fabs(unit[i])))
    relock(state)
    return largest


def largest_change(new, old):
    new, old = floats(new), floats(old)
    cdef Py_ssize_t i, size = length(new)
    cdef double* a = doubles(new, size)
    cdef double* b = doubles(old, size)
    cdef double largest = 0
    state = unlock(size)
    for i in range(size):
        largest = larger(largest, fabs(a[i] - b[i]))
    relock(state)
    return largest


def relative_violation(v, lower, upper):
    v, lower, upper = floats(v), floats(lower), floats(upper)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef double* low = doubles(lower, size)
    cdef double* high = doubles(upper, size)
    cdef double nearest, largest = 0
    state = unlock(size)
    for i in range(size):
        nearest = low[i] if x[i] < low[i] else high[i] if x[i] > high[i] else x[i]
        largest = larger(largest, fabs(x[i] - nearest) / larger(1, fabs(nearest)))
    relock(state)
    return largest


cdef inline Py_ssize_t _stride(object v) except -1:
    """Zero for a single number, which then stands for every entry."""
    return length(v) != 1


def largest_share(v, sizes, least):
    v, sizes, least = floats(v), floats(sizes), floats(least)
    cdef Py_ssize_t i, size = length(v), stride = _stride(least)
    cdef double* x = doubles(v, size)
    cdef double* unit = doubles(sizes, size)
    cdef double* floor = doubles(least, size if stride else 1)
    cdef double largest = 0
    state = unlock(size)
    for i in range(size):
        largest = larger(largest, fabs(x[i]) / larger(fabs(unit[i]), floor[i * stride]))
    relock(state)
    return largest


def works(force, distance, most):
    force, distance, most = floats(force), floats(distance), floats(most)
    cdef Py_ssize_t i, size = length(force), stride = _stride(most)
    cdef double* f = doubles(force, size)
    cdef double* d = doubles(distance, size)
    cdef double* cap = doubles(most, size if stride else 1)
    cdef double work, largest = 0, total = 0
    state = unlock(size)
    for i in range(size):
        work = fabs(f[i]) * -larger(-d[i], -cap[i * stride])
        largest = larger(largest, work)
        total += work
    relock(state)
    return largest, total


def magnitudes(v, least):
    v, least = floats(v), floats(least)
    cdef Py_ssize_t i, size = length(v), stride = _stride(least)
    result = empty(size)
    cdef double* x = doubles(v, size)
    cdef double* floor = doubles(least, size if stride else 1)
    cdef double* out = doubles(result, size)
    state = unlock(size)
    for i in range(size):
        out[i] = larger(fabs(x[i]), floor[i * stride])
    relock(state)
    return result


def span(v):
    v = floats(v)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef double below = -INFINITY, above = -INFINITY
    state = unlock(size)
    for i in range(size):
        below, above = larger(below, -x[i]), larger(above, x[i])
    relock(state)
    return -below, above
