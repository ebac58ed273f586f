import numpy as np

from numpy cimport NPY_UINT8, import_array

from .buffers cimport _entries, bools, doubles, ints, length, relock, unlock
from .operations cimport AND, BENDS, IF_ELSE, MAX, MIN, OR, SUM, of_one, of_two

import_array()


cdef int _check_edges(int* head, int* tail, Py_ssize_t count, Py_ssize_t size) except -1:
    cdef Py_ssize_t e
    for e in range(count):
        if not 0 <= tail[e] < head[e] < size:
            raise ValueError("an edge must lead from a node to an earlier one")
    return 0


def upward(heads, tails, labels, rises):
    cdef Py_ssize_t e, count = length(heads), size = length(labels)
    cdef int* head = ints(heads, count)
    cdef int* tail = ints(tails, count)
    cdef unsigned char* rise = bools(rises, size)
    result = labels.astype(np.int32)
    cdef int* found = ints(result, size)
    _check_edges(head, tail, count, size)
    for e in range(count):
        if found[tail[e]] >= 0:
            found[head[e]] = max(found[head[e]], found[tail[e]] + rise[head[e]])
    return result


def downward(heads, tails, labels):
    cdef Py_ssize_t e, count = length(heads), size = length(labels)
    cdef int* head = ints(heads, count)
    cdef int* tail = ints(tails, count)
    result = labels.astype(np.int32)
    cdef int* found = ints(result, size)
    _check_edges(head, tail, count, size)
    for e in range(count - 1, -1, -1):
        found[tail[e]] = max(found[tail[e]], found[head[e]])
    return result


cdef inline double _of_list(int code, double* values, int* tail, int count, double* slope) noexcept nogil:
    cdef int k, best = 0, true = 0
    cdef double a, b
    for k in range(count):
        a, b = values[tail[k]], values[tail[best]]
        if b == b and not (a >= b if code == MIN else a <= b):
            best = k
        slope[k] = 0
        true += a != 0
    slope[best] = 1
    return true == count if code == AND else true > 0 if code == OR else values[tail[best]]


cdef inline bint _is_list(int code) noexcept nogil:
    return code == MIN or code == MAX or code == AND or code == OR


cdef unsigned char* _codes(codes) except NULL:
    return <unsigned char*>_entries(codes, NPY_UINT8, length(codes))


cdef class Operations:
    cdef object codes, starts, tails, weights, nodes

    def __cinit__(self, codes, starts, tails, weights, nodes):
        cdef Py_ssize_t k, e, node, count, size = length(codes), edges = length(tails)
        self.codes, self.starts, self.tails, self.weights = codes, starts, tails, weights
        self.nodes = nodes.astype(np.int32)
        cdef unsigned char* code = _codes(codes)
        cdef int* start = ints(self.starts, size + 1)
        cdef int* tail = ints(self.tails, edges)
        cdef int* chosen = ints(self.nodes, length(nodes))
        for k in range(length(nodes)):
            node = chosen[k]
            if not (0 <= node < size and 0 <= start[node] <= start[node + 1] <= edges):
                raise ValueError("a node lies outside the graph")
            count = start[node + 1] - start[node]
            if count < (0 if code[node] == SUM else 3 if code[node] == IF_ELSE else 1):
                raise ValueError("an operation lacks an operand")
            for e in range(start[node], start[node + 1]):
                if not 0 <= tail[e] < node:
                    raise ValueError("an edge must lead from a node to an earlier one")

    def run(self, values, slopes, bends):
        cdef Py_ssize_t k, size = length(self.codes), edges = length(self.tails), total = length(self.nodes)
        cdef unsigned char* codes = _codes(self.codes)
        cdef int* start = ints(self.starts, size + 1)
        cdef int* tail = ints(self.tails, edges)
        cdef int* nodes = ints(self.nodes, total)
        cdef double* weight = doubles(self.weights, edges)
        cdef double* v = doubles(values, size)
        cdef double* slope = doubles(slopes, edges)
        cdef double* bend = doubles(bends, BENDS * size)
        cdef Py_ssize_t node
        cdef int code, e, first, count
        cdef double value
        state = unlock(edges)
        for k in range(total):
            node = nodes[k]
            code, first, count = codes[node], start[node], start[node + 1] - start[node]
            if code == SUM:
                value = 0
                for e in range(first, first + count):
                    slope[e] = weight[e]
                    value += weight[e] * v[tail[e]]
            elif _is_list(code):
                value = _of_list(code, v, tail + first, count, slope + first)
            elif count == 1:
                value = of_one(code, v[tail[first]], slope + first, bend + BENDS * node)
            elif code == IF_ELSE:
                value = v[tail[first]]
                slope[first + 1], slope[first + 2] = value != 0, value == 0
                value = v[tail[first + 1 + (value == 0)]]
            else:
                value = of_two(code, v[tail[first]], v[tail[first + 1]], slope + first, bend + BENDS * node)
            v[node] = value
        relock(state)


cdef class ReverseSweep:
    cdef object heads, tails, places
    cdef Py_ssize_t size, slopes

    def __cinit__(self, heads, tails, places, Py_ssize_t size):
        cdef Py_ssize_t count = length(heads)
        _check_edges(ints(heads, count), ints(tails, count), count, size)
        if places.min(initial=0) < 0:
            raise ValueError("an edge lies outside the graph")
        self.heads, self.tails, self.places, self.size = heads, tails, places, size
        self.slopes = places.max(initial=-1) + 1

    def run(self, slopes, adjoints):
        cdef Py_ssize_t e, count = length(self.heads)
        cdef int* head = ints(self.heads, count)
        cdef int* tail = ints(self.tails, count)
        cdef int* place = ints(self.places, count)
        cdef double* slope = doubles(slopes, max(length(slopes), self.slopes))
        cdef double* adjoint = doubles(adjoints, self.size)
        state = unlock(count)
        for e in range(count - 1, -1, -1):
            adjoint[tail[e]] += adjoint[head[e]] * slope[place[e]]
        relock(state)
