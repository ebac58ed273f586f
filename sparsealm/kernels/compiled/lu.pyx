"""Sparse LU with threshold pivoting, column by column (Gilbert and Peierls, 1988).

A column of the factors solves a triangular system with those before it, in time proportional to its
arithmetic. That suits the very sparse factors of flowsheets and circuits.
"""

cimport cython
from libc.math cimport fabs, isfinite
from libc.stdlib cimport free
from numpy cimport import_array, npy_intp

import numpy as np

from .buffers cimport doubles, empty, floats, int_zeros, ints, intps, length, relock, unlock, zeros
from .graphs cimport NONE
from .growing cimport Growing, reserve
from .watch cimport Watch, stops

import_array()

cdef double THRESHOLD = 0.1  # The least share of its column that a pivot must have, as in UMFPACK.

cdef enum:
    DONE, SINGULAR, TOO_DEAR, NO_MEMORY

OUTCOMES = DONE, SINGULAR, TOO_DEAR


@cython.final
cdef class SparseLU:
    """For the matrices of one pattern, given by compressed rows, whose columns are taken in `order`."""

    cdef object arrays
    cdef int n, given
    cdef int* order
    cdef int* row_start
    cdef int* a_start  # The matrix by columns, in order.
    cdef int* a_row
    cdef int* a_source
    cdef int* step  # At which each row became a pivot.
    cdef int* pivot_row
    cdef int* seen  # The last step whose search reached each row.
    cdef int* reached
    cdef npy_intp* start  # Of each column: U's entries, by their rows in the matrix, and then L's.
    cdef npy_intp* middle
    cdef npy_intp* searched  # The end of those of L's that a search must follow.
    cdef npy_intp* resume  # For each depth of a search.
    cdef double* inverse  # Of the pivots.
    cdef double* work
    cdef Growing rows, values

    def __init__(self, indptr, cols, order):
        cdef int i, p, k, n = length(order)
        self.n, self.order, self.row_start = n, ints(order, n), ints(indptr, n + 1)
        self.given = self.row_start[n]
        cdef int* col = ints(cols, self.given)
        starts, entries = int_zeros(n + 1), int_zeros(2 * <npy_intp>self.given)
        marks = int_zeros(4 * <npy_intp>n)
        places, numbers = np.zeros(4 * <npy_intp>n + 1, np.intp), zeros(2 * <npy_intp>n)
        self.arrays = order, indptr, starts, entries, marks, places, numbers
        self.a_start, self.a_row = ints(starts, n + 1), ints(entries, length(entries))
        self.a_source, self.step = self.a_row + self.given, ints(marks, length(marks))
        self.pivot_row = self.step + n
        self.seen = self.pivot_row + n
        self.reached = self.seen + n
        self.middle = intps(places, length(places))
        self.searched = self.middle + n
        self.resume = self.searched + n
        self.start = self.resume + n
        self.inverse = doubles(numbers, length(numbers))
        self.work = self.inverse + n
        cdef int* rank = self.seen
        for k in range(n):
            rank[self.order[k]] = k
        for p in range(self.given):
            self.a_start[rank[col[p]]] += 1
        for k in range(n):
            self.a_start[k + 1] += self.a_start[k]
        for i in range(n):
            for p in range(self.row_start[i], self.row_start[i + 1]):
                k = rank[col[p]]
                self.a_start[k] -= 1
                self.a_row[self.a_start[k]], self.a_source[self.a_start[k]] = i, p

    def __dealloc__(self):
        free(self.rows.data)
        free(self.values.data)

    def factorize(self, values, double budget, check):
        """Returns one of OUTCOMES. It gives up after visiting `budget` entries. Only DONE allows a solve."""
        values = floats(values)
        cdef double* a = doubles(values, self.given)
        cdef Watch watch = Watch(check)
        state = unlock(self.given)
        cdef int outcome = self._factorize(a, budget, watch)
        relock(state)
        watch.finish()
        if outcome == NO_MEMORY:
            raise MemoryError
        return outcome

    cdef int _factorize(self, double* a, double budget, Watch watch) noexcept nogil:
        cdef double* work = self.work
        cdef double* value
        cdef int* row
        cdef int i, j, k, q, top, pivot
        cdef npy_intp p, end, visits
        cdef double share
        for i in range(self.n):
            self.step[i], self.seen[i], work[i] = NONE, NONE, 0
        for k in range(self.n):
            top = self._reach(k)
            end, visits = self.start[k] + self.n - top, self.n - top
            if not (reserve(&self.rows, end * sizeof(int)) and reserve(&self.values, end * sizeof(double))):
                return NO_MEMORY
            row, value, end = <int*>self.rows.data, <double*>self.values.data, self.start[k]
            for p in range(self.a_start[k], self.a_start[k + 1]):
                work[self.a_row[p]] = a[self.a_source[p]]
            for q in range(top, self.n):
                i = self.reached[q]
                j, share = self.step[i], work[i]
                if j != NONE:
                    row[end], value[end], work[i] = i, share, 0
                    end, visits = end + 1, visits + self.start[j + 1] - self.middle[j]
                    for p in range(self.middle[j], self.start[j + 1]):
                        work[row[p]] -= value[p] * share
            self.middle[k], pivot = end, self._choose(top)
            if pivot == NONE:
                return SINGULAR
            self.step[pivot], self.pivot_row[k], self.inverse[k], work[pivot] = k, pivot, 1 / work[pivot], 0
            for q in range(top, self.n):
                i = self.reached[q]
                if self.step[i] == NONE:
                    row[end], value[end], work[i] = i, work[i] * self.inverse[k], 0
                    end += 1
            self.start[k + 1] = self.searched[k] = end
            self._prune(k)
            budget -= visits
            if budget < 0 or stops(watch, visits):
                return TOO_DEAR
        return DONE

    cdef int _reach(self, int k) noexcept nogil:
        """Lists the rows of column k, each before those that it updates, at the end of `reached`.

        The path of the depth-first search lies at its beginning. Returns where the list begins.
        """
        cdef int* row = <int*>self.rows.data
        cdef int* path = self.reached
        cdef int q, i, j, depth, top = self.n
        cdef npy_intp p, end
        for q in range(self.a_start[k], self.a_start[k + 1]):
            if self.seen[self.a_row[q]] == k:
                continue
            depth, path[0] = 0, self.a_row[q]
            while depth >= 0:
                i, p, end = path[depth], 0, 0
                j = self.step[i]
                if j != NONE:
                    p, end = self.resume[depth] if self.seen[i] == k else self.middle[j], self.searched[j]
                self.seen[i] = k
                while p < end and self.seen[row[p]] == k:
                    p += 1
                if p < end:
                    self.resume[depth], depth = p + 1, depth + 1
                    path[depth] = row[p]
                else:
                    top, depth = top - 1, depth - 1
                    self.reached[top] = i
        return top

    cdef int _choose(self, int top) noexcept nogil:
        """The largest entry, unless one that is large enough lies in a row of less than half the length."""
        cdef int q, i, size, largest = NONE, shortest = NONE, least = self.n + 1
        cdef double most = 0
        for q in range(top, self.n):
            i = self.reached[q]
            if self.step[i] == NONE and not fabs(self.work[i]) <= most:
                largest, most = i, fabs(self.work[i])
                if not isfinite(most):
                    return NONE
        if largest == NONE:
            return NONE
        for q in range(top, self.n):
            i = self.reached[q]
            size = self.row_start[i + 1] - self.row_start[i]
            if self.step[i] == NONE and size < least and fabs(self.work[i]) > THRESHOLD * most:
                shortest, least = i, size
        size = self.row_start[largest + 1] - self.row_start[largest]
        return shortest if least < size - least else largest

    cdef void _prune(self, int k) noexcept nogil:
        """A column that holds row k's pivot, and updated column k, leads to its later rows through that.

        So searches need follow only its earlier ones (Eisenstat and Liu, 1993).
        """
        cdef int* row = <int*>self.rows.data
        cdef double* value = <double*>self.values.data
        cdef npy_intp p, q, kept
        cdef int j
        for q in range(self.start[k], self.middle[k]):
            j = self.step[row[q]]
            p = kept = self.middle[j]
            if self.searched[j] < self.start[j + 1]:
                continue
            while p < self.start[j + 1] and row[p] != self.pivot_row[k]:
                p += 1
            if p == self.start[j + 1]:
                continue
            for p in range(self.middle[j], self.start[j + 1]):
                if self.step[row[p]] != NONE:
                    row[p], row[kept], value[p], value[kept] = row[kept], row[p], value[kept], value[p]
                    kept += 1
            self.searched[j] = kept

    def solve(self, rhs, bint transposed):
        rhs, solution = floats(rhs), empty(self.n)
        cdef double* b = doubles(rhs, self.n)
        cdef double* out = doubles(solution, self.n)
        state = unlock(self.start[self.n])
        if transposed:
            self._solve_transposed(b, out)
        else:
            self._solve(b, out)
        relock(state)
        return solution

    cdef void _solve(self, double* b, double* out) noexcept nogil:
        cdef int* row = <int*>self.rows.data
        cdef double* value = <double*>self.values.data
        cdef double* x = self.work
        cdef npy_intp k, p
        cdef double share
        for k in range(self.n):
            x[k] = b[k]
        for k in range(self.n):
            share = x[self.pivot_row[k]]
            for p in range(self.middle[k], self.start[k + 1]):
                x[row[p]] -= value[p] * share
        for k in reversed(range(self.n)):
            share = out[self.order[k]] = x[self.pivot_row[k]] * self.inverse[k]
            for p in range(self.start[k], self.middle[k]):
                x[row[p]] -= value[p] * share

    cdef void _solve_transposed(self, double* b, double* y) noexcept nogil:
        cdef int* row = <int*>self.rows.data
        cdef double* value = <double*>self.values.data
        cdef npy_intp k, p
        cdef double share
        for k in range(self.n):
            share = b[self.order[k]]
            for p in range(self.start[k], self.middle[k]):
                share -= value[p] * y[row[p]]
            y[self.pivot_row[k]] = share * self.inverse[k]
        for k in reversed(range(self.n)):
            share = y[self.pivot_row[k]]
            for p in range(self.middle[k], self.start[k + 1]):
                share -= value[p] * y[row[p]]
            y[self.pivot_row[k]] = share
