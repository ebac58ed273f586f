"""Nested dissection by multilevel separators, after Karypis and Kumar (1998).

A graph is coarsened by merging neighbours until it is tiny, and cut there. The cut is improved on each finer
graph in turn. That costs several times what level sets do, and needs no regular mesh.
"""

cimport cython
from numpy cimport import_array

import numpy as np

from .buffers cimport int_zeros, ints, length, relock, unlock
from .graphs cimport NONE, ORDERED, Graph
from .watch cimport Watch, stops

import_array()

cdef enum:
    CUT = 2  # The side of a node of the separator; the others are 0 and 1.
    TINY = 100  # Nodes at which coarsening ends.
    SEEDS = 6  # Cuts that are tried on the coarsest graph.
    PASSES = 10  # Of refinement on one graph, at most.
    PATIENCE = 300  # The most moves in a row that do not improve the cut.

cdef double STALLED = 0.9  # Coarsening ends too if it leaves this share of the nodes.
cdef double HEAVIEST = 0.6  # The share of the whole that a side may reach.


def dissect(Graph graph not None, roles, int smallest, check):
    """The nodes that cut the graph into regions of at most `smallest`, with the widest-ranging cuts last."""
    cdef _Weighted whole = _Weighted(0, 0, Watch(check))
    whole.n, whole.start, whole.neighbour = graph.size, graph.start, graph.neighbour
    nodes, cuts = np.flatnonzero(roles == ORDERED).astype(np.int32), [int_zeros(0)]
    regions = [(whole.part(nodes), nodes)]
    while regions:
        region, nodes = regions.pop()
        sides = _separate(region)
        cuts.append(nodes[sides == CUT])
        for side in (0, 1):
            inside = np.flatnonzero(sides == side).astype(np.int32)
            if max(smallest, 1) < inside.size < nodes.size:
                regions.append(((<_Weighted>region).part(inside), nodes[inside]))
    return np.concatenate(cuts[::-1])


cdef _separate(_Weighted graph):
    """The side of each node."""
    if graph.n > TINY:
        groups = int_zeros(graph.n)
        coarse = graph.coarsened(groups)
        if coarse.n < STALLED * graph.n:
            sides = _separate(coarse)[groups]
            del coarse
            _Cut(graph, sides).refine()
            return sides
    best, least = int_zeros(graph.n), np.inf
    for k in range(min(SEEDS, graph.n)):
        sides = int_zeros(graph.n)
        graph.grow(sides, <Py_ssize_t>k * graph.n // min(SEEDS, graph.n))
        if (weight := _Cut(graph, sides).refine()) < least:
            best, least = sides, weight
    return best


@cython.final
cdef class _Weighted:
    """A graph whose nodes and edges each stand for so many of the finest."""

    cdef object arrays
    cdef Watch watch
    cdef int n, total
    cdef int* start
    cdef int* neighbour
    cdef int* strength
    cdef int* weight

    def __init__(self, int n, int edges, Watch watch):
        self.n, self.watch = n, watch
        self.arrays = int_zeros(n + 1), int_zeros(n), np.empty(edges, np.int32), np.empty(edges, np.int32)
        self.start, self.weight = ints(self.arrays[0], n + 1), ints(self.arrays[1], n)
        self.neighbour, self.strength = ints(self.arrays[2], edges), ints(self.arrays[3], edges)

    cdef _Weighted part(self, nodes):
        """The subgraph on these nodes, with weights of one."""
        cdef int i, p, edges = 0, n = length(nodes)
        cdef int* node = ints(nodes, n)
        numbers = np.full(self.n, NONE, np.int32)
        cdef int* number = ints(numbers, self.n)
        for i in range(n):
            number[node[i]], edges = i, edges + self.start[node[i] + 1] - self.start[node[i]]
        cdef _Weighted part = _Weighted(n, edges, self.watch)
        state, edges, part.total = unlock(edges), 0, n
        for i in range(n):
            for p in range(self.start[node[i]], self.start[node[i] + 1]):
                part.neighbour[edges], part.strength[edges] = number[self.neighbour[p]], 1
                edges += number[self.neighbour[p]] != NONE
            part.start[i + 1], part.weight[i] = edges, 1
            if stops(self.watch, 1 + self.start[node[i] + 1] - self.start[node[i]]):
                break
        relock(state)
        self.watch.finish()
        return part

    cdef _Weighted coarsened(self, groups):
        """Merges each node with the free neighbour that it is most tied to. `groups` numbers the pairs."""
        mates, places = np.full(self.n, NONE, np.int32), np.full(self.n, NONE, np.int32)
        cdef int* group = ints(groups, self.n)
        cdef int* mate = ints(mates, self.n)
        cdef int* place = ints(places, self.n)
        cdef _Weighted coarse = _Weighted(self.n, self.start[self.n], self.watch)
        state, coarse.total = unlock(self.start[self.n]), self.total
        coarse.n = self._match(mate, group)
        if not self.watch.stopped:
            self._contract(mate, group, place, coarse)
        relock(state)
        self.watch.finish()
        return coarse

    cdef int _match(self, int* mate, int* group) noexcept nogil:
        cdef int i, j, p, best, count = 0, limit = 2 + 2 * (self.total // TINY)
        cdef double tie, most
        for i in range(self.n):
            if mate[i] != NONE:
                continue
            best, most = i, 0
            for p in range(self.start[i], self.start[i + 1]):
                j = self.neighbour[p]
                if mate[j] == NONE and self.weight[i] + self.weight[j] <= limit:
                    tie = self.strength[p] / <double>self.weight[j]
                    if tie > most:
                        best, most = j, tie
            mate[i], mate[best], group[i], group[best] = best, i, count, count
            count += 1
            if stops(self.watch, 1 + self.start[i + 1] - self.start[i]):
                break
        return count

    cdef void _contract(self, int* mate, int* group, int* place, _Weighted coarse) noexcept nogil:
        cdef int i, k, p, node, other, own, edges = 0
        for i in range(self.n):
            if mate[i] < i:
                continue
            own = group[i]
            for k in range(1 + (mate[i] != i)):
                node = mate[i] if k else i
                coarse.weight[own] += self.weight[node]
                for p in range(self.start[node], self.start[node + 1]):
                    other = group[self.neighbour[p]]
                    if place[other] >= coarse.start[own]:
                        coarse.strength[place[other]] += self.strength[p]
                    elif other != own:
                        coarse.neighbour[edges], coarse.strength[edges] = other, self.strength[p]
                        place[other], edges = edges, edges + 1
                if stops(self.watch, 1 + self.start[node + 1] - self.start[node]):
                    return
            coarse.start[own + 1] = edges

    cdef int grow(self, sides, int seed) except -1:
        """Side 1 spreads from the seed until it has about half the weight. Its neighbours are the cut."""
        nodes = int_zeros(self.n)
        cdef int* side = ints(sides, self.n)
        cdef int* queue = ints(nodes, self.n)
        cdef int i, p, head = 0, tail = 0, taken = 0
        while head < self.n and taken < (1 - HEAVIEST) * self.total:
            if head == tail:  # The graph may be in pieces.
                while side[seed]:
                    seed = (seed + 1) % self.n
                queue[tail], tail = seed, tail + 1
            i, head = queue[head], head + 1
            side[i], taken = 1, taken + self.weight[i]
            for p in range(self.start[i], self.start[i + 1]):
                if not side[self.neighbour[p]]:
                    side[self.neighbour[p]], queue[tail], tail = CUT, self.neighbour[p], tail + 1
            if stops(self.watch, 1 + self.start[i + 1] - self.start[i]):
                self.watch.finish()
        return 0


@cython.final
cdef class _Cut:
    """Moves nodes of the cut to one side, which draws their neighbours on the other into it.

    A pass takes the best move even if it loses, and ends at its best cut (Fiduccia and Mattheyses).
    """

    cdef _Weighted graph
    cdef object arrays
    cdef int* side
    cdef int* gain
    cdef int* heap  # Of the cut's nodes, the greatest gain first.
    cdef int* position
    cdef int* members  # Of the cut when a pass begins, and then all that it has drawn in.
    cdef int* moved
    cdef int[3] weights
    cdef int queued, count

    def __init__(self, _Weighted graph, sides):
        cdef int i, n = graph.n
        self.graph, self.side = graph, ints(sides, n)
        self.arrays = sides, np.empty(5 * <Py_ssize_t>n, np.int32)
        self.gain = ints(self.arrays[1], 5 * <Py_ssize_t>n)
        self.heap = self.gain + n
        self.position = self.heap + n
        self.members = self.position + n
        self.moved = self.members + n
        for i in range(n):
            self.weights[self.side[i]] += graph.weight[i]
            if self.side[i] == CUT:
                self.members[self.count], self.count = i, self.count + 1

    cpdef int refine(self) except -1:
        """Returns the weight of the cut."""
        cdef int k, idle = 0, to = self.weights[1] < self.weights[0]
        state = unlock(self.graph.start[self.graph.n])
        for k in range(2 * PASSES):
            idle, to = 0 if self._pass(to) else idle + 1, 1 - to
            if idle == 2 or self.graph.watch.stopped:
                break
        relock(state)
        self.graph.watch.finish()
        return self.weights[CUT]

    cdef bint _pass(self, int to) noexcept nogil:
        """Returns whether the cut is now better."""
        cdef int* start = self.graph.start
        cdef int* neighbour = self.graph.neighbour
        cdef int* weight = self.graph.weight
        cdef int* side = self.side
        cdef int i, k, p, moves = 0, best_moves = 0, best_count = self.count, other = 1 - to
        cdef int patience = min(3 * self.count, PATIENCE)
        cdef int[3] best = self.weights
        self.queued = 0
        for k in range(self.count):
            self._enqueue(self.members[k], other, False)
        while self.queued and moves - best_moves <= patience and not self.graph.watch.stopped:
            i = self._pop()
            if self.weights[to] + weight[i] > HEAVIEST * self.graph.total:
                break
            side[i], self.moved[moves], moves = to, i, moves + 1
            self.weights[to] += weight[i]
            self.weights[CUT] -= weight[i]
            for p in range(start[i], start[i + 1]):
                k = neighbour[p]
                if side[k] == other:
                    side[k], self.members[self.count], self.count = CUT, k, self.count + 1
                    self.weights[other] -= weight[k]
                    self.weights[CUT] += weight[k]
                    self._enqueue(k, other, True)
            if self.weights[CUT] < best[CUT] or (
                self.weights[CUT] == best[CUT] and self.weights[to] < best[other]
            ):
                best, best_moves, best_count = self.weights, moves, self.count
        for k in range(best_moves, moves):
            side[self.moved[k]] = CUT
        for k in range(best_count, self.count):
            side[self.members[k]] = other
        self.weights, self.count = best, 0
        for k in range(best_count):
            self.members[self.count] = self.members[k]
            self.count += side[self.members[k]] == CUT
        return best_moves > 0

    cdef inline void _enqueue(self, int i, int other, bint is_new) noexcept nogil:
        """A node that is new in the cut no longer holds back its neighbours there."""
        cdef int j, p, gain = self.graph.weight[i]
        for p in range(self.graph.start[i], self.graph.start[i + 1]):
            j = self.graph.neighbour[p]
            if self.side[j] == other:
                gain -= self.graph.weight[j]
            elif is_new and self.side[j] == CUT:
                self.gain[j] += self.graph.weight[i]
                self._rise(j, self.position[j])
        self.gain[i], self.queued = gain, self.queued + 1
        self._rise(i, self.queued - 1)
        stops(self.graph.watch, 2 * (self.graph.start[i + 1] - self.graph.start[i]))

    cdef inline void _rise(self, int i, int at) noexcept nogil:
        """The newest of equals goes first, so that a pass keeps to one place."""
        while at and self.gain[self.heap[(at - 1) // 2]] <= self.gain[i]:
            self.heap[at] = self.heap[(at - 1) // 2]
            self.position[self.heap[at]] = at
            at = (at - 1) // 2
        self.heap[at], self.position[i] = i, at

    cdef inline int _pop(self) noexcept nogil:
        self.queued -= 1
        cdef int top = self.heap[0], last = self.heap[self.queued], at = 0, child = 1
        while child < self.queued:
            child += child + 1 < self.queued and self.gain[self.heap[child + 1]] > self.gain[self.heap[child]]
            if self.gain[self.heap[child]] < self.gain[last]:
                break
            self.heap[at] = self.heap[child]
            self.position[self.heap[at]] = at
            at, child = child, 2 * child + 1
        self.heap[at], self.position[last] = last, at
        return top
