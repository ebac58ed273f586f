import numpy as np

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport (
    M_LN10, acos, acosh, asin, asinh, atan, atan2, atanh, ceil, copysign, cos, cosh, exp, fabs, floor, fmod, log,
    log10, pow, sin, sinh, sqrt, tan, tanh, trunc,
)
from numpy cimport NPY_UINT8, import_array

from .buffers cimport _entries, bools, doubles, ints, length, relock, unlock

import_array()

cdef enum:
    TIMES = 2, DIVIDE, MOD, POWER, LESS
    MIN = 11, MAX, FLOOR, CEIL, ABS
    OR = 20, AND, LT, LE, EQ
    GE = 28, GT, NE
    NOT = 34, IF_ELSE
    TANH = 37, TAN, SQRT, SINH, SIN, LOG10, LOG, EXP, COSH, COS, ATANH, ATAN2, ATAN, ASINH, ASIN, ACOSH, ACOS
    SUM = 54, QUOTIENT
    ROUND = 57, TRUNC
    IFF = 73
    FIXED_EXPONENT = 76, SQUARE
    LOGISTIC = 79, SIGNED_POWER

cdef enum:
    BENDS = 3


cdef int _check_edges(int* head, int* tail, Py_ssize_t count, Py_ssize_t size) except -1:
    cdef Py_ssize_t e
    for e in range(count):
        if not 0 <= tail[e] < head[e] < size:
            raise ValueError("an edge must lead from a node to an earlier one")
    return 0


def upward(heads, tails, labels, rises):
    cdef Py_ssize_t e, count = length(heads), size = length(labels)
    cdef int* head = ints(heads, count)
    cdef int* tail = ints(tails, count)
    cdef unsigned char* rise = bools(rises, size)
    result = labels.astype(np.int32)
    cdef int* found = ints(result, size)
    _check_edges(head, tail, count, size)
    for e in range(count):
        if found[tail[e]] >= 0:
            found[head[e]] = max(found[head[e]], found[tail[e]] + rise[head[e]])
    return result


def downward(heads, tails, labels):
    cdef Py_ssize_t e, count = length(heads), size = length(labels)
    cdef int* head = ints(heads, count)
    cdef int* tail = ints(tails, count)
    result = labels.astype(np.int32)
    cdef int* found = ints(result, size)
    _check_edges(head, tail, count, size)
    for e in range(count - 1, -1, -1):
        found[tail[e]] = max(found[tail[e]], found[head[e]])
    return result


cdef inline double _fixed_power(double a, double b, double* slope, double* bend) noexcept nogil:
    if b == 3:
        slope[0], bend[0] = 3 * a * a, 6 * a
        return a * a * a
    if b == 4:
        slope[0], bend[0] = 4 * a * a * a, 12 * a * a
        return (a * a) * (a * a)
    cdef double value = pow(a, b)
    if DBL_MIN <= fabs(value) <= DBL_MAX and a != 0:  # Two divisions cost less than two powers.
        slope[0] = b * (value / a)
        bend[0] = (b - 1) * (slope[0] / a)
    else:
        slope[0] = 0 if b == 0 else b * pow(a, b - 1)
        bend[0] = 0 if b == 0 or b == 1 else b * (b - 1) * pow(a, b - 2)
    return value


cdef inline double _power(double a, double b, double* slope, double* bend) noexcept nogil:
    cdef double value = _fixed_power(a, b, slope, bend), logarithm = log(a) if a else 0
    slope[1] = value * logarithm
    bend[1], bend[2] = (slope[0] / b if b else 1 / a) * (1 + b * logarithm), slope[1] * logarithm
    return value


cdef inline double _unary(int code, double a, double* slope, double* bend) noexcept nogil:
    cdef double v, d = 0, dd = 0
    if code == SQUARE: v, d, dd = a * a, 2 * a, 2
    elif code == EXP: v = exp(a); d = dd = v
    elif code == LOG: v = log(a); d = 1 / a; dd = -d * d
    elif code == SQRT: v = sqrt(a); d = 0.5 / v; dd = -d / (2 * a)
    elif code == SIN: v, d = sin(a), cos(a); dd = -v
    elif code == COS: v, d = cos(a), -sin(a); dd = -v
    elif code == ABS: v, d = fabs(a), 1 if a >= 0 else -1
    elif code == TANH: v = tanh(a); d = 1 - v * v; dd = -2 * v * d
    elif code == TAN: v = tan(a); d = 1 + v * v; dd = 2 * v * d
    elif code == SINH: v, d = sinh(a), cosh(a); dd = v
    elif code == COSH: v, d = cosh(a), sinh(a); dd = v
    elif code == LOG10: v = log10(a); d = 1 / (a * M_LN10); dd = -d / a
    elif code == ATANH: v = atanh(a); d = 1 / (1 - a * a); dd = 2 * a * d * d
    elif code == ATAN: v = atan(a); d = 1 / (1 + a * a); dd = -2 * a * d * d
    elif code == ASINH: v = asinh(a); d = 1 / sqrt(1 + a * a); dd = -a * d * d * d
    elif code == ASIN: v = asin(a); d = 1 / sqrt(1 - a * a); dd = a * d * d * d
    elif code == ACOSH: v = acosh(a); d = 1 / sqrt(a * a - 1); dd = -a * d * d * d
    elif code == ACOS: v = acos(a); d = -1 / sqrt(1 - a * a); dd = a * d * d * d
    elif code == LOGISTIC:
        d = exp(-fabs(a))
        v, d = (1 if a >= 0 else d) / (1 + d), d / ((1 + d) * (1 + d))
        dd = d * (1 - 2 * v)
    elif code == FLOOR: v = floor(a)
    elif code == CEIL: v = ceil(a)
    else: v = a == 0
    slope[0], bend[0] = d, dd
    return v


cdef inline double _binary(int code, double a, double b, double* slope, double* bend) noexcept nogil:
    cdef double v, t
    if code == TIMES:
        slope[0], slope[1], bend[1] = b, a, 1
        return a * b
    elif code == DIVIDE:
        v, t = a / b, 1 / b
        slope[0], slope[1], bend[1], bend[2] = t, -v * t, -t * t, 2 * v * t * t
        return v
    elif code == FIXED_EXPONENT: return _fixed_power(a, b, slope, bend)
    elif code == POWER: return _power(a, b, slope, bend)
    elif code == SIGNED_POWER:
        t = 1 if a >= 0 else -1
        v = t * _power(t * a, b, slope, bend)
        slope[1], bend[0], bend[2] = t * slope[1], t * bend[0], t * bend[2]
        return v
    elif code == ATAN2:
        v, t = b / (a * a + b * b), -a / (a * a + b * b)
        slope[0], slope[1], bend[0], bend[1], bend[2] = v, t, 2 * v * t, t * t - v * v, -2 * v * t
        return atan2(a, b)
    elif code == MOD:
        slope[0], slope[1] = 1, -trunc(a / b)
        return fmod(a, b)
    elif code == LESS:
        slope[0] = 0 if a < b else 1
        slope[1] = -slope[0]
        return 0 if a < b else a - b
    elif code == LT: return a < b
    elif code == LE: return a <= b
    elif code == EQ: return a == b
    elif code == GE: return a >= b
    elif code == GT: return a > b
    elif code == NE: return a != b
    elif code == QUOTIENT: return trunc(a / b)
    elif code == ROUND: return trunc(a * pow(10, b) + copysign(0.5, a)) / pow(10, b)
    elif code == TRUNC: return trunc(a * pow(10, b)) / pow(10, b)
    else: return (a == 0) == (b == 0)


cdef inline double _of_list(int code, double* values, int* tail, int count, double* slope) noexcept nogil:
    cdef int k, best = 0, true = 0
    cdef double a, b
    for k in range(count):
        a, b = values[tail[k]], values[tail[best]]
        if b == b and not (a >= b if code == MIN else a <= b):
            best = k
        slope[k] = 0
        true += a != 0
    slope[best] = 1
    return true == count if code == AND else true > 0 if code == OR else values[tail[best]]


cdef inline bint _is_list(int code) noexcept nogil:
    return code == MIN or code == MAX or code == AND or code == OR


cdef unsigned char* _codes(codes) except NULL:
    return <unsigned char*>_entries(codes, NPY_UINT8, length(codes))


cdef class Operations:
    cdef object codes, starts, tails, weights, nodes

    def __cinit__(self, codes, starts, tails, weights, nodes):
        cdef Py_ssize_t k, e, node, count, size = length(codes), edges = length(tails)
        self.codes, self.starts, self.tails, self.weights = codes, starts, tails, weights
        self.nodes = nodes.astype(np.int32)
        cdef unsigned char* code = _codes(codes)
        cdef int* start = ints(self.starts, size + 1)
        cdef int* tail = ints(self.tails, edges)
        cdef int* chosen = ints(self.nodes, length(nodes))
        for k in range(length(nodes)):
            node = chosen[k]
            if not (0 <= node < size and 0 <= start[node] <= start[node + 1] <= edges):
                raise ValueError("a node lies outside the graph")
            count = start[node + 1] - start[node]
            if count < (0 if code[node] == SUM else 3 if code[node] == IF_ELSE else 1):
                raise ValueError("an operation lacks an operand")
            for e in range(start[node], start[node + 1]):
                if not 0 <= tail[e] < node:
                    raise ValueError("an edge must lead from a node to an earlier one")

    def run(self, values, slopes, bends):
        cdef Py_ssize_t k, size = length(self.codes), edges = length(self.tails), total = length(self.nodes)
        cdef unsigned char* codes = _codes(self.codes)
        cdef int* start = ints(self.starts, size + 1)
        cdef int* tail = ints(self.tails, edges)
        cdef int* nodes = ints(self.nodes, total)
        cdef double* weight = doubles(self.weights, edges)
        cdef double* v = doubles(values, size)
        cdef double* slope = doubles(slopes, edges)
        cdef double* bend = doubles(bends, BENDS * size)
        cdef Py_ssize_t node
        cdef int code, e, first, count
        cdef double value
        state = unlock(edges)
        for k in range(total):
            node = nodes[k]
            code, first, count = codes[node], start[node], start[node + 1] - start[node]
            if code == SUM:
                value = 0
                for e in range(first, first + count):
                    slope[e] = weight[e]
                    value += weight[e] * v[tail[e]]
            elif _is_list(code):
                value = _of_list(code, v, tail + first, count, slope + first)
            elif count == 1:
                value = _unary(code, v[tail[first]], slope + first, bend + BENDS * node)
            elif code == IF_ELSE:
                value = v[tail[first]]
                slope[first + 1], slope[first + 2] = value != 0, value == 0
                value = v[tail[first + 1 + (value == 0)]]
            else:
                value = _binary(code, v[tail[first]], v[tail[first + 1]], slope + first, bend + BENDS * node)
            v[node] = value
        relock(state)


cdef class ReverseSweep:
    cdef object heads, tails, places
    cdef Py_ssize_t size, slopes

    def __cinit__(self, heads, tails, places, Py_ssize_t size):
        cdef Py_ssize_t count = length(heads)
        _check_edges(ints(heads, count), ints(tails, count), count, size)
        if places.min(initial=0) < 0:
            raise ValueError("an edge lies outside the graph")
        self.heads, self.tails, self.places, self.size = heads, tails, places, size
        self.slopes = places.max(initial=-1) + 1

    def run(self, slopes, adjoints):
        cdef Py_ssize_t e, count = length(self.heads)
        cdef int* head = ints(self.heads, count)
        cdef int* tail = ints(self.tails, count)
        cdef int* place = ints(self.places, count)
        cdef double* slope = doubles(slopes, max(length(slopes), self.slopes))
        cdef double* adjoint = doubles(adjoints, self.size)
        state = unlock(count)
        for e in range(count - 1, -1, -1):
            adjoint[tail[e]] += adjoint[head[e]] * slope[place[e]]
        relock(state)
