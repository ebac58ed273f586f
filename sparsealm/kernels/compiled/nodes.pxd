cimport cython
from libc.string cimport memcpy

from .growing cimport Growing


cdef struct Node:
    int code
    int operands[2]  # Earlier nodes, or the bits of a constant.


@cython.final
cdef class Nodes:
    cdef Growing _store
    cdef Node* nodes  # They move when one is added.
    cdef readonly int size, inputs, zero, one
    cdef int* _table
    cdef size_t _mask

    cdef int _grow(self) except -1
    cdef int _find(self, int code, int left, int right) except -1
    cdef int constant(self, double value) except -1
    cdef int binary(self, int code, int a, int b) except -1
    cdef int unary(self, int code, int a) except -1
    cdef int negated(self, int a) except -1
    cdef int guarded(self, int condition, int a) except -1
    cdef int times(self, int a, int b) except -1
    cdef int plus(self, int a, int b) except -1
    cdef int derived(self, int code, int a, int b) except -1
    cdef int _sum(self, const int* node, const int* tail, const double* weight, int count) except -1
    cdef int* checked(self, object nodes) except NULL


cdef inline double value_of(const Node* constant) noexcept nogil:
    cdef double value
    memcpy(&value, constant.operands, sizeof(double))
    return value
