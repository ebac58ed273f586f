"""Nested dissection by level sets, after George and Liu (1978).

The nodes at one distance from a far corner cut a region in two. On a mesh that is about as good as the cut
of a multilevel partitioner, at the price of a few breadth-first searches.
"""

cimport cython
from libc.string cimport memcpy
from numpy cimport import_array

from .buffers cimport int_zeros, ints, relock, unlock
from .graphs cimport ORDERED, Graph
from .watch cimport Watch, stops

import_array()

cdef enum:
    UNSEEN = -1
    OUTSIDE = -2
    CORNERS = 2  # Searches of a region, each from the node that the last one reached last.
    LOPSIDED = 8  # A cut leaves at least one part in this many on each side, which bounds the depth.


def dissect(Graph graph not None, roles, int smallest, check):
    """The nodes that cut the graph into regions of at most `smallest`, with the widest-ranging cuts last."""
    cdef _Regions regions = _Regions(graph, roles, smallest, Watch(check))
    state = unlock(graph.start[graph.size])
    regions.divide(0, regions.count)
    relock(state)
    regions.watch.finish()
    return regions.cuts[regions.cut_start:]


@cython.final
cdef class _Regions:
    """A region is a range of `members`. Only during its search do its nodes have the level UNSEEN."""

    cdef Graph graph
    cdef Watch watch
    cdef object scratch, cuts
    cdef int* members
    cdef int* queue
    cdef int* level
    cdef int* best
    cdef int* cut
    cdef int count, smallest, cut_start
    cdef int before, width  # The best cut of the last search: its level's place in the queue, and its length.

    def __init__(self, Graph graph, roles, int smallest, Watch watch):
        cdef int i, n = graph.size
        cdef int* role = ints(roles, n)
        self.graph, self.smallest, self.cut_start = graph, max(smallest, 1), n
        self.watch = watch
        self.scratch, self.cuts = int_zeros(4 * <Py_ssize_t>n), int_zeros(n)
        self.members, self.cut = ints(self.scratch, 4 * <Py_ssize_t>n), ints(self.cuts, n)
        self.queue = self.members + n
        self.level = self.queue + n
        self.best = self.level + n
        for i in range(n):
            self.level[i] = OUTSIDE
            if role[i] == ORDERED:
                self.members[self.count] = i
                self.count += 1

    cdef void divide(self, int first, int end) noexcept nogil:
        """Sorts a region into its connected parts, and cuts each."""
        cdef int k, size, done = first
        if end - first <= self.smallest or self.watch.stopped:
            return
        self.mark(first, end, UNSEEN)
        for k in range(first, end):
            if self.level[self.members[k]] == UNSEEN:
                size = self.search(self.members[k], self.queue + done)
                self.best[done] = size
                done += size
        if self.watch.stopped:
            return
        memcpy(self.members + first, self.queue + first, (end - first) * sizeof(int))
        self.mark(first, end, OUTSIDE)
        while first < end:
            size = self.best[first]
            if size > self.smallest:
                self.bisect(first, first + size)
            first += size

    cdef void bisect(self, int first, int end) noexcept nogil:
        cdef int k, size = end - first, corner = self.members[end - 1], before = 0, width = 0
        cdef int* queue = self.queue + first
        cdef double cost, least = 0
        for k in range(CORNERS):
            self.mark(first, end, UNSEEN)
            if self.search(corner, queue) < size:
                return
            corner = queue[size - 1]
            cost = self.choose_level(queue, size)
            if cost and (cost < least or not least):
                self.trim(queue)
                least, before, width = cost, self.before, self.width
                memcpy(self.members + first, queue, size * sizeof(int))
        self.mark(first, end, OUTSIDE)
        if least:
            self.cut_start -= width
            memcpy(self.cut + self.cut_start, self.members + first + before, width * sizeof(int))
            self.divide(first + before + width, end)
            self.divide(first, first + before)

    cdef inline void mark(self, int first, int end, int level) noexcept nogil:
        cdef int k
        for k in range(first, end):
            self.level[self.members[k]] = level

    cdef int search(self, int root, int* queue) noexcept nogil:
        """Lists the nodes that `root` reaches, by level. The lowest bit says that a node leads further."""
        cdef int* start = self.graph.start
        cdef int* neighbour = self.graph.neighbour
        cdef int* level = self.level
        cdef int i, j, p, deeper, head = 0, tail = 1
        cdef bint leads
        queue[0], level[root] = root, 0
        while head < tail:
            i = queue[head]
            if stops(self.watch, start[i + 1] - start[i]):
                break
            head += 1
            deeper, leads = level[i] + 2, False
            for p in range(start[i], start[i + 1]):
                j = neighbour[p]
                if level[j] == UNSEEN:
                    level[j], queue[tail] = deeper, j
                    tail += 1
                leads |= level[j] == deeper
            level[i] += leads
        return tail

    cdef double choose_level(self, int* queue, int size) noexcept nogil:
        """The least ratio of a cut to the product of its sides, or zero if no level makes a fair cut."""
        cdef int first = 0, end, width, near, far
        cdef double cost, least = 0
        while first < size:
            end, width = first, 0
            while end < size and self.level[queue[end]] >> 1 == self.level[queue[first]] >> 1:
                width += self.level[queue[end]] & 1
                end += 1
            near, far = end - width, size - end
            if min(near, far) > size // LOPSIDED:
                cost = width / (<double>near * far)
                if cost < least or not least:
                    least, self.before, self.width = cost, first, end - first
            first = end
        return least

    cdef void trim(self, int* queue) noexcept nogil:
        """Moves to the near side those nodes of the chosen level that lead no further."""
        cdef int k
        for k in range(self.before, self.before + self.width):
            if not self.level[queue[k]] & 1:
                queue[k], queue[self.before] = queue[self.before], queue[k]
                self.before += 1
                self.width -= 1
