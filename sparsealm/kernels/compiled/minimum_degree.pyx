"""Approximate minimum degree ordering, after Amestoy, Davis and Duff (1996).

An eliminated node stays as an element, which stands for the clique of its neighbours. Nodes with the same
neighbours merge into one of greater weight, and a node's degree is bounded from the sizes of its elements.
"""

cimport cython
from libc.stdlib cimport free, malloc
from numpy cimport import_array

from .buffers cimport int_zeros, ints, relock, unlock
from .graphs cimport FIRST, IGNORED, NONE, ORDERED, Graph
from .growing cimport Growing, reserve
from .watch cimport Watch, stops

import_array()


cdef struct Node:
    Py_ssize_t first  # Of its list in the pool: elements, then neighbours. An element lists its nodes.
    long long stamp  # Of an element: 0 once absorbed, or else the clock plus its weight outside the newest.
    int elements, size
    int weight  # Negative while the node is in the newest element; 0 once it is merged or eliminated.
    int degree  # Of an element: the weight of its nodes.
    int next, previous  # Among the nodes of its degree; while it is in the newest element, of its hash.
    int follower, last  # The chain of the nodes that are eliminated with it.


def minimum_degree(Graph graph not None, roles, check):
    """An order of all nodes that keeps the factor sparse. Those of a later role follow as they come."""
    cdef _Elimination elimination = _Elimination(graph, roles)
    order = int_zeros(graph.size)
    cdef int* out = ints(order, graph.size)
    cdef Watch watch = Watch(check)
    state = unlock(graph.start[graph.size])
    cdef bint finished = elimination.run(out, watch)
    relock(state)
    watch.finish()
    if not finished:
        raise MemoryError
    return order


@cython.final
cdef class _Elimination:
    cdef Node* nodes
    cdef Growing pool
    cdef object heads
    cdef int* role
    cdef int* by_degree
    cdef int* by_hash
    cdef int n, least, left, widest
    cdef Py_ssize_t used
    cdef long long clock

    def __init__(self, Graph graph, roles):
        cdef int i, p, n = graph.size
        self.n, self.role, self.heads = n, ints(roles, n), int_zeros(2 * <Py_ssize_t>n + 1)
        self.by_hash = ints(self.heads, 2 * <Py_ssize_t>n + 1)
        self.by_degree = self.by_hash + n
        self.nodes = <Node*>malloc((n + 1) * sizeof(Node))
        if not (self.nodes and reserve(&self.pool, 2 * sizeof(int) * graph.start[n])):
            raise MemoryError
        for i in range(n + 1):
            self.by_hash[i] = self.by_degree[i] = NONE
        cdef int* pool = <int*>self.pool.data
        cdef Node* node
        for i in range(n):
            node = self.nodes + i
            node.first, node.stamp, node.elements, node.follower, node.last = self.used, 1, 0, NONE, i
            node.weight = self.role[i] != IGNORED
            if node.weight:
                for p in range(graph.start[i], graph.start[i + 1]):
                    pool[self.used] = graph.neighbour[p]
                    self.used += self.role[graph.neighbour[p]] != IGNORED
            node.size = node.degree = self.used - node.first
            self.left += node.weight
            self.enlist(i)
        self.clock = 2

    def __dealloc__(self):
        free(self.nodes)
        free(self.pool.data)

    cdef bint run(self, int* order, Watch watch) noexcept nogil:
        cdef int pivot, i, role, done = 0, early = 0
        while True:
            while early < self.n and self.role[early] != FIRST:
                early += 1
            while self.least < self.n and self.by_degree[self.least] == NONE:
                self.least += 1
            if early < self.n:
                pivot, early = early, early + 1
            elif self.least < self.n:
                pivot = self.by_degree[self.least]
            else:
                break
            if not reserve(&self.pool, (self.used + self.left) * sizeof(int)):
                return False
            self.form_element(pivot)
            if stops(watch, self.measure_elements(pivot)):
                return False
            self.update_nodes(pivot)
            self.merge_twins(pivot)
            self.finish_element(pivot)
            while pivot != NONE:
                order[done], pivot = pivot, self.nodes[pivot].follower
                done += 1
        for role in range(ORDERED + 1, IGNORED + 1):
            for i in range(self.n):
                if self.role[i] == role:
                    order[done] = i
                    done += 1
        return True

    cdef inline void enlist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        if self.role[i] == ORDERED:
            node.next, node.previous, self.by_degree[node.degree] = self.by_degree[node.degree], NONE, i
            if node.next != NONE:
                self.nodes[node.next].previous = i
            self.least = min(self.least, node.degree)

    cdef inline void delist(self, int i) noexcept nogil:
        cdef Node* node = self.nodes + i
        if self.role[i] == ORDERED:
            if node.next != NONE:
                self.nodes[node.next].previous = node.previous
            if node.previous != NONE:
                self.nodes[node.previous].next = node.next
            else:
                self.by_degree[node.degree] = node.next

    cdef inline void follow(self, int leader, int i) noexcept nogil:
        self.nodes[self.nodes[leader].last].follower = i
        self.nodes[leader].last, self.nodes[i].weight = self.nodes[i].last, 0

    cdef inline int collect(self, int* members, int count) noexcept nogil:
        """Adds to the newest element the nodes that it lacks, and returns their weight."""
        cdef int k, weight = 0
        cdef Node* node
        for k in range(count):
            node = self.nodes + members[k]
            if node.weight > 0:
                weight += node.weight
                node.weight = -node.weight
                (<int*>self.pool.data)[self.used] = members[k]
                self.used += 1
                self.delist(members[k])
        return weight

    cdef void form_element(self, int pivot) noexcept nogil:
        """The union of the pivot's neighbours and of its elements, which it absorbs."""
        cdef int* pool = <int*>self.pool.data
        cdef Node* new = self.nodes + pivot
        cdef Node* old
        cdef Py_ssize_t p, first = self.used
        self.delist(pivot)
        self.left -= new.weight
        new.weight = new.degree = 0
        for p in range(new.first, new.first + new.elements):
            old = self.nodes + pool[p]
            if old.stamp:
                new.degree += self.collect(pool + old.first, old.size)
                old.stamp = 0
        new.degree += self.collect(pool + new.first + new.elements, new.size - new.elements)
        new.first, new.size, new.stamp = first, self.used - first, 1
        self.widest = max(self.widest, new.degree)

    cdef Py_ssize_t measure_elements(self, int pivot) noexcept nogil:
        """Stamps each element that meets the newest with the weight that it has outside it.

        Returns the length of the lists that this pivot makes one read.
        """
        cdef int* pool = <int*>self.pool.data
        cdef Node* node
        cdef Node* element
        cdef Py_ssize_t p, q, visits = 1
        cdef long long clock = self.clock
        for p in range(self.nodes[pivot].first, self.used):
            node = self.nodes + pool[p]
            visits += node.size
            for q in range(node.first, node.first + node.elements):
                element = self.nodes + pool[q]
                if element.stamp >= clock:
                    element.stamp += node.weight
                elif element.stamp:
                    element.stamp = clock + element.degree + node.weight
        return visits

    cdef void update_nodes(self, int pivot) noexcept nogil:
        """Prunes the list of each node of the newest element, and bounds its degree outside that."""
        cdef int* pool = <int*>self.pool.data
        cdef int* entry
        cdef Node* node
        cdef Node* other
        cdef Py_ssize_t p
        cdef long long outside, clock = self.clock
        cdef int i, k, kept, elements
        cdef unsigned int key
        for p in range(self.nodes[pivot].first, self.used):
            i = pool[p]
            node = self.nodes + i
            entry, outside, key, kept = pool + node.first, 0, 0, 0
            for k in range(node.elements):
                other = self.nodes + entry[k]
                if other.stamp > clock:
                    outside += other.stamp - clock
                    key += entry[k]
                    entry[kept] = entry[k]
                    kept += 1
                else:
                    other.stamp = 0  # It lies within the newest.
            elements = kept
            for k in range(node.elements, node.size):
                other = self.nodes + entry[k]
                if other.weight > 0:
                    outside += other.weight
                    key += entry[k]
                    entry[kept] = entry[k]
                    kept += 1
            if kept == 0 and self.role[i] == ORDERED:  # Eliminating it now adds no fill.
                self.nodes[pivot].degree += node.weight
                self.left += node.weight
                self.follow(pivot, i)
                continue
            # The pivot, or an element that it absorbed, has left the list, so there is room for one more.
            entry[kept] = entry[elements]
            entry[elements] = entry[0]
            entry[0] = pivot
            node.elements, node.size, node.degree = elements + 1, kept + 1, min(node.degree, outside)
            if self.role[i] == ORDERED:
                node.previous = key % <unsigned int>self.n
                node.next, self.by_hash[node.previous] = self.by_hash[node.previous], i
        self.clock += self.widest + 1

    cdef void merge_twins(self, int pivot) noexcept nogil:
        """Merges the nodes of the newest element that have the same list."""
        cdef int* pool = <int*>self.pool.data
        cdef Node* node
        cdef Node* before
        cdef Py_ssize_t p, q
        cdef int i, j
        for p in range(self.nodes[pivot].first, self.used):
            node = self.nodes + pool[p]
            if node.weight == 0 or self.role[pool[p]] != ORDERED:
                continue
            i, self.by_hash[node.previous] = self.by_hash[node.previous], NONE
            while i != NONE and self.nodes[i].next != NONE:
                before = node = self.nodes + i
                for q in range(node.first + 1, node.first + node.size):
                    self.nodes[pool[q]].stamp = self.clock
                while before.next != NONE:
                    j = before.next
                    if self.is_twin(node, self.nodes + j):
                        node.weight += self.nodes[j].weight
                        before.next = self.nodes[j].next
                        self.follow(i, j)
                    else:
                        before = self.nodes + j
                self.clock += 1
                i = node.next

    cdef inline bint is_twin(self, Node* stamped, Node* other) noexcept nogil:
        cdef Py_ssize_t q
        if other.size != stamped.size or other.elements != stamped.elements:
            return False
        for q in range(other.first + 1, other.first + other.size):
            if self.nodes[(<int*>self.pool.data)[q]].stamp != self.clock:
                return False
        return True

    cdef void finish_element(self, int pivot) noexcept nogil:
        """Lists the surviving nodes under their new degrees."""
        cdef int* pool = <int*>self.pool.data
        cdef Node* new = self.nodes + pivot
        cdef Node* node
        cdef Py_ssize_t p, end = self.used
        self.used = new.first
        for p in range(new.first, end):
            node = self.nodes + pool[p]
            if node.weight:
                node.weight = -node.weight
                node.degree = min(node.degree + new.degree, self.left) - node.weight
                self.enlist(pool[p])
                pool[self.used] = pool[p]
                self.used += 1
        new.size = self.used - new.first
