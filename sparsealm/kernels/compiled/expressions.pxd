from libc.string cimport memcpy

from .growing cimport Growing


cdef struct Node:
    int kind
    int operands[2]  # Earlier nodes, or the bits of a constant.


cdef class Graph:
    cdef Growing _store
    cdef Node* nodes  # They move when one is added.
    cdef readonly int size, inputs, zero, one
    cdef int* _table
    cdef size_t _mask

    cdef int _grow(self) except -1
    cdef int _find(self, int kind, int left, int right) except -1
    cdef int constant(self, double value) except -1
    cdef int binary(self, int kind, int a, int b) except -1
    cdef int unary(self, int kind, int a) except -1
    cdef int negated(self, int a) except -1
    cdef int guarded(self, int condition, int a) except -1
    cdef int times(self, int a, int b) except -1
    cdef int plus(self, int a, int b) except -1
    cdef int* checked(self, object nodes) except NULL


cdef inline double value_of(const Node* constant) noexcept nogil:
    cdef double value
    memcpy(&value, constant.operands, sizeof(double))
    return value
