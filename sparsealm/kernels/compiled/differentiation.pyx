"""The derivatives of a graph's nodes, as further nodes of it.

A gradient takes one reverse sweep. A Jacobian is accumulated across country: the nodes that have one user
form trees, which are swept in reverse at one product an edge, and only the root of each tree gets a sparse
gradient, forward from those of its leaves. So a long sum costs its length, and no colouring is needed.
"""

import numpy as np

from libc.math cimport M_PI, sqrt
from libc.stdlib cimport free
from numpy cimport import_array

from .buffers cimport int_zeros, ints, length
from .expressions cimport Graph
from .growing cimport Growing, reserve
from .operations cimport *

import_array()


cdef int _slope(Graph g, int f, int side) except -1:
    """Of the node f in one of its operands. At a kink it is the mean of the two sides' slopes."""
    cdef int kind = g.nodes[f].kind, a = g.nodes[f].operands[0], b = g.nodes[f].operands[1]
    cdef int own = b if side else a, other = a if side else b, part
    if kind == ADD: return g.one
    elif kind == SUB: return g.negated(g.one) if side else g.one
    elif kind == MUL: return other
    elif kind == DIV: return g.negated(g.times(f, g.unary(INV, b))) if side else g.unary(INV, b)
    elif kind == IF_ELSE_ZERO: return g.guarded(a, g.one)
    elif kind == POW: return g.times(f, g.unary(LOG, a)) if side else g.times(b, _lower_power(g, a, b))
    elif kind == ATAN2:
        part = g.binary(DIV, other, g.binary(ADD, g.unary(SQ, a), g.unary(SQ, b)))
        return g.negated(part) if side else part
    elif kind == HYPOT: return g.binary(DIV, own, f)
    elif kind == FMIN or kind == FMAX:
        part = g.binary(LE, own, other) if kind == FMIN else g.binary(LE, other, own)
        return g.binary(DIV, part, g.binary(ADD, g.binary(LE, a, b), g.binary(LE, b, a)))
    elif kind == COPYSIGN: return g.times(g.unary(SIGN, a), g.binary(COPYSIGN, g.one, b))
    elif kind == FMOD or kind == REMAINDER: return g.binary(DIV, g.binary(SUB, f, a), b) if side else g.one
    elif kind == NEG: return g.negated(g.one)
    elif kind == SQ: return g.unary(TWICE, a)
    elif kind == TWICE: return g.constant(2)
    elif kind == INV: return g.negated(g.unary(SQ, f))
    elif kind == SQRT: return g.binary(DIV, g.constant(0.5), f)
    elif kind == EXP: return f
    elif kind == LOG: return g.unary(INV, a)
    elif kind == EXPM1: return g.unary(EXP, a)
    elif kind == LOG1P: return g.unary(INV, g.binary(ADD, g.one, a))
    elif kind == FABS: return g.unary(SIGN, a)
    elif kind == ERF: return g.times(g.constant(2 / sqrt(M_PI)), g.unary(EXP, g.unary(NEG, g.unary(SQ, a))))
    elif kind == SIN: return g.unary(COS, a)
    elif kind == COS: return g.negated(g.unary(SIN, a))
    elif kind == TAN: return g.binary(ADD, g.one, g.unary(SQ, f))
    elif kind == ASIN or kind == ACOS:
        part = g.unary(INV, g.unary(SQRT, g.binary(SUB, g.one, g.unary(SQ, a))))
        return part if kind == ASIN else g.negated(part)
    elif kind == ATAN: return g.unary(INV, g.binary(ADD, g.one, g.unary(SQ, a)))
    elif kind == SINH: return g.unary(COSH, a)
    elif kind == COSH: return g.unary(SINH, a)
    elif kind == TANH: return g.binary(SUB, g.one, g.unary(SQ, f))
    elif kind == ASINH: return g.unary(INV, g.binary(HYPOT, g.one, a))
    elif kind == ACOSH: return g.unary(INV, g.unary(SINH, f))
    else: return g.unary(INV, g.binary(SUB, g.one, g.unary(SQ, a)))


cdef int _lower_power(Graph g, int base, int exponent) except -1:
    exponent = g.binary(SUB, exponent, g.one)
    if exponent == g.zero or exponent == g.one:
        return g.one if exponent == g.zero else base
    return g.unary(SQ, base) if exponent == g.constant(2) else g.binary(POW, base, exponent)


cdef object _edges(Graph g, int variables):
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
            if has_slope(g.nodes[k].kind, side) and edges[g.nodes[k].operands[side]]:
                edges[k] |= 1 << side
    return result


def gradient(Graph g, outputs, weights, int variables):
    """The nodes of the gradient of weights.outputs in the first inputs."""
    cdef int k, side, operand, size = g.size
    cdef int* output = g.checked(outputs)
    cdef int* weight = g.checked(weights)
    if length(weights) != length(outputs):
        raise ValueError("each output needs one weight")
    sides, adjoints = _edges(g, variables), np.full(size, g.zero, np.int32)
    cdef int* edges = ints(sides, size)
    cdef int* adjoint = ints(adjoints, size)
    for k in range(length(outputs)):
        adjoint[output[k]] = g.plus(adjoint[output[k]], weight[k])
    for k in range(size - 1, g.inputs - 1, -1):
        for side in range(2):
            if edges[k] >> side & 1 and adjoint[k] != g.zero:
                operand = g.nodes[k].operands[side]
                adjoint[operand] = g.plus(adjoint[operand], g.times(adjoint[k], _slope(g, k, side)))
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

    cdef inline int add(self, Graph g, int index, int weight) except -1:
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
    cdef Graph g
    cdef object arrays
    cdef int* edges
    cdef Tangent* tangents
    cdef _Terms stack, leaves, gradients
    cdef long long products

    def __cinit__(self, Graph g, int variables):
        cdef Py_ssize_t words = <Py_ssize_t>g.size * (sizeof(Tangent) // sizeof(int))
        self.g, self.arrays = g, (_edges(g, variables), int_zeros(words))
        self.edges, self.tangents = ints(self.arrays[0], g.size), <Tangent*>ints(self.arrays[1], words)
        self.stack, self.leaves, self.gradients = _Terms(0), _Terms(g.size), _Terms(variables)

    cdef int sweep(self, int root) except -1:
        """Finds the leaves of a tree, which have gradients, and the root's slope in each."""
        cdef int side, k, weight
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
                        self.stack.push(self.g.nodes[k].operands[side], self.g.times(weight, _slope(self.g, k, side)))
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


def jacobian(Graph g, outputs, widths, int variables, long long most_products):
    """The rows, columns and nodes of the Jacobian in the first inputs, or None if it takes too many products.

    Row i has only the columns before widths[i].
    """
    cdef int k, side, size = g.size, rows = length(outputs)
    cdef int* output = g.checked(outputs)
    cdef int* width = ints(widths, rows)
    cdef _Accumulator sums = _Accumulator(g, variables)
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
