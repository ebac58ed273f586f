"""The nodes that some outputs need, in the order in which they run fastest.

Run one by one, each operation waits for the last and lies behind a branch. The stages of a control problem
repeat the same operations, so in order of depth and operation they run as plain loops, to the same bits.
"""

import numpy as np

from libc.string cimport memcmp, memcpy
from numpy cimport import_array

from .buffers cimport doubles, empty, floats, int_zeros, ints, length, relock, unlock
from .nodes cimport Node, Nodes, value_of
from .operations cimport ADD, CODES, CONSTANT, DIV, IF_ELSE_ZERO, INV, MUL, NEG, SQ, SUB, value_at

import_array()


cdef object _by_key(object nodes, const int* key, int keys):
    """A stable counting sort."""
    cdef int k, count = length(nodes)
    starts, result = int_zeros(keys + 1), int_zeros(count)
    cdef int* node = ints(nodes, count)
    cdef int* start = ints(starts, keys + 1)
    cdef int* ordered = ints(result, count)
    for k in range(count):
        start[key[node[k]] + 1] += 1
    for k in range(keys):
        start[k + 1] += start[k]
    for k in range(count):
        ordered[start[key[node[k]]]] = node[k]
        start[key[node[k]]] += 1
    return result


cdef object _stages(Nodes g, list outputs, int first_fixed, int last_fixed):
    """The first stage whose outputs need each node, or -1. What needs only fixed inputs is of stage 0."""
    cdef int k, side, operand, stage
    cdef int* output
    result, marks = np.full(g.size, -1, np.int32), int_zeros(g.size)
    cdef int* needed = ints(result, g.size)
    cdef int* varies = ints(marks, g.size)
    for stage in range(len(outputs), 0, -1):
        output = g.checked(outputs[stage - 1])
        for k in range(length(outputs[stage - 1])):
            needed[output[k]] = stage
    for k in range(g.size - 1, g.inputs - 1, -1):
        if needed[k] >= 0 and g.nodes[k].code != CONSTANT:
            for side in range(2):
                operand = g.nodes[k].operands[side]
                if not 0 <= needed[operand] <= needed[k]:
                    needed[operand] = needed[k]
    for k in range(g.size):
        if k < g.inputs:
            varies[k] = not first_fixed <= k < last_fixed
        elif needed[k] >= 0:
            if g.nodes[k].code != CONSTANT:
                varies[k] = varies[g.nodes[k].operands[0]] or varies[g.nodes[k].operands[1]]
            needed[k] *= varies[k]
    return result


def record(Nodes g, list outputs, int first_fixed, int last_fixed):
    """Returns the arguments of a `Tape`, and where the nodes of each array of `outputs` lie among its values.

    Those of outputs[i] are ready after stage i + 1. Stage 0 has what needs only the fixed range of inputs.
    """
    cdef int k, side, operand, stage, count = 0, known = 0, groups = 0, stages = len(outputs) + 1
    cdef Node* node
    arrays = _stages(g, outputs, first_fixed, last_fixed), int_zeros(g.size), int_zeros(g.size)
    places, nodes, bounds = int_zeros(g.size), int_zeros(g.size), int_zeros(stages + 1)
    cdef int* needed = ints(arrays[0], g.size)
    cdef int* code = ints(arrays[1], g.size)
    cdef int* depth = ints(arrays[2], g.size)
    cdef int* place = ints(places, g.size)
    cdef int* order = ints(nodes, g.size)
    cdef int* bound = ints(bounds, stages + 1)
    for k in range(g.size):
        node = g.nodes + k
        if k < g.inputs:
            place[k] = k
        elif needed[k] >= 0 and node.code == CONSTANT:
            place[k] = g.inputs + known
            known += 1
        elif needed[k] >= 0:
            code[k], order[count] = node.code, k
            count += 1
            for side in range(2):
                operand = node.operands[side]
                if needed[operand] == needed[k] and code[operand]:
                    depth[k] = max(depth[k], depth[operand] + 1)
    nodes = _by_key(_by_key(_by_key(nodes[:count], code, CODES), depth, count), needed, stages)
    order = ints(nodes, count)

    constants = empty(known)
    operands, runs = int_zeros(2 * <Py_ssize_t>count), int_zeros(2 * <Py_ssize_t>count)
    cdef double* constant = doubles(constants, known)
    cdef int* pair = ints(operands, length(operands))
    cdef int* run = ints(runs, length(runs))
    for k in range(g.inputs, g.size):
        if needed[k] >= 0 and not code[k]:
            constant[place[k] - g.inputs] = value_of(g.nodes + k)
    for k in range(count):
        node, stage = g.nodes + order[k], needed[order[k]]
        place[order[k]] = g.inputs + known + k
        pair[2 * k], pair[2 * k + 1] = place[node.operands[0]], place[node.operands[1]]
        if k == 0 or node.code != code[order[k - 1]] or stage != needed[order[k - 1]]:
            run[2 * groups] = node.code
            groups += 1
        run[2 * groups - 1], bound[stage + 1] = k + 1, groups
    program = g.inputs, constants, operands, runs[: 2 * groups].copy(), np.maximum.accumulate(bounds)
    return program, [places[each] for each in outputs]


cdef class Tape:
    """Runs what `record` made, and trusts it. It serves one thread, and repeats no stage without a reason.

    Its values are the inputs, then the constants, then the result of each operation.
    """

    cdef object _arrays
    cdef double* _values
    cdef int* _operands  # Two for each operation.
    cdef int* _runs  # The code and the end of each run of operations.
    cdef int* _bounds  # The first run of each stage.
    cdef int _inputs, _first, _size, _stages, _done

    def __cinit__(self, int inputs, constants, operands, runs, bounds):
        values = np.concatenate([np.zeros(inputs), constants, np.zeros(length(operands) // 2)])
        self._arrays = values, operands, runs, bounds
        self._inputs, self._first, self._size = inputs, inputs + length(constants), length(values)
        self._values, self._operands = doubles(values, self._size), ints(operands, length(operands))
        self._runs, self._bounds = ints(runs, length(runs)), ints(bounds, length(bounds))
        self._stages = length(bounds) - 1

    def assign(self, int first, int size, given, int stage):
        """Sets a range of the inputs, which no stage before this one reads."""
        given = floats(given)
        cdef double* entries = doubles(given, size)
        if not 0 <= first <= self._inputs - size or stage < 0:
            raise ValueError("the tape has no such inputs")
        if memcmp(self._values + first, entries, size * sizeof(double)):
            memcpy(self._values + first, entries, size * sizeof(double))
            self._done = min(self._done, stage)

    def take(self, int stage, places):
        """Some of the values, once this stage has run."""
        cdef Py_ssize_t k, count = length(places)
        cdef int* place = ints(places, count)
        if not 0 <= stage < self._stages:
            raise ValueError(f"the tape has no stage {stage}")
        if self._done <= stage:
            state = unlock(self._size)
            self._run(self._bounds[self._done], self._bounds[stage + 1])
            relock(state)
            self._done = stage + 1
        result = empty(count)
        cdef double* taken = doubles(result, count)
        for k in range(count):
            if not 0 <= place[k] < self._size:
                raise ValueError(f"the tape has no value {place[k]}")
            taken[k] = self._values[place[k]]
        return result

    cdef void _run(self, Py_ssize_t first_run, Py_ssize_t last_run) noexcept nogil:
        cdef Py_ssize_t run, k, first, last = self._runs[2 * first_run - 1] if first_run else 0
        cdef double* v = self._values
        cdef double* out = v + self._first
        cdef int* a = self._operands
        cdef int code
        for run in range(first_run, last_run):
            code, first, last = self._runs[2 * run], last, self._runs[2 * run + 1]
            # Most operations are of these kinds, so they have loops without a branch.
            if code == MUL:
                for k in range(first, last):
                    out[k] = v[a[2 * k]] * v[a[2 * k + 1]]
            elif code == ADD:
                for k in range(first, last):
                    out[k] = v[a[2 * k]] + v[a[2 * k + 1]]
            elif code == SUB:
                for k in range(first, last):
                    out[k] = v[a[2 * k]] - v[a[2 * k + 1]]
            elif code == NEG:
                for k in range(first, last):
                    out[k] = -v[a[2 * k]]
            elif code == SQ:
                for k in range(first, last):
                    out[k] = v[a[2 * k]] * v[a[2 * k]]
            elif code == DIV:
                for k in range(first, last):
                    out[k] = v[a[2 * k]] / v[a[2 * k + 1]]
            elif code == INV:
                for k in range(first, last):
                    out[k] = 1 / v[a[2 * k]]
            elif code == IF_ELSE_ZERO:
                for k in range(first, last):
                    out[k] = v[a[2 * k + 1]] if v[a[2 * k]] != 0 else 0
            else:
                for k in range(first, last):
                    out[k] = value_at(code, v[a[2 * k]], v[a[2 * k + 1]])
