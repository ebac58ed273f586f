from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy
from numpy cimport (
    NPY_ARRAY_CARRAY_RO, NPY_INT32, NPY_INT64, NPY_INTP, PyArray_DATA, PyArray_FROMANY, PyArray_ISCARRAY_RO,
    PyArray_NBYTES, PyArray_TYPE, import_array, ndarray, npy_intp,
)

from .buffers cimport doubles, empty, floats, inner, intps, length, relock, subtract, unlock, zeros

import_array()


def max_abs(v):
    v = floats(v)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    # Magnitudes are ordered as their bits are, with NaN above infinity, and integers compare without a stall.
    cdef uint64_t bits, other, largest = 0, second = 0
    cdef double result
    state = unlock(size)
    for i in range(0, size, 2):
        memcpy(&bits, x + i, sizeof(double))
        memcpy(&other, x + min(i + 1, size - 1), sizeof(double))
        largest, second = max(largest, bits << 1), max(second, other << 1)
    relock(state)
    largest = max(largest, second) >> 1
    memcpy(&result, &largest, sizeof(double))
    return result


cdef double _dot(a, b) except? -1:
    a, b = floats(a), floats(b)
    cdef Py_ssize_t size = length(a)
    cdef double* x = doubles(a, size)
    cdef double* y = doubles(b, size)
    state = unlock(size)
    cdef double product = inner(x, y, size)
    relock(state)
    return product


def dot(a, b):
    return _dot(a, b)


def norm(v):
    return sqrt(_dot(v, v))


def all_finite(v):
    v = floats(v)
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef uint64_t bits, carried = 0
    state = unlock(size)
    for i in range(size):  # Only an exponent of all ones carries into the sign.
        memcpy(&bits, x + i, sizeof(double))
        carried |= (bits & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    relock(state)
    return carried >> 63 == 0


def same(ndarray a not None, ndarray b not None):
    if length(a) != length(b):
        return False
    cdef int kind = PyArray_TYPE(a)
    if kind == PyArray_TYPE(b) and (kind == NPY_INT32 or kind == NPY_INT64):
        if PyArray_ISCARRAY_RO(a) and PyArray_ISCARRAY_RO(b):
            return memcmp(PyArray_DATA(a), PyArray_DATA(b), PyArray_NBYTES(a)) == 0
    return bool((a == b).all())


def generic(Py_ssize_t size, Py_ssize_t first=0):
    result = empty(size)
    cdef double* out = doubles(result, size)
    cdef uint64_t bits
    cdef Py_ssize_t i
    for i in range(size):
        bits = <uint64_t>(first + i + 1) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
        out[i] = <int64_t>(bits ^ bits >> 31) / 9223372036854775808.0
    return result


def sum_into(places, values, Py_ssize_t size):
    places = PyArray_FROMANY(places, NPY_INTP, 1, 1, NPY_ARRAY_CARRAY_RO)
    values, sums = floats(values), zeros(size)
    cdef Py_ssize_t k, count = length(places)
    cdef npy_intp* place = intps(places, count)
    cdef double* value = doubles(values, count)
    cdef double* out = doubles(sums, size)
    for k in range(count):
        if not 0 <= place[k] < size:
            raise ValueError("a place lies outside the sums")
        out[place[k]] += value[k]
    return sums


def orthonormalize(v, list basis):
    cdef Py_ssize_t i, size = length(v)
    cdef double* x = doubles(v, size)
    cdef double* q
    cdef double share
    shares = []
    for vector in basis:
        q = doubles(vector, size)
        state = unlock(size)
        share = inner(q, x, size)
        subtract(x, share, q, size)
        relock(state)
        shares.append(share)
    share = sqrt(inner(x, x, size))
    if share:
        for i in range(size):
            x[i] /= share
    shares.append(share)
    return shares


def combine(start, list shares, list vectors):
    cdef Py_ssize_t k, size = length(start)
    if len(shares) != len(vectors):
        raise ValueError("each vector needs one share")
    total = empty(size)
    cdef double* x = doubles(total, size)
    memcpy(x, doubles(start, size), size * sizeof(double))
    for k in range(len(shares)):
        subtract(x, -<double>shares[k], doubles(vectors[k], size), size)
    return total
