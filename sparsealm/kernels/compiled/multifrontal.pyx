"""Multifrontal LDL' (Duff and Reid, 1983), with threshold pivoting.

Each supernode sums its columns of the matrix and what its children left over into a dense front, eliminates
what it can, and leaves the rest on a stack. A column that finds no pivot is left over too, for the parent.
"""

cimport cython
from libc.math cimport isfinite
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset
from numpy cimport import_array

import numpy as np

from .buffers cimport doubles, empty, floats, inner, int_zeros, ints, subtract, zeros
from .dense cimport SLACK, Loops, loops_up_to
from .fronts cimport Front, eliminate
from .graphs cimport NONE
from .growing cimport Growing, reserve
from .supernodes cimport Supernodes
from .watch cimport Watch, stops

from .graphs import permute

import_array()

cdef enum:
    BROKE_DOWN = -1
    NO_MEMORY = -2
    DELAYS = 50  # Columns that a front may leave to its parent, beyond as many as it has rows of its own.
    GATHERED = 1000  # The most that all children together may leave to a front; a dense row has many.
    SHORTEST = 24  # The length from which a loop in wider vectors repays its call.
    SMALL = 64  # The order up to which a front is cleared in one piece.


cdef struct Record:
    # A factorized front. Each column is stored as two entries of D's inverse, then L below the diagonal.
    int size, pivots
    Py_ssize_t indices, values, leftover  # Where they begin in the stores of its part.


cdef struct Part:
    # What one thread works with.
    Growing indices, values, stack, front, scratch
    int* place  # Of each variable in the front at hand.
    double* updates  # From the forward solve, to variables of other parts. All zero between solves.


@cython.final
cdef class Multifrontal:
    """`owners` gives each supernode's part. All parts but the last may run side by side, without the GIL."""

    cdef Supernodes tree
    cdef object arrays
    cdef int* owner
    cdef int* order
    cdef int* children  # For each supernode their number, the last of them, and the sibling before it.
    cdef int* child
    cdef int* sibling
    cdef int* a_start  # The permuted matrix, by columns.
    cdef int* a_row
    cdef int* a_source
    cdef const Loops* loops
    cdef double* x
    cdef Record* records
    cdef Part* parts
    cdef int last
    cdef double threshold

    def __init__(self, indptr, cols, Supernodes tree not None, owners, int parts, double threshold, check):
        self.tree, self.owner, self.order = tree, ints(owners, tree.count), ints(tree.order, tree.n)
        self.arrays, self.threshold = [owners, zeros(tree.n), int_zeros(tree.count)], threshold
        self.x, self.children = doubles(self.arrays[1], tree.n), ints(self.arrays[2], tree.count)
        links, self.loops = np.full(2 * tree.count, NONE, np.int32), loops_up_to(SLACK)
        self.child = ints(links, 2 * tree.count)
        self.sibling = self.child + tree.count
        starts, rows, sources = permute(indptr, cols, tree.order, False, check)
        self.arrays += links, starts, rows, sources
        self.a_start, self.a_row = ints(starts, tree.n + 1), ints(rows, tree.given)
        self.a_source = ints(sources, tree.given)
        tree.spots = None
        self.records = <Record*>calloc(tree.count + 1, sizeof(Record))
        self.parts = <Part*>calloc(parts, sizeof(Part))
        if not (self.records and self.parts):
            raise MemoryError
        self.last = parts - 1
        cdef int k
        for k in range(tree.count):
            if tree.parent[k] != NONE:
                self.children[tree.parent[k]] += 1
                self.sibling[k], self.child[tree.parent[k]] = self.child[tree.parent[k]], k
        for k in range(parts):
            places, updates = int_zeros(2 * <Py_ssize_t>tree.n), zeros(tree.n)
            self.arrays += places, updates
            self.parts[k].place = ints(places, 2 * <Py_ssize_t>tree.n)
            self.parts[k].updates = doubles(updates, tree.n)
        self.parts[0].updates = self.parts[self.last].updates = self.x  # These two meet no other writer.

    def __dealloc__(self):
        cdef int k
        if self.parts:
            for k in range(self.last + 1):
                free(self.parts[k].indices.data)
                free(self.parts[k].values.data)
                free(self.parts[k].stack.data)
                free(self.parts[k].front.data)
                free(self.parts[k].scratch.data)
        free(self.parts)
        free(self.records)

    def factorize(self, values, check, int part):
        """Returns the part's number of negative eigenvalues, or None if it broke down."""
        values = floats(values)
        cdef double* a = doubles(values, self.tree.given)
        cdef int negative
        cdef Watch watch = Watch(check)
        with nogil:
            negative = self._factorize(a, part, watch)
        watch.finish()
        if negative == NO_MEMORY:
            raise MemoryError
        return None if negative == BROKE_DOWN else negative

    cdef int _factorize(self, double* a, int k, Watch watch) noexcept nogil:
        cdef Part* part = self.parts + k
        cdef Record* record
        cdef Front front
        cdef Py_ssize_t size, rest, indices = 0, values = 0, stack = 0
        cdef int s, child, found, negative = 0
        front.loops = self.loops
        for s in range(self.tree.count):
            if self.owner[s] != k:
                continue
            if not self._open(s, part, indices, &front):
                return NO_MEMORY
            self._assemble(s, part, a, &front, watch)
            child = self.child[s]
            while child != NONE:
                self._extend(child, part, &front, watch)
                if self.owner[child] == k:
                    stack = min(stack, self.records[child].leftover)
                child = self.sibling[child]
            record = self.records + s
            record.pivots = self._eliminate(s, &front, watch)
            if record.pivots == BROKE_DOWN or watch.stopped:
                return BROKE_DOWN
            record.size, record.indices, record.values, record.leftover = front.size, indices, values, stack
            size, rest = front.size, front.size - record.pivots
            indices += size
            values += _triangle(size) - _triangle(rest) + record.pivots
            stack += _triangle(rest)
            if not reserve(&part.values, values * sizeof(double)):
                return NO_MEMORY
            if not reserve(&part.stack, stack * sizeof(double)):
                return NO_MEMORY
            found = _store(&front, record, part, watch)
            if found == BROKE_DOWN or (rest and self.tree.parent[s] == NONE):
                return BROKE_DOWN
            negative += found
        return negative

    cdef inline int _eliminate(self, int s, Front* front, Watch watch) noexcept nogil:
        """Delays that pile up would make the fronts above dense, so then any pivot but zero must do."""
        cdef int own = self.tree.first[s + 1] - self.tree.first[s]
        cdef int allowed = DELAYS + own + front.size - front.ready
        if self.tree.parent[s] != NONE:
            allowed = min(allowed, GATHERED // self.children[self.tree.parent[s]])
        cdef int pivots = eliminate(front, 0, self.threshold, watch)
        if front.ready - pivots > allowed:
            pivots = eliminate(front, pivots, 0, watch)
        return BROKE_DOWN if front.ready - pivots > allowed else pivots

    cdef inline int* _rows(self, int s) noexcept nogil:
        return <int*>self.parts[self.owner[s]].indices.data + self.records[s].indices

    cdef inline int _delayed(self, int s) noexcept nogil:
        cdef int below = self.tree.below_start[s + 1] - self.tree.below_start[s]
        return self.records[s].size - self.records[s].pivots - below

    cdef bint _open(self, int s, Part* part, Py_ssize_t indices, Front* front) noexcept nogil:
        """Lists the front's variables: those that its children delayed, its own, and those below."""
        cdef int* delayed
        cdef int j, count = 0, child = self.child[s]
        cdef int below = self.tree.below_start[s + 1] - self.tree.below_start[s]
        front.ready = self.tree.first[s + 1] - self.tree.first[s]
        while child != NONE:
            front.ready += self._delayed(child)
            child = self.sibling[child]
        cdef Py_ssize_t size = front.ready + below
        if not (
            reserve(&part.indices, (indices + size) * sizeof(int))
            and reserve(&part.front, (size * size + SLACK) * sizeof(double))
            and reserve(&part.scratch, 4 * size * sizeof(double))
        ):
            return False
        front.size, front.a, front.index = size, <double*>part.front.data, <int*>part.indices.data + indices
        front.diagonal = <double*>part.scratch.data
        front.beside, front.scratch = front.diagonal + size, front.diagonal + 2 * size
        child = self.child[s]
        while child != NONE:
            delayed = self._rows(child) + self.records[child].pivots
            memcpy(front.index + count, delayed, self._delayed(child) * sizeof(int))
            count += self._delayed(child)
            child = self.sibling[child]
        for j in range(count, front.ready):
            front.index[j] = self.tree.first[s] + j - count
        memcpy(front.index + front.ready, self.tree.below + self.tree.below_start[s], below * sizeof(int))
        for j in range(size):
            part.place[front.index[j]] = j
        return True

    cdef void _assemble(self, int s, Part* part, double* a, Front* front, Watch watch) noexcept nogil:
        cdef Py_ssize_t j, p, size = front.size
        cdef double* column
        if size <= SMALL:
            memset(front.a, 0, size * size * sizeof(double))
        else:
            for j in range(size):
                if stops(watch, size - j):
                    return
                memset(front.a + j * size + j, 0, (size - j) * sizeof(double))
        for j in range(self.tree.first[s], self.tree.first[s + 1]):
            column = front.a + part.place[j] * size
            for p in range(self.a_start[j], self.a_start[j + 1]):
                column[part.place[self.a_row[p]]] = a[self.a_source[p]]

    cdef void _extend(self, int child, Part* part, Front* front, Watch watch) noexcept nogil:
        """Adds what a child left over. Its rows keep their order in the parent."""
        cdef Record* record = self.records + child
        cdef Py_ssize_t i, j, rest = record.size - record.pivots
        cdef int* rows = self._rows(child) + record.pivots
        cdef int* place = part.place + self.tree.n
        cdef double* leftover = <double*>self.parts[self.owner[child]].stack.data + record.leftover
        cdef double* column
        for i in range(rest):
            place[i] = part.place[rows[i]]
        for j in range(rest):
            if stops(watch, rest - j):
                return
            column = front.a + <Py_ssize_t>place[j] * front.size
            for i in range(j, rest):
                column[place[i]] += leftover[i]
            leftover += rest - j - 1

    def load(self, rhs):
        """Begins a solve. `forward` and `backward` for each part follow, and then `unload`."""
        rhs = floats(rhs)
        cdef double* b = doubles(rhs, self.tree.n)
        cdef int k
        for k in range(self.tree.n):
            self.x[k] = b[self.order[k]]

    def unload(self):
        solution = empty(self.tree.n)
        cdef double* out = doubles(solution, self.tree.n)
        cdef int k
        for k in range(self.tree.n):
            out[self.order[k]] = self.x[k]
        return solution

    def forward(self, int part):
        """Solves with L and D."""
        cdef int s, k
        with nogil:
            if part == self.last:
                for k in range(1, self.last):
                    subtract(self.x, -1, self.parts[k].updates, self.tree.n)
                    memset(self.parts[k].updates, 0, self.tree.n * sizeof(double))
            for s in range(self.tree.count):
                if self.owner[s] == part:
                    self._forward(self.records + s, self.parts + part)

    def backward(self, int part):
        """Solves with L', from the last part down."""
        cdef int s
        with nogil:
            for s in reversed(range(self.tree.count)):
                if self.owner[s] == part:
                    self._backward(self.records + s, self.parts + part)

    cdef inline void _forward(self, Record* record, Part* part) noexcept nogil:
        cdef int* index = <int*>part.indices.data + record.indices
        cdef double* column = <double*>part.values.data + record.values
        cdef double* t = <double*>part.scratch.data
        cdef double carried = 0
        cdef int k, height
        for k in range(record.size):
            t[k] = part.updates[index[k]]
        if part.updates != self.x:
            for k in range(record.pivots):
                t[k] += self.x[index[k]]
                part.updates[index[k]] = 0
        for k in range(record.pivots):
            height = record.size - k - 1
            if height >= SHORTEST:
                self.loops.subtract(t + k + 1, t[k], column + 2, height)
            else:
                subtract(t + k + 1, t[k], column + 2, height)
            self.x[index[k]] = carried + column[0] * t[k] + (column[1] * t[k + 1] if column[1] else 0)
            carried = column[1] * t[k]
            column += height + 2
        for k in range(record.pivots, record.size):
            part.updates[index[k]] = t[k]

    cdef inline void _backward(self, Record* record, Part* part) noexcept nogil:
        cdef int* index = <int*>part.indices.data + record.indices
        cdef double* column = <double*>part.values.data + record.values
        cdef double* t = <double*>part.scratch.data
        cdef int k, height
        column += _triangle(record.size) - _triangle(record.size - record.pivots) + record.pivots
        for k in range(record.size):
            t[k] = self.x[index[k]]
        for k in reversed(range(record.pivots)):
            height = record.size - k - 1
            column -= height + 2
            if height >= SHORTEST:
                self.loops.backward(column + 1, height + 1, 1, t + k)
            else:
                t[k] -= inner(column + 2, t + k + 1, height)
            self.x[index[k]] = t[k]


cdef inline Py_ssize_t _triangle(Py_ssize_t size) noexcept nogil:
    return size * (size + 1) // 2


cdef int _store(Front* front, Record* record, Part* part, Watch watch) noexcept nogil:
    """Packs the factors and what is left over. Returns the number of D's negative eigenvalues."""
    cdef double* out = <double*>part.values.data + record.values
    cdef double* d = front.diagonal
    cdef double pivot = 1
    cdef Py_ssize_t k, size = front.size
    cdef int negative = 0
    for k in range(record.pivots):
        if front.beside[k]:
            pivot = d[k] * d[k + 1] - front.beside[k] * front.beside[k]
            out[0], out[1] = d[k + 1] / pivot, -front.beside[k] / pivot
            negative += 1 if pivot < 0 else 2 * (d[k] < 0)
        elif k and front.beside[k - 1]:
            out[0], out[1] = d[k - 1] / pivot, 0
        else:
            pivot = d[k]
            out[0], out[1] = 1 / pivot, 0
            negative += pivot < 0
        if pivot == 0 or not isfinite(pivot) or stops(watch, size - k):
            return BROKE_DOWN
        memcpy(out + 2, front.a + k * size + k + 1, (size - k - 1) * sizeof(double))
        out += size - k + 1
    out = <double*>part.stack.data + record.leftover
    for k in range(record.pivots, size):
        if stops(watch, size - k):
            return BROKE_DOWN
        memcpy(out, front.a + k * size + k, (size - k) * sizeof(double))
        out += size - k
    return negative
