"""The graph of a symmetric matrix, and the exact size of its factor under an ordering."""

from numpy cimport import_array

from .buffers cimport int_zeros, ints, length, relock, unlock
from .watch cimport Watch, stops

import_array()

ROLES = ORDERED, WAITING, IGNORED, FIRST


cdef class Graph:
    """The neighbours of each node, from the compressed rows of a lower triangle."""

    def __init__(self, indptr, cols, check):
        cdef int i, j, p, n = length(indptr) - 1
        cdef int* row = ints(indptr, n + 1)
        cdef int* col = ints(cols, row[n])
        if 2 * <Py_ssize_t>row[n] != <int>(2 * <Py_ssize_t>row[n]):
            raise MemoryError("the KKT matrix has more entries than 32-bit indices can count")
        self.size, self.starts = n, int_zeros(n + 1)
        cdef int* start = ints(self.starts, n + 1)
        cdef Watch watch = Watch(check)
        for i in range(n):
            if stops(watch, row[i + 1] - row[i]):
                watch.finish()
            for p in range(row[i], row[i + 1]):
                if col[p] != i:
                    start[i] += 1
                    start[col[p]] += 1
        for i in range(n):
            start[i + 1] += start[i]
        self.neighbours = int_zeros(start[n])
        self.start, self.neighbour = start, ints(self.neighbours, start[n])
        state = unlock(row[n])
        for i in reversed(range(n)):  # Filling each list from its end leaves `start` at its beginning.
            if stops(watch, row[i + 1] - row[i]):
                break
            for p in reversed(range(row[i], row[i + 1])):
                j = col[p]
                if j != i:
                    start[i] -= 1
                    start[j] -= 1
                    self.neighbour[start[i]], self.neighbour[start[j]] = j, i
        relock(state)
        watch.finish()

    def eliminate(self, order, check):
        """The elimination tree, in time near the number of edges.

        Returns an order with the same factor in which each subtree is contiguous, and in that order each
        column's parent and its number of entries below the diagonal, then their sum and that of their
        squares.
        """
        cdef int k, n = self.size
        scratch = int_zeros(5 * <Py_ssize_t>n)
        postorder, parents, counts = int_zeros(n), int_zeros(n), int_zeros(n)
        cdef int* given = ints(order, n)
        cdef int* node = ints(postorder, n)
        cdef int* parent = ints(parents, n)
        cdef int* count = ints(counts, n)
        cdef int* place = ints(scratch, 5 * <Py_ssize_t>n)
        cdef int* tree = place + n
        cdef int* first = tree + n
        cdef int* spare = first + n
        cdef double entries = 0, work = 0
        for k in range(n):
            place[k] = NONE
        for k in range(n):
            if not 0 <= given[k] < n or place[given[k]] != NONE:
                raise ValueError("an order must name each node once")
            place[given[k]] = k
        cdef Watch watch = Watch(check)
        state = unlock(self.start[n])
        self._link(given, place, tree, spare, watch)
        relock(state)
        watch.finish()
        state = unlock(self.start[n])
        _number_subtrees(n, tree, spare, spare + n, first)
        for k in range(n):
            node[spare[k]], place[given[k]] = given[k], spare[k]
            parent[spare[k]] = NONE if tree[k] == NONE else spare[tree[k]]
        self._count(node, place, parent, first, count, tree, spare, watch)
        for k in range(n):
            entries += count[k]
            work += <double>count[k] * count[k]
        relock(state)
        watch.finish()
        return postorder, parents, counts, entries, work

    cdef void _link(self, int* node, int* place, int* parent, int* ancestor, Watch watch) noexcept nogil:
        """Liu's algorithm: a row becomes the parent of the root of each subtree that it touches."""
        cdef int k, p, i, above
        for k in range(self.size):
            if stops(watch, 1 + self.start[node[k] + 1] - self.start[node[k]]):
                return
            parent[k] = ancestor[k] = NONE
            for p in range(self.start[node[k]], self.start[node[k] + 1]):
                i = place[self.neighbour[p]]
                while i < k:
                    above, ancestor[i] = ancestor[i], k
                    if above == NONE:
                        parent[i] = k
                        break
                    i = above

    cdef void _count(
        self, int* node, int* place, int* parent, int* first, int* count, int* previous, int* joined,
        Watch watch,
    ) noexcept nogil:
        """Gilbert, Ng and Peyton's algorithm.

        A row's entries form a subtree. Marking its leaves with 1, and with -1 the place where each meets the
        one before and the parent of its root, makes a column's count the sum of the marks below it.
        """
        cdef int j, p, i, meeting, step, above, n = self.size
        for j in range(n):
            previous[j], joined[j], count[j] = NONE, j, first[j] == j
        for j in range(n):
            if stops(watch, 1 + self.start[node[j] + 1] - self.start[node[j]]):
                return
            for p in range(self.start[node[j]], self.start[node[j] + 1]):
                i = place[self.neighbour[p]]
                if i < j:
                    continue
                step, previous[i] = previous[i], j
                if step >= first[j]:  # An earlier entry of the row lies below j, so j is no leaf.
                    continue
                count[j] += 1
                if step != NONE:
                    meeting = step
                    while joined[meeting] != meeting:
                        meeting = joined[meeting]
                    while step != meeting:
                        above, joined[step] = joined[step], meeting
                        step = above
                    count[meeting] -= 1
            if parent[j] != NONE:
                joined[j] = parent[j]
                count[parent[j]] += count[j] - 1
            count[j] -= 1


cdef void _number_subtrees(int n, int* parent, int* number, int* sizes, int* first) noexcept nogil:
    """A postorder that keeps children in their order, and by that number each subtree's first node."""
    cdef int k, size, end = n
    for k in range(n):
        sizes[k] = 1
    for k in range(n):
        if parent[k] != NONE:
            sizes[parent[k]] += sizes[k]
    for k in reversed(range(n)):  # From here on `sizes` holds the end of the room left for the children.
        size = sizes[k]
        if parent[k] == NONE:
            number[k], end = end - 1, end - size
        else:
            number[k] = sizes[parent[k]] - 1
            sizes[parent[k]] -= size
        sizes[k], first[number[k]] = number[k], number[k] - size + 1


def permute(indptr, cols, order, bint by_rows, check):
    """A lower triangle after a symmetric permutation, compressed by rows or by columns.

    Returns the pointers, the indices, and where in the given triangle each entry comes from.
    """
    cdef int i, p, a, b, major, n = length(order)
    cdef int* row = ints(indptr, n + 1)
    cdef int* col = ints(cols, row[n])
    cdef int* node = ints(order, n)
    places, starts, indices, sources = int_zeros(n), int_zeros(n + 1), int_zeros(row[n]), int_zeros(row[n])
    cdef int* place = ints(places, n)
    cdef int* start = ints(starts, n + 1)
    cdef int* index = ints(indices, row[n])
    cdef int* source = ints(sources, row[n])
    cdef Watch watch = Watch(check)
    state = unlock(row[n])
    for i in range(n):
        place[node[i]] = i
    for i in range(n):
        if stops(watch, row[i + 1] - row[i]):
            break
        for p in range(row[i], row[i + 1]):
            a, b = place[i], place[col[p]]
            start[max(a, b) if by_rows else min(a, b)] += 1
    for i in range(n):
        start[i + 1] += start[i]
    for i in range(n):
        if stops(watch, row[i + 1] - row[i]):
            break
        for p in range(row[i], row[i + 1]):
            a, b = place[i], place[col[p]]
            major = max(a, b) if by_rows else min(a, b)
            start[major] -= 1
            index[start[major]], source[start[major]] = a + b - major, p
    relock(state)
    watch.finish()
    return starts, indices, sources
