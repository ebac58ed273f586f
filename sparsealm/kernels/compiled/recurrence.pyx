import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.stdlib cimport free, qsort
from libc.string cimport memcpy
from numpy cimport import_array

from .buffers cimport doubles, empty, int_zeros, ints, length, relock, unlock, zeros
from .growing cimport Growing, reserve

import_array()

cdef enum:
    SHORT = 24  # Entries up to which sorting by insertion is the fastest.
    CROWDED = 16  # A row that fills more than one in so many of its columns is sorted by a pass over them.
    BETWEEN_SIGNALS = 1 << 22  # Products.


cdef object _narrow(indices):
    return indices.astype(np.int32, copy=False)


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef inline void _sort(int* cols, Py_ssize_t size, int* marks, int mark) noexcept nogil:
    """The columns are those that have this mark."""
    cdef Py_ssize_t i, j
    cdef int col, least = INT_MAX, most = -1
    cdef bint in_order = True
    if size <= SHORT:
        for i in range(1, size):
            col, j = cols[i], i
            while j and cols[j - 1] > col:
                cols[j] = cols[j - 1]
                j -= 1
            cols[j] = col
        return
    for i in range(size):
        in_order &= cols[i] > most
        least, most = min(least, cols[i]), max(most, cols[i])
    if in_order:
        return
    if most - least > CROWDED * size:
        qsort(cols, size, sizeof(int), _compare)
        return
    i = 0
    for col in range(least, most + 1):
        cols[i] = col
        i += marks[col] == mark


cdef class Recurrence:
    cdef readonly object indptr, cols
    cdef object starts, terms, caps  # A term is its source and its pick; a new row's terms lie together.
    cdef Py_ssize_t given, count, width, factors

    def __cinit__(
        self, indptr, cols, Py_ssize_t width, Py_ssize_t count, targets, sources, picks, caps, Py_ssize_t limit
    ):
        self.given, self.count, self.width = length(indptr) - 1, count, width
        if max(self.given + count, width, length(targets)) >= INT_MAX:
            raise MemoryError
        self.caps = np.full(count, INT_MAX, np.int32) if caps is None else caps.astype(np.int32)
        self._gather_terms(_narrow(targets), _narrow(sources), _narrow(picks))
        self.indptr = np.empty(self.given + count + 1, np.int32)
        self.indptr[: self.given + 1] = indptr
        cdef Growing store = Growing(NULL, 0)
        try:
            used = self._find_pattern(&store, cols, limit)
            self.cols = np.empty(used, np.int32)
            memcpy(ints(self.cols, used), store.data, used * sizeof(int))
        finally:
            free(store.data)
        self.indptr.flags.writeable = self.cols.flags.writeable = False

    cdef int _gather_terms(self, targets, sources, picks) except -1:
        cdef Py_ssize_t k, row, place, size = length(targets), given = self.given, count = self.count
        cdef int* target = ints(targets, size)
        cdef int* source = ints(sources, size)
        cdef int* pick = ints(picks, size)
        self.starts, self.terms = int_zeros(count + 2), np.empty(2 * size, np.int32)
        cdef int* start = ints(self.starts, count + 2)
        cdef int* term = ints(self.terms, 2 * size)
        for k in range(size):
            if not (0 <= source[k] < target[k] and 0 <= target[k] - given < count and pick[k] >= 0):
                raise ValueError("a term must add an earlier row to a new one")
            start[target[k] - given + 2] += 1
            self.factors = max(self.factors, <Py_ssize_t>pick[k] + 1)
        for row in range(count):
            start[row + 2] += start[row + 1]
        for k in range(size):
            place = start[target[k] - given + 1]
            start[target[k] - given + 1] += 1
            term[2 * place], term[2 * place + 1] = source[k], pick[k]
        return 0

    cdef Py_ssize_t _find_pattern(self, Growing* store, given_cols, Py_ssize_t limit) except -1:
        cdef Py_ssize_t row, k, j, begin, end, work = 0, given = self.given, used = length(given_cols)
        cdef int* pointer = ints(self.indptr, given + self.count + 1)
        cdef int* start = ints(self.starts, self.count + 2)
        cdef int* term = ints(self.terms, length(self.terms))
        cdef int* cap = ints(self.caps, self.count)
        cdef int* cols = ints(given_cols, pointer[given])
        marked = int_zeros(self.width)
        cdef int* marks = ints(marked, self.width)
        cdef int col, mark
        for row in range(given):
            if not 0 <= pointer[row] <= pointer[row + 1] <= used:
                raise ValueError("the given rows overlap")
        for j in range(used):
            if not 0 <= cols[j] < self.width:
                raise ValueError("a given column lies outside the rows")
        if not reserve(store, used * sizeof(int)):
            raise MemoryError
        memcpy(store.data, cols, used * sizeof(int))
        for row in range(self.count):
            if not reserve(store, (used + self.width) * sizeof(int)):
                raise MemoryError
            cols, mark = <int*>store.data, row + 1
            for k in range(start[row], start[row + 1]):
                begin, end = pointer[term[2 * k]], pointer[term[2 * k] + 1]
                work += end - begin
                for j in range(begin, end):
                    col = cols[j]
                    if col > cap[row]:
                        break
                    if marks[col] != mark:
                        marks[col], cols[used] = mark, col
                        used += 1
            if used - pointer[given] > limit or used >= INT_MAX:
                raise MemoryError
            begin, pointer[given + row + 1] = pointer[given + row], used
            _sort(cols + begin, used - begin, marks, mark)
            if work > BETWEEN_SIGNALS:
                work = PyErr_CheckSignals()
        return used

    def run(self, factors, given):
        cdef Py_ssize_t row, k, j, first, last, source, size = length(self.cols)
        cdef int* pointer = ints(self.indptr, self.given + self.count + 1)
        cdef int* cols = ints(self.cols, size)
        cdef int* start = ints(self.starts, self.count + 2)
        cdef int* term = ints(self.terms, length(self.terms))
        cdef int* caps = ints(self.caps, self.count)
        cdef double* factor = doubles(factors, max(length(factors), self.factors))
        result, scratch = empty(size), zeros(self.width)
        cdef double* value = doubles(result, size)
        cdef double* sums = doubles(scratch, self.width)
        cdef double weight
        cdef int cap
        memcpy(value, doubles(given, pointer[self.given]), pointer[self.given] * sizeof(double))
        state = unlock(size)
        for row in range(self.count):
            first, last, k = pointer[self.given + row], pointer[self.given + row + 1], start[row]
            if start[row + 1] == k + 1:
                source, weight = pointer[term[2 * k]] - first, factor[term[2 * k + 1]]
                for j in range(first, last):
                    value[j] = weight * value[source + j]
                continue
            cap = caps[row]
            for k in range(start[row], start[row + 1]):
                source, weight = term[2 * k], factor[term[2 * k + 1]]
                for j in range(pointer[source], pointer[source + 1]):
                    if cols[j] > cap:
                        break
                    sums[cols[j]] += weight * value[j]
            for j in range(first, last):
                value[j], sums[cols[j]] = sums[cols[j]], 0
        relock(state)
        return result
