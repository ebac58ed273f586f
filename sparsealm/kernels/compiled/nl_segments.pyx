# Reads the bulk of an .nl file. Its twin is the parser, which it leaves whatever is rare or wrong: every
# method starts at a byte, takes what it can take whole, and returns the byte where the parser goes on.

import sys

cimport cython
from cpython.buffer cimport PyBUF_READ
from cpython.conversion cimport PyOS_string_to_double
from cpython.exc cimport PyErr_CheckSignals
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.float cimport LDBL_MANT_DIG
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy
from numpy cimport import_array, npy_intp

from .buffers cimport bools, doubles, intps, length
from .growing cimport Growing, reserve

import_array()

cdef enum:
    TIMES = 2, SUM = 54, CONSTANT = 101
    LIST = -1  # In the place of an arity.
    DIGITS = 18  # As many as always fit 63 bits.
    EXACT_POWERS = 22  # Of ten, in a double.
    BETWEEN_SIGNALS = 1 << 16  # Records.
    BATCH = 1 << 16  # Bytes read, after which the lists are handed over while they are still in the cache.

# The lists that a scan fills. Those before STACK are handed to the parser, in this order.
cdef enum:
    CODES, NUMBERS, ARITIES, OPERANDS, ROWS, COLUMNS, COEFFICIENTS, STACK, WAITING, LISTS

cdef double POWERS[EXACT_POWERS + 1]
POWERS[:] = [float(10 ** int(k)) for k in list(range(EXACT_POWERS + 1))]


cdef inline bint _is_digit(char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint _is_blank(char c) noexcept:
    return c == c' ' or c == c'\t'


cdef inline bint _decimal(uint64_t digits, int exponent, double* value) noexcept:
    """digits * 10^exponent, where one operation rounds that correctly."""
    cdef long double exact, mirrored
    if not -EXACT_POWERS <= exponent <= EXACT_POWERS:
        return False
    if digits >> 53 == 0:
        value[0] = digits / POWERS[-exponent] if exponent < 0 else digits * POWERS[exponent]
        return True
    if LDBL_MANT_DIG != 64:
        return False
    exact = <long double>digits / POWERS[-exponent] if exponent < 0 else <long double>digits * POWERS[exponent]
    value[0] = <double>exact
    mirrored = exact + (exact - value[0])  # Rounding twice goes wrong only from the middle of two doubles.
    return exact == value[0] or <double>mirrored != mirrored


@cython.final
cdef class Scanner:
    """`widths` are the bytes of a binary file's integers and operator codes, and zero for text.

    `arities` has one for each operator that the scanner is to take, and zero for the others. It appends to the
    seven `lists`, which are `array`s of ints or doubles, and keeps `roots`, `defined` and `has_linear` up to date.
    """

    cdef bytes data
    cdef const char* text  # Python ends it with a zero byte, at which every loop over characters stops.
    cdef Py_ssize_t at, size, n, first_node, records
    cdef int integer_width, operator_width
    cdef bint swapped
    cdef object arities, lists, roots, defined, has_linear
    cdef Growing stores[LISTS]
    cdef Py_ssize_t used[LISTS]  # Items.

    def __cinit__(self, bytes data not None, widths, big_endian, arities, n, lists, roots, defined, has_linear):
        self.data, self.text, self.size, self.n = data, data, len(data), n
        self.integer_width, self.operator_width = widths
        if not {*widths} <= {0, 2, 4, 8}:
            raise ValueError("an integer has 2, 4 or 8 bytes")
        if max(n, length(roots)) >= INT_MAX:
            raise MemoryError
        self.swapped = big_endian != (sys.byteorder == "big")
        self.arities, self.lists = arities, lists
        self.roots, self.defined, self.has_linear = roots, defined, has_linear

    def __dealloc__(self):
        for k in range(LISTS):
            free(self.stores[k].data)

    def segments(self, Py_ssize_t at):
        """Segments C, V and J. Also returns how many entries those of J have."""
        cdef Py_ssize_t entries = 0, begun = at
        cdef Py_ssize_t kept[LISTS]
        self._begin(at)
        while True:
            at, kept = self.at, self.used
            if not self._segment(&entries):
                break
            if self.at - begun > BATCH:
                self._hand_over()
                begun = self.at
                self._begin(begun)
        self.used = kept
        self._hand_over()
        return at, entries

    def expression(self, Py_ssize_t at):
        """Also returns its node, or -1."""
        self._begin(at)
        if not self._expression():
            return at, -1
        self._hand_over()
        return self.at, self._items(STACK)[0]

    def pairs(self, Py_ssize_t at, int64_t size, indices, values, Py_ssize_t done):
        """Indices below `size` with finite values, from place `done` on. Also returns the next place."""
        cdef Py_ssize_t count = length(indices)
        cdef npy_intp* index = intps(indices, count)
        cdef double* value = doubles(values, count)
        cdef int64_t found
        self._begin(at)
        while 0 <= done < count and self._pair(size, &found, value + done):
            at, index[done] = self.at, found
            done += 1
        return at, done

    def limits(self, Py_ssize_t at, lowers, uppers, Py_ssize_t done):
        """Like `pairs`, for the records of segments b and r."""
        cdef Py_ssize_t count = length(lowers)
        cdef double* lower = doubles(lowers, count)
        cdef double* upper = doubles(uppers, count)
        self._begin(at)
        while 0 <= done < count and self._limits(lower + done, upper + done):
            at, done = self.at, done + 1
        return at, done

    def integers(self, Py_ssize_t at, Py_ssize_t count, Py_ssize_t done):
        """Like `pairs`, for records of one integer that nobody needs."""
        cdef int64_t ignored
        self._begin(at)
        while done < count and self._record() and self._integer(&ignored, self.integer_width) and self._end():
            at, done = self.at, done + 1
        return at, done

    # Lists.

    cdef int _begin(self, Py_ssize_t at) except -1:
        if not 0 <= at <= self.size:
            raise ValueError("the place lies outside the file")
        self.at, self.first_node = at, len(self.lists[CODES])
        for k in range(LISTS):
            self.used[k] = 0
        return 0

    cdef int _hand_over(self) except -1:
        cdef Py_ssize_t size
        for k in range(STACK):
            if self.used[k]:
                size = self.used[k] * (sizeof(double) if k == NUMBERS or k == COEFFICIENTS else sizeof(int))
                self.lists[k].frombytes(PyMemoryView_FromMemory(self.stores[k].data, size, PyBUF_READ))
        return 0

    cdef inline int* _items(self, int k) noexcept:
        return <int*>self.stores[k].data

    cdef inline int _push(self, int k, int64_t value) except -1:
        if value >= INT_MAX or not reserve(&self.stores[k], (self.used[k] + 1) * sizeof(int)):
            raise MemoryError
        self._items(k)[self.used[k]] = value
        self.used[k] += 1
        return 0

    cdef inline int _push_real(self, int k, double value) except -1:
        if not reserve(&self.stores[k], (self.used[k] + 1) * sizeof(double)):
            raise MemoryError
        (<double*>self.stores[k].data)[self.used[k]] = value
        self.used[k] += 1
        return 0

    cdef inline int _node(self, int code, double number, Py_ssize_t arity) except -1:
        """It takes the place of its operands on the stack."""
        cdef Py_ssize_t k, first = self.used[STACK] - arity
        for k in range(first, first + arity):
            self._push(OPERANDS, self._items(STACK)[k])
        self.used[STACK] = first
        self._push(STACK, self.first_node + self.used[CODES])
        self._push(CODES, code)
        self._push(ARITIES, arity)
        return self._push_real(NUMBERS, number)

    # Segments. Here and below, false means that the parser has to take over.

    cdef bint _segment(self, Py_ssize_t* entries) except -1:
        cdef char key = self._key()
        cdef int64_t index, count, ignored
        cdef Py_ssize_t m = length(self.has_linear), defined = length(self.defined)
        cdef npy_intp* node
        self.used[STACK] = 0
        if not (key and self._integer(&index, self.integer_width) and index >= 0):
            return False
        if key == c'C' and index < m:
            node = intps(self.roots, 1 + m) + 1 + index
            if not (node[0] < 0 and self._end() and self._expression()):
                return False
        elif key == c'V' and 0 <= index - self.n < defined:
            node = intps(self.defined, defined) + index - self.n
            if not (node[0] < 0 and self._count(&count) and self._integer(&ignored, self.integer_width)):
                return False
            if not (self._end() and self._definition(count)):
                return False
        elif key == c'J' and index < m and not bools(self.has_linear, m)[index]:
            if not (self._count(&count) and self._end() and self._linear_part(1 + index, count)):
                return False
            bools(self.has_linear, m)[index] = True
            entries[0] += count
            return True
        else:
            return False
        node[0] = self._items(STACK)[0]
        return True

    cdef bint _linear_part(self, int64_t row, int64_t count) except -1:
        cdef int64_t index
        cdef double value
        for _ in range(count):
            if not self._pair(self.n, &index, &value):
                return False
            if value:
                self._push(ROWS, row)
                self._push(COLUMNS, index)
                self._push_real(COEFFICIENTS, value)
        return True

    cdef bint _definition(self, int64_t count) except -1:
        cdef int64_t index
        cdef double value
        for _ in range(count):
            if not self._pair(self.n + length(self.defined), &index, &value):
                return False
            self._node(CONSTANT, value, 0)
            if not self._variable(index):
                return False
            self._node(TIMES, 0, 2)
        if not self._expression():
            return False
        if count:
            self._node(SUM, 0, count + 1)
        return True

    cdef bint _expression(self) except -1:
        """Leaves its node on the stack. An operator waits with its code, arity and the stack's size when due."""
        cdef Py_ssize_t codes = length(self.arities)
        cdef npy_intp* arities = intps(self.arities, codes)
        cdef int64_t code, arity, index
        cdef double value
        cdef int* last
        cdef char key
        self.used[WAITING] = 0
        while True:
            key = self._key()
            if key == c'o':
                if not (self._integer(&code, self.operator_width) and self._end() and 0 <= code < codes):
                    return False
                arity = arities[code]
                if arity == LIST and not (self._record() and self._count(&arity) and self._end()) or arity <= 0:
                    return False
                self._push(WAITING, code)
                self._push(WAITING, arity)
                self._push(WAITING, self.used[STACK] + arity)
                continue
            if key == c'v':
                if not (self._integer(&index, self.integer_width) and self._end() and self._variable(index)):
                    return False
            elif key == c'n':
                if not (self._real(&value) and self._end() and value == value):
                    return False
                self._node(CONSTANT, value, 0)
            elif key == c's' or key == c'l':
                if not (self._integer(&index, 2 if key == c's' else 4) and self._end()):
                    return False
                self._node(CONSTANT, index, 0)
            else:
                return False
            while self.used[WAITING]:
                last = self._items(WAITING) + self.used[WAITING] - 3
                if self.used[STACK] < last[2]:
                    break
                self.used[WAITING] -= 3
                self._node(last[0], 0, last[1])
            else:
                return True

    cdef inline bint _variable(self, int64_t index) except -1:
        if index >= self.n:
            if index - self.n >= length(self.defined):
                return False
            index = intps(self.defined, length(self.defined))[index - self.n]
        if index >= 0:
            self._push(STACK, index)
        return index >= 0

    cdef inline bint _pair(self, int64_t size, int64_t* index, double* value) except -1:
        if not (self._record() and self._integer(index, self.integer_width) and self._real(value)):
            return False
        return self._end() and 0 <= index[0] < size and isfinite(value[0])

    cdef bint _limits(self, double* lower, double* upper) except -1:
        cdef char key = self._key()
        lower[0], upper[0] = -INFINITY, INFINITY
        if not c'0' <= key <= c'4':
            return False
        if (key == c'0' or key == c'2' or key == c'4') and not self._real(lower):
            return False
        if (key == c'0' or key == c'1') and not self._real(upper):
            return False
        if key == c'4':
            upper[0] = lower[0]
        return self._end() and lower[0] <= upper[0] and lower[0] < INFINITY and upper[0] > -INFINITY

    # Records.

    cdef inline bint _record(self) except -1:
        """Moves to its first byte."""
        cdef const char* p = self.text + self.at
        self.records += 1
        if self.records % BETWEEN_SIGNALS == 0:
            PyErr_CheckSignals()
        if not self.integer_width:
            while p[0] == c'\n' or p[0] == c'\r' or _is_blank(p[0]):
                p += 1
            self.at = p - self.text
        return self.at < self.size

    cdef inline char _key(self) except? -1:
        if not self._record():
            return 0
        self.at += 1
        return self.text[self.at - 1]

    cdef inline bint _end(self) noexcept:
        """Moves past a line's comment. Nothing else may be left on it."""
        cdef const char* p = self.text + self.at
        if self.integer_width or p[0] == c'\n':
            return True
        while _is_blank(p[0]):
            p += 1
        if p[0] == c'#':
            while p[0] and p[0] != c'\n' and p[0] != c'\r':
                p += 1
        self.at = p - self.text
        return p[0] == c'\n' or p[0] == c'\r' or self.at == self.size

    cdef inline bint _count(self, int64_t* count) noexcept:
        return self._integer(count, self.integer_width) and 0 <= count[0] <= self.size

    cdef inline bint _bytes(self, void* target, int width) noexcept:
        cdef int k
        if self.size - self.at < width:
            return False
        if self.swapped:
            for k in range(width):
                (<char*>target)[k] = self.text[self.at + width - 1 - k]
        else:
            memcpy(target, self.text + self.at, width)
        self.at += width
        return True

    cdef inline bint _word_ends(self, const char* p) noexcept:
        self.at = p - self.text
        return p[0] == c'\n' or _is_blank(p[0]) or p[0] == c'\r' or p[0] == c'#' or self.at == self.size

    cdef inline bint _integer(self, int64_t* value, int width) noexcept:
        cdef int16_t two = 0
        cdef int32_t four = 0
        cdef bint found
        if self.integer_width:
            if width == 8:
                return self._bytes(value, 8)
            found = self._bytes(&four, 4) if width == 4 else self._bytes(&two, 2)
            value[0] = four + two
            return found
        cdef const char* p = self.text + self.at
        while _is_blank(p[0]):
            p += 1
        cdef bint negative = p[0] == c'-'
        cdef const char* first = p + negative
        cdef int64_t digits = 0
        p = first
        while _is_digit(p[0]) and p - first < DIGITS:
            digits = 10 * digits + (p[0] - c'0')
            p += 1
        value[0] = -digits if negative else digits
        return p > first and self._word_ends(p)

    cdef bint _real(self, double* value) except -1:
        if self.integer_width:
            return self._bytes(value, 8)
        cdef const char* p = self.text + self.at
        while _is_blank(p[0]):
            p += 1
        cdef const char* first = p
        cdef const char* point = NULL
        cdef char* end
        cdef uint64_t digits = 0
        cdef Py_ssize_t significant = 0, exponent = 0
        p += p[0] == c'-'
        if not _is_digit(p[p[0] == c'.']):
            return False
        while _is_digit(p[0]) or p[0] == c'.' and not point:
            if p[0] == c'.':
                point = p + 1
            else:
                digits = 10 * digits + (p[0] - c'0')
                significant += significant > 0 or p[0] != c'0'
            p += 1
        if point:
            exponent = max(point - p, -EXACT_POWERS - 1)
        if p[0] == c'e' or p[0] == c'E' or significant > DIGITS or not _decimal(digits, exponent, value):
            value[0] = PyOS_string_to_double(first, &end, NULL)
            return self._word_ends(end)
        if first[0] == c'-':
            value[0] = -value[0]
        return self._word_ends(p)
