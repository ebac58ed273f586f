"""The derivatives of nodes, as further nodes.

A gradient takes one reverse sweep. A Jacobian is accumulated across country: the nodes that have one user
form trees, which are swept in reverse at one product an edge, and only the root of each tree gets a sparse
gradient, forward from those of its leaves. So a long sum costs its length, and no colouring is needed.
"""

import numpy as np

cimport cython
from libc.stdlib cimport free
from numpy cimport import_array

from .buffers cimport int_zeros, ints, length
from .growing cimport Growing, reserve
from .nodes cimport Node, Nodes, value_of
from .operations cimport CODES, CONSTANT, IF_ELSE_ZERO

import_array()


@cython.final
cdef class Rules:
    """The slopes of all operations, as `nodes` whose inputs are the two operands and the value.

    That of a code in its left or right operand is slopes[2 * code + side].
    """

    cdef Nodes nodes
    cdef int slopes[CODES][2]

    def __cinit__(self, Nodes nodes not None, slopes):
        cdef int k
        cdef int* slope = nodes.checked(slopes)
        if length(slopes) != 2 * CODES or nodes.inputs != 3:
            raise ValueError("each code needs two slopes, in three inputs")
        self.nodes = nodes
        for k in range(2 * CODES):
            self.slopes[k // 2][k % 2] = slope[k]

    cdef inline int slope(self, Nodes g, int f, int side) except -1:
        cdef Node node = g.nodes[f]
        cdef int inputs[3]
        if node.code == IF_ELSE_ZERO:  # Unlike a factor of zero, a condition hides what is undefined.
            return g.guarded(node.operands[0], g.one)
        inputs[0], inputs[1], inputs[2] = node.operands[0], node.operands[1], f
        return self._restated(g, self.slopes[node.code][side], inputs)

    cdef int _restated(self, Nodes g, int k, const int* inputs) except -1:
        cdef Node node = self.nodes.nodes[k]
        if k < self.nodes.inputs:
            return inputs[k]
        if node.code == CONSTANT:
            return g.one if k == self.nodes.one else g.constant(value_of(&node))
        cdef int left = node.operands[0], right = node.operands[1], a = self._restated(g, left, inputs)
        cdef int b = a if left == right else self._restated(g, right, inputs)
        return g.derived(node.code, a, b)


cdef object _edges(Nodes g, Rules rules, int variables):
    """For each node a bit for each side on which it depends on the first inputs; 4 for those themselves."""
    cdef int k, side
    result = int_zeros(g.size)
    cdef int* edges = ints(result, g.size)
    if not 0 <= variables <= g.inputs:
        raise ValueError(f"the graph has {g.inputs} inputs, not {variables}")
    for k in range(variables):
        edges[k] = 4
    for k in range(g.inputs, g.size):
        for side in range(2):
            if rules.slopes[g.nodes[k].code][side] != rules.nodes.zero and edges[g.nodes[k].operands[side]]:
                edges[k] |= 1 << side
    return result


def gradient(Nodes g, Rules rules not None, outputs, weights, int variables):
    """The nodes of the gradient of weights.outputs in the first inputs."""
    cdef int k, side, operand, size = g.size
    cdef int* output = g.checked(outputs)
    cdef int* weight = g.checked(weights)
    if length(weights) != length(outputs):
        raise ValueError("each output needs one weight")
    sides, adjoints = _edges(g, rules, variables), np.full(size, g.zero, np.int32)
    cdef int* edges = ints(sides, size)
    cdef int* adjoint = ints(adjoints, size)
    for k in range(length(outputs)):
        adjoint[output[k]] = g.plus(adjoint[output[k]], weight[k])
    for k in range(size - 1, g.inputs - 1, -1):
        for side in range(2):
            if edges[k] >> side & 1 and adjoint[k] != g.zero:
                operand = g.nodes[k].operands[side]
                adjoint[operand] = g.plus(adjoint[operand], g.times(adjoint[k], rules.slope(g, k, side)))
    return adjoints[:variables].copy()


cdef struct Term:
    int index, weight  # A node or a variable, and the node that multiplies it.


cdef class _Terms:
    """A list of terms. `add` keeps the indices distinct from `start` on."""

    cdef Growing store
    cdef Term* terms
    cdef int size, start
    cdef object places
    cdef int* place  # Of each index, where it was last put.

    def __cinit__(self, int indices):
        self.places = int_zeros(indices)
        self.place = ints(self.places, indices)

    def __dealloc__(self):
        free(self.store.data)

    cdef inline int push(self, int index, int weight) except -1:
        if not reserve(&self.store, (<size_t>self.size + 1) * sizeof(Term)):
            raise MemoryError("no memory is left for the model's derivatives")
        self.terms = <Term*>self.store.data
        self.terms[self.size] = Term(index, weight)
        self.size += 1
        return 0

    cdef inline int add(self, Nodes g, int index, int weight) except -1:
        cdef int k = self.place[index]
        if self.start <= k < self.size and self.terms[k].index == index:
            self.terms[k].weight = g.plus(self.terms[k].weight, weight)
        elif weight != g.zero:
            self.place[index] = self.size
            self.push(index, weight)
        return 0


cdef struct Tangent:
    int uses
    int first, last  # Its terms, if it has a sparse gradient of its own.
    bint is_multiple  # Of the gradient of one leaf.
    Term multiple


cdef class _Accumulator:
    cdef Nodes g
    cdef Rules rules
    cdef object arrays
    cdef int* edges
    cdef Tangent* tangents
    cdef _Terms stack, leaves, gradients
    cdef long long products

    def __cinit__(self, Nodes g, Rules rules, int variables):
        cdef Py_ssize_t words = <Py_ssize_t>g.size * (sizeof(Tangent) // sizeof(int))
        self.g, self.rules, self.arrays = g, rules, (_edges(g, rules, variables), int_zeros(words))
        self.edges, self.tangents = ints(self.arrays[0], g.size), <Tangent*>ints(self.arrays[1], words)
        self.stack, self.leaves, self.gradients = _Terms(0), _Terms(g.size), _Terms(variables)

    cdef int sweep(self, int root) except -1:
        """Finds the leaves of a tree, which have gradients, and the root's slope in each."""
        cdef int side, k, weight, slope
        cdef Tangent* tangent
        self.leaves.size = 0
        self.stack.push(root, self.g.one)
        while self.stack.size:
            self.stack.size -= 1
            k, weight = self.stack.terms[self.stack.size].index, self.stack.terms[self.stack.size].weight
            tangent = self.tangents + k
            if tangent.last:
                self.leaves.add(self.g, k, weight)
            elif tangent.is_multiple:
                self.leaves.add(self.g, tangent.multiple.index, self.g.times(weight, tangent.multiple.weight))
            else:
                for side in range(2):
                    if self.edges[k] >> side & 1:
                        slope = self.rules.slope(self.g, k, side)
                        self.stack.push(self.g.nodes[k].operands[side], self.g.times(weight, slope))
        return 0

    cdef int combine(self, int columns) except -1:
        """Appends the sum of the leaves' gradients, as far as `columns`."""
        cdef int k, j
        cdef Term leaf, term
        self.gradients.start = self.gradients.size
        for k in range(self.leaves.size):
            leaf = self.leaves.terms[k]
            for j in range(self.tangents[leaf.index].first, self.tangents[leaf.index].last):
                term = self.gradients.terms[j]
                if term.index < columns:
                    self.gradients.add(self.g, term.index, self.g.times(leaf.weight, term.weight))
            self.products += self.tangents[leaf.index].last - self.tangents[leaf.index].first
        return 0


def jacobian(Nodes g, Rules rules not None, outputs, widths, int variables, long long most_products):
    """The rows, columns and nodes of the Jacobian in the first inputs, or None if it takes too many products.

    Row i has only the columns before widths[i].
    """
    cdef int k, side, size = g.size, rows = length(outputs)
    cdef int* output = g.checked(outputs)
    cdef int* width = ints(widths, rows)
    cdef _Accumulator sums = _Accumulator(g, rules, variables)
    cdef Tangent* tangents = sums.tangents
    cdef _Terms gradients = sums.gradients
    for k in range(rows):
        tangents[output[k]].uses += 1
    for k in range(size - 1, g.inputs - 1, -1):
        for side in range(2):
            if tangents[k].uses and sums.edges[k] >> side & 1:
                tangents[g.nodes[k].operands[side]].uses += 1
    for k in range(variables):
        gradients.push(k, g.one)
        tangents[k].first, tangents[k].last = k, k + 1
    for k in range(g.inputs, size):
        if tangents[k].uses > 1 and sums.edges[k]:
            sums.sweep(k)
            if sums.leaves.size == 1:
                tangents[k].is_multiple, tangents[k].multiple = True, sums.leaves.terms[0]
            else:
                sums.combine(variables)
                tangents[k].first, tangents[k].last = gradients.start, gradients.size
            if sums.products > most_products:
                return None

    cdef int first = gradients.size
    counts = int_zeros(rows)
    cdef int* count = ints(counts, rows)
    for k in range(rows):
        sums.sweep(output[k])
        sums.combine(width[k])
        count[k] = gradients.size - gradients.start
        if sums.products > most_products:
            return None
    columns, nodes = int_zeros(gradients.size - first), int_zeros(gradients.size - first)
    cdef int* column = ints(columns, gradients.size - first)
    cdef int* node = ints(nodes, gradients.size - first)
    for k in range(gradients.size - first):
        column[k], node[k] = gradients.terms[first + k].index, gradients.terms[first + k].weight
    return np.repeat(np.arange(rows, dtype=np.int32), counts), columns, nodes
