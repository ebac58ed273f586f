"""The nodes from which a tape is made: operations of one or two operands, equal ones being the same node."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy
from numpy cimport NPY_UINT8, import_array

from .buffers cimport _entries, doubles, int_zeros, ints, length
from .growing cimport reserve
from .operations cimport (
    ADD, AND, CODES, CONSTANT, DIV, IF_ELSE_ZERO, INV, LESS, MUL, NEG, NOT, OR, POW, SQ, SUB, SUM, VARIABLE,
    value_at,
)

import_array()

cdef enum:
    FIRST_TABLE = 1024
    MOST_NODES = 1 << 30
    BETWEEN_SIGNALS = 1 << 16  # Nodes; a few milliseconds.


cdef inline size_t _hash(int code, int left, int right) noexcept nogil:
    """Multiplicative, by the golden ratio."""
    cdef uint64_t key = ((<uint64_t><uint32_t>left << 32 | <uint32_t>right) + code) * 0x9E3779B97F4A7C15ULL
    return ((key ^ key >> 32) + code) * 0x9E3779B97F4A7C15ULL >> 32


@cython.final
cdef class Nodes:
    """Its first nodes are the inputs, and each operation comes after its operands.

    `derived`, `times` and `plus` build derivatives. They fold constants, and move signs and conditions
    outwards, so that a branch that is not taken adds zero even where its own slope is undefined.
    """

    def __cinit__(self, int inputs):
        cdef int k
        self.inputs = inputs
        self._grow()
        for k in range(inputs):
            self._find(VARIABLE, k, k)
        self.zero, self.one = self.constant(0), self.constant(1)

    def __dealloc__(self):
        free(self._store.data)
        free(self._table)

    def load(self, codes, numbers, starts, tails, weights):
        """Adds a `Graph` whose variables are the first inputs, and returns the node for each of its own."""
        cdef Py_ssize_t k, e, size = length(codes), edges = length(tails)
        cdef unsigned char* code = <unsigned char*>_entries(codes, NPY_UINT8, size)
        cdef double* number = doubles(numbers, size)
        cdef int* start = ints(starts, size + 1)
        cdef int* tail = ints(tails, edges)
        cdef double* weight = doubles(weights, edges)
        cdef int first, last
        result = int_zeros(size)
        cdef int* node = ints(result, size)
        for k in range(size):
            first, last = start[k], start[k + 1]
            if not 0 <= first <= last <= edges:
                raise ValueError("a node lies outside the graph")
            for e in range(first, last):
                if not 0 <= tail[e] < k:
                    raise ValueError("an edge must lead from a node to an earlier one")
            if code[k] == VARIABLE and k < self.inputs:
                node[k] = k
            elif code[k] == CONSTANT:
                node[k] = self.constant(number[k])
            elif code[k] == SUM:
                node[k] = self._sum(node, tail + first, weight + first, last - first)
            elif AND <= code[k] < CODES and code[k] != LESS and 0 < last - first <= 2:
                node[k] = self.binary(code[k], node[tail[first]], node[tail[last - 1]])
            else:  # A call, or a choice that would have to keep an undefined operand out of the derivatives.
                raise ValueError(f"a tape cannot take node {k}")
        return result

    def number(self, double value):
        return self.constant(value)

    def operation(self, int code, int a, int b):
        """`derived`, for Python."""
        if not (AND <= code < CODES and 0 <= a < self.size and 0 <= b < self.size):
            raise ValueError("an operation has an unknown code or operand")
        return self.derived(code, a, b)

    cdef int _sum(self, const int* node, const int* tail, const double* weight, int count) except -1:
        cdef int k, term, total = self.zero
        for k in range(count):
            term = node[tail[k]]
            if weight[k] == -1:
                term = self.unary(NEG, term)
            elif weight[k] != 1:
                term = self.binary(MUL, term, self.constant(weight[k]))
            total = self.binary(ADD, total, term) if k else term
        return total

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
            slot = _hash(self.nodes[k].code, self.nodes[k].operands[0], self.nodes[k].operands[1])
            slot &= self._mask
            while table[slot]:
                slot = (slot + 1) & self._mask
            table[slot] = k + 1
        return 0

    cdef int _find(self, int code, int left, int right) except -1:
        """The node with these fields, which is added if it is new."""
        cdef Node* node
        if 2 * <size_t>self.size > self._mask:
            self._grow()
        cdef size_t slot = _hash(code, left, right) & self._mask
        while self._table[slot]:
            node = self.nodes + self._table[slot] - 1
            if node.operands[0] == left and node.operands[1] == right and node.code == code:
                return self._table[slot] - 1
            slot = (slot + 1) & self._mask
        if self.size % BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
        node = self.nodes + self.size
        node.code, node.operands[0], node.operands[1] = code, left, right
        self.size += 1
        self._table[slot] = self.size
        return self.size - 1

    cdef int constant(self, double value) except -1:
        cdef int bits[2]
        memcpy(bits, &value, sizeof(double))
        return self._find(CONSTANT, bits[0], bits[1])

    cdef int binary(self, int code, int a, int b) except -1:
        if self.nodes[a].code == CONSTANT and self.nodes[b].code == CONSTANT:
            return self.constant(value_at(code, value_of(self.nodes + a), value_of(self.nodes + b)))
        if a > b and (code == ADD or code == MUL or code == AND or code == OR):
            a, b = b, a
        return self._find(code, a, b)

    cdef int unary(self, int code, int a) except -1:
        return self.binary(code, a, a)

    cdef int derived(self, int code, int a, int b) except -1:
        cdef double exponent
        if code == MUL: return self.times(a, b)
        elif code == ADD: return self.plus(a, b)
        elif code == NEG: return self.negated(a)
        elif code == DIV and a == self.one: return self.unary(INV, b)
        elif code == POW and self.nodes[b].code == CONSTANT:
            exponent = value_of(self.nodes + b)
            if exponent == 0 or exponent == 1 or exponent == 2:
                return self.one if exponent == 0 else a if exponent == 1 else self.unary(SQ, a)
        return self.binary(code, a, b)

    cdef int negated(self, int a) except -1:
        cdef Node node = self.nodes[a]
        if node.code == IF_ELSE_ZERO:
            return self.binary(IF_ELSE_ZERO, node.operands[0], self.unary(NEG, node.operands[1]))
        return a if a == self.zero else node.operands[0] if node.code == NEG else self.unary(NEG, a)

    cdef int guarded(self, int condition, int a) except -1:
        """`a` where the condition holds, and else zero."""
        cdef Node node = self.nodes[a]
        if node.code != IF_ELSE_ZERO:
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
            while node.code == NEG or node.code == IF_ELSE_ZERO:
                if node.code == NEG:
                    negative = not negative
                elif condition < 0 or condition == node.operands[0]:
                    condition = node.operands[0]
                else:
                    condition = self.binary(AND, condition, node.operands[0])
                factors[side] = node.operands[1]
                node = self.nodes[factors[side]]
            if node.code == CONSTANT:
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
        if first.code == NEG and second.code == NEG:
            return self.unary(NEG, self.binary(ADD, c, d))
        if first.code == NEG or second.code == NEG:
            return self.binary(SUB, b, c) if first.code == NEG else self.binary(SUB, a, d)
        if first.code != IF_ELSE_ZERO or second.code != IF_ELSE_ZERO:
            return self.binary(ADD, a, b)
        if c == d:
            return self.guarded(c, self.binary(ADD, first.operands[1], second.operands[1]))
        total = self.binary(ADD, a, b)
        if _negates(self.nodes + c, d) or _negates(self.nodes + d, c):
            return total
        return self.guarded(self.binary(OR, c, d), total)


cdef inline bint _negates(const Node* node, int condition) noexcept:
    return node.code == NOT and node.operands[0] == condition
