"""A graph of scalar operations, in which equal expressions are one node."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from numpy cimport import_array

from .buffers cimport doubles, int_zeros, ints, length
from .growing cimport reserve
from .operations cimport ADD, AND, CONST, IF_ELSE_ZERO, INPUT, KINDS, MUL, NEG, NOT, OR, SUB, apply

import_array()

_NAMES = """input const lt le eq ne not and or sign floor ceil
    add sub mul div if_else_zero pow atan2 hypot fmin fmax copysign fmod remainder
    neg sq twice inv sqrt exp log expm1 log1p fabs erf
    sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh""".split()
# The kind of each operation, and the number of its operands.
OPERATIONS = {
    name: (kind, 0 if kind <= CONST else 1 if kind >= NEG or name in ("not", "sign", "floor", "ceil") else 2)
    for kind, name in enumerate(_NAMES)
}

cdef enum:
    FIRST_TABLE = 1024
    MOST_NODES = 1 << 30
    BETWEEN_SIGNALS = 1 << 16  # Nodes; a few milliseconds.


cdef inline size_t _hash(int kind, int left, int right) noexcept nogil:
    """Multiplicative, by the golden ratio."""
    cdef uint64_t key = ((<uint64_t><uint32_t>left << 32 | <uint32_t>right) + kind) * 0x9E3779B97F4A7C15ULL
    return ((key ^ key >> 32) + kind) * 0x9E3779B97F4A7C15ULL >> 32


cdef class Graph:
    """Its first nodes are the inputs, and each operation comes after its operands.

    `times` and `plus` build derivatives. They fold constants and move signs outwards. They also move conditions
    outwards, so that a branch that is not taken adds zero even where its own slope is undefined.
    """

    def __cinit__(self, int inputs):
        cdef int k
        self.inputs = inputs
        self._grow()
        for k in range(inputs):
            self._find(INPUT, k, k)
        self.zero, self.one = self.constant(0), self.constant(1)

    def __dealloc__(self):
        free(self._store.data)
        free(self._table)

    def load(self, kinds, left, right, constants):
        """Adds a list of operations, and returns the node of each.

        `left` and `right` name earlier entries of the list. For an input they give its number, and for a
        constant its place in `constants`.
        """
        cdef Py_ssize_t k, count = length(kinds), known = length(constants)
        cdef int* kind = ints(kinds, count)
        cdef int* a = ints(left, count)
        cdef int* b = ints(right, count)
        cdef double* values = doubles(constants, known)
        result = int_zeros(count)
        cdef int* node = ints(result, count)
        for k in range(count):
            if kind[k] == INPUT and 0 <= a[k] < self.inputs:
                node[k] = a[k]
            elif kind[k] == CONST and 0 <= a[k] < known:
                node[k] = self.constant(values[a[k]])
            elif CONST < kind[k] < KINDS and 0 <= a[k] < k and 0 <= b[k] < k:
                node[k] = self.binary(kind[k], node[a[k]], node[b[k]])
            else:
                raise ValueError(f"operation {k} has an unknown kind or operand")
        return result

    def negative(self, nodes):
        cdef int* node = self.checked(nodes)
        return np.array([self.unary(NEG, node[k]) for k in range(length(nodes))], np.int32)

    cdef int* checked(self, object nodes) except NULL:
        cdef Py_ssize_t k, count = length(nodes)
        cdef int* node = ints(nodes, count)
        for k in range(count):
            if not 0 <= node[k] < self.size:
                raise ValueError(f"the graph has no node {node[k]}")
        return node

    cdef int _grow(self) except -1:
        """Makes room for as many nodes as fill half of a larger table."""
        cdef size_t slot, slots = 4 * (self._mask + 1) if self._table else FIRST_TABLE
        cdef int k
        cdef int* table = NULL
        if slots // 2 <= MOST_NODES and reserve(&self._store, slots // 2 * sizeof(Node)):
            self.nodes, table = <Node*>self._store.data, <int*>calloc(slots, sizeof(int))
        if not table:
            raise MemoryError("no memory is left for the model's expressions")
        free(self._table)
        self._table, self._mask = table, slots - 1
        for k in range(self.size):
            slot = _hash(self.nodes[k].kind, self.nodes[k].operands[0], self.nodes[k].operands[1]) & self._mask
            while table[slot]:
                slot = (slot + 1) & self._mask
            table[slot] = k + 1
        return 0

    cdef int _find(self, int kind, int left, int right) except -1:
        """The node with these fields, which is added if it is new."""
        cdef Node* node
        if 2 * <size_t>self.size > self._mask:
            self._grow()
        cdef size_t slot = _hash(kind, left, right) & self._mask
        while self._table[slot]:
            node = self.nodes + self._table[slot] - 1
            if node.operands[0] == left and node.operands[1] == right and node.kind == kind:
                return self._table[slot] - 1
            slot = (slot + 1) & self._mask
        if self.size % BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
        node = self.nodes + self.size
        node.kind, node.operands[0], node.operands[1] = kind, left, right
        self.size += 1
        self._table[slot] = self.size
        return self.size - 1

    cdef int constant(self, double value) except -1:
        cdef int bits[2]
        memcpy(bits, &value, sizeof(double))
        return self._find(CONST, bits[0], bits[1])

    cdef int binary(self, int kind, int a, int b) except -1:
        if self.nodes[a].kind == CONST and self.nodes[b].kind == CONST:
            return self.constant(apply(kind, value_of(self.nodes + a), value_of(self.nodes + b)))
        if a > b and (kind == ADD or kind == MUL or kind == AND or kind == OR):
            a, b = b, a
        return self._find(kind, a, b)

    cdef int unary(self, int kind, int a) except -1:
        return self.binary(kind, a, a)

    cdef int negated(self, int a) except -1:
        cdef Node node = self.nodes[a]
        if node.kind == IF_ELSE_ZERO:
            return self.binary(IF_ELSE_ZERO, node.operands[0], self.unary(NEG, node.operands[1]))
        return a if a == self.zero else node.operands[0] if node.kind == NEG else self.unary(NEG, a)

    cdef int guarded(self, int condition, int a) except -1:
        """`a` where the condition holds, and else zero."""
        cdef Node node = self.nodes[a]
        if node.kind != IF_ELSE_ZERO:
            return a if a == self.zero else self.binary(IF_ELSE_ZERO, condition, a)
        if node.operands[0] == condition:
            return a
        return self.binary(IF_ELSE_ZERO, self.binary(AND, condition, node.operands[0]), node.operands[1])

    cdef int times(self, int a, int b) except -1:
        cdef int side, condition = -1
        cdef int factors[2]
        cdef bint negative = False
        cdef double scale = 1
        cdef Node node
        if a == self.zero or b == self.zero:
            return self.zero
        if a == self.one or b == self.one:
            return b if a == self.one else a
        factors[0], factors[1] = a, b
        for side in range(2):
            node = self.nodes[factors[side]]
            while node.kind == NEG or node.kind == IF_ELSE_ZERO:
                if node.kind == NEG:
                    negative = not negative
                elif condition < 0 or condition == node.operands[0]:
                    condition = node.operands[0]
                else:
                    condition = self.binary(AND, condition, node.operands[0])
                factors[side] = node.operands[1]
                node = self.nodes[factors[side]]
            if node.kind == CONST:
                scale, factors[side] = scale * value_of(&node), self.one
        a, b = factors[0], factors[1]
        if a != self.one and b != self.one:
            a = self.binary(MUL, a, b)
        else:
            a = b if a == self.one else a
            if scale == 0:
                return self.zero
            if scale != 1:
                negative ^= scale < 0
                a = a if scale == -1 else self.binary(MUL, a, self.constant(abs(scale)))
        if negative:
            a = self.unary(NEG, a)
        return a if condition < 0 else self.binary(IF_ELSE_ZERO, condition, a)

    cdef int plus(self, int a, int b) except -1:
        cdef Node first = self.nodes[a], second = self.nodes[b]
        cdef int c = first.operands[0], d = second.operands[0], total
        if a == self.zero or b == self.zero:
            return b if a == self.zero else a
        if first.kind == NEG and second.kind == NEG:
            return self.unary(NEG, self.binary(ADD, c, d))
        if first.kind == NEG or second.kind == NEG:
            return self.binary(SUB, b, c) if first.kind == NEG else self.binary(SUB, a, d)
        if first.kind != IF_ELSE_ZERO or second.kind != IF_ELSE_ZERO:
            return self.binary(ADD, a, b)
        if c == d:
            return self.guarded(c, self.binary(ADD, first.operands[1], second.operands[1]))
        total = self.binary(ADD, a, b)
        if _negates(self.nodes + c, d) or _negates(self.nodes + d, c):
            return total
        return self.guarded(self.binary(OR, c, d), total)


cdef inline bint _negates(const Node* node, int condition) noexcept:
    return node.kind == NOT and node.operands[0] == condition
