"""Pivot-free, right-looking supernodal LDL'.

Each supernode eliminates its columns where they are stored, and subtracts its update from the columns above
it, at places that the plan has listed. So there is no stack, and nothing is allocated or searched for.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset
from numpy cimport import_array, npy_intp

from functools import partial

from .buffers cimport doubles, empty, floats, length, relock, subtract, unlock, zeros
from .dense cimport PRODUCTS_PER_VISIT, ROWS, SLACK, Loops, aligned, loops_up_to
from .plan cimport WIDEST, Plan, Segment
from .supernodes cimport THIN
from .watch cimport Watch, stops

import_array()

cdef enum:
    BROKE_DOWN = -1
    NOT_CONVEX = -2
    SHORT = 12  # Entries of an update under which a plain loop beats a call.
    CHUNK = 1 << 16  # Entries that are cleared, loaded or summed between two looks at the watch.

OUTCOMES = BROKE_DOWN, NOT_CONVEX


cdef struct Panel:
    double* values
    double* scaled  # L D, in columns that are `step` apart.
    npy_intp step
    int height, width
    int end, inside  # The columns of its supernode that follow it: the first of them, and their number.
    int* below
    int* targets


@cython.final
cdef class Supernodal:
    """All parts but the last may run side by side, between `assemble` and that last part.

    `spread(task, check)` must run `task(check, k, count)` for each k below some count. It is given the
    updates of the last part that have more than `large` multiplications. Vectors have at most `lanes`.
    """

    cdef Plan plan
    cdef object arrays, spread
    cdef const Loops* loops
    cdef double* value
    cdef double* x
    cdef double* scratch
    cdef npy_intp room, stored, columns
    cdef double large
    cdef bint convex_only
    cdef volatile bint not_convex

    def __init__(self, Plan plan not None, spread, double large, int lanes=SLACK):
        cdef int copies = max(plan.last - 1, 0)
        self.plan, self.spread, self.large, self.loops = plan, spread, large, loops_up_to(lanes)
        self.stored, self.columns = plan.entries + copies * plan.shared_entries, plan.n + copies * plan.shared
        # The largest panel, with its rows and columns rounded up.
        self.room = plan.room + SLACK * (2 * plan.tallest + 2 * min(plan.tallest, WIDEST) + 4 * SLACK)
        self.arrays = zeros(self.stored + SLACK), zeros(self.columns), zeros((copies + 1) * self.room)
        self.value = doubles(self.arrays[0], self.stored + SLACK)
        self.x = doubles(self.arrays[1], self.columns)
        self.scratch = doubles(self.arrays[2], length(self.arrays[2]))

    def assemble(self, values, check, bint convex_only):
        """Begins a factorization."""
        values = floats(values)
        cdef double* a = doubles(values, self.plan.given)
        cdef double* value = self.value
        cdef int* place = self.plan.place
        cdef npy_intp* far_place = self.plan.far_place
        cdef npy_intp p, first = 0
        cdef Watch watch = Watch(check)
        self.convex_only, self.not_convex = convex_only, False
        state = unlock(self.stored)
        while first < self.stored and not stops(watch, min(CHUNK, self.stored - first)):
            memset(value + first, 0, min(CHUNK, self.stored - first) * sizeof(double))
            first += CHUNK
        first = 0
        while first < self.plan.given and not stops(watch, min(CHUNK, self.plan.given - first)):
            for p in range(first, min(first + CHUNK, self.plan.given)):
                value[place[p] if place else far_place[p]] = a[p]
            first += CHUNK
        relock(state)
        watch.finish()

    def factorize(self, check, int part, int negative=0):
        """Returns the part's negative pivots, or one of OUTCOMES. The last counts on from the others'."""
        cdef Watch watch = Watch(check)
        cdef double* shared = self.value + self.plan.entries - self.plan.shared_entries
        cdef int k
        state = unlock(self.stored)
        if part == self.plan.last:
            for k in range(1, part):
                if not stops(watch, self.plan.shared_entries):
                    subtract(shared, -1, shared + k * self.plan.shared_entries, self.plan.shared_entries)
        negative = self._factorize(part, negative, watch)
        relock(state)
        watch.finish()
        if negative == NOT_CONVEX:
            self.not_convex = True
        return negative

    cdef inline double* _scratch(self, int part) noexcept nogil:
        return aligned(self.scratch + (0 if part == self.plan.last else part) * self.room)

    cdef int _factorize(self, int part, int negative, Watch watch) noexcept nogil:
        cdef int* targets = self.plan.targets + self.plan.targets_start[part]
        cdef unsigned char* rest = self.plan.rest
        cdef double* value = self.value
        cdef double* column
        cdef Segment* segment
        cdef npy_intp k, j
        for k in range(self.plan.segments_start[part], self.plan.segments_start[part + 1]):
            segment = self.plan.segments + k
            if segment.thin:
                column = value + self.plan.origin[segment.first]
                for j in range(segment.first, segment.end):
                    if not 0 < fabs(column[0]) < INFINITY:
                        return BROKE_DOWN
                    negative += column[0] < 0
                    _eliminate_thin(column, rest[j], value, targets)
                    column, targets = column + 1 + rest[j], targets + (rest[j] * (rest[j] + 1) >> 1)
                if self._is_wrong(segment, negative):
                    return NOT_CONVEX
                if stops(watch, THIN * (segment.end - segment.first)):
                    return BROKE_DOWN
                continue
            negative = self._eliminate_panels(segment, negative, targets, part, watch)
            if negative < 0:
                return negative
            j = segment.below_end - segment.below
            while j:
                targets, j = targets + 1 + j, j - targets[0]
        return negative

    cdef inline bint _is_wrong(self, Segment* segment, int negative) noexcept nogil:
        return self.convex_only and (negative > segment.most_negative or self.not_convex)

    cdef int _eliminate_panels(
        self, Segment* segment, int negative, int* targets, int part, Watch watch
    ) noexcept nogil:
        cdef Panel panel
        cdef int found, first = segment.first, end = segment.end, rest = segment.below_end - segment.below
        panel.below, panel.targets = self.plan.below + segment.below, targets
        panel.scaled, panel.end = self._scratch(part), first
        while panel.end < end:
            panel.values = self.value + self.plan.origin[panel.end] + panel.end - first
            panel.height, panel.width = end - panel.end + rest, min(end - panel.end, WIDEST)
            panel.step = (panel.height + SLACK - 1) // SLACK * SLACK | SLACK  # Odd in cache lines.
            panel.end += panel.width
            panel.inside = end - panel.end
            found = self.loops.eliminate(panel.values, panel.height, panel.width, panel.scaled, panel.step)
            if found == BROKE_DOWN or stops(watch, <double>panel.height * panel.width):
                return BROKE_DOWN
            negative += found
            if self._is_wrong(segment, negative):
                return NOT_CONVEX
            if part == self.plan.last and <double>panel.width * panel.height * panel.height > 2 * self.large:
                self._spread_update(&panel, first, watch)
            else:
                self._update(&panel, first, 0, 1, watch)
            if watch.stopped:
                return BROKE_DOWN
        return negative

    cdef void _spread_update(self, Panel* panel, int first, Watch watch) noexcept with gil:
        try:
            self.spread(partial(self._update_share, <size_t>panel, first), watch.check)
        except BaseException as error:
            watch.error, watch.stopped = error, True

    def _update_share(self, size_t panel, int first, check, int share, int shares):
        cdef Watch watch = Watch(check)
        with nogil:
            self._update(<Panel*>panel, first, share, shares, watch)
        watch.finish()

    cdef void _update(self, Panel* panel, int first, int share, int shares, Watch watch) noexcept nogil:
        """Subtracts L D L' from the later columns, or from one strip of them in `shares`.

        `first` is the first column of the panel's supernode.
        """
        cdef double[(ROWS + 1) * SLACK] room
        cdef double* product = aligned(room)
        cdef double* column
        cdef double* update
        cdef int* places
        cdef int* targets
        cdef int size = panel.height - panel.width, inside = panel.inside, strip = self.loops.strip
        cdef int i, j, left, start, step, top = 0, bottom, next_target
        while top < size:
            bottom, left = min(top + ROWS, size), share * strip
            targets, next_target, places = panel.targets, inside, NULL
            while left < bottom:
                start = max(top, left)
                step = (bottom - start + SLACK - 1) // SLACK * SLACK
                self.loops.multiply(
                    product, step, panel.scaled + panel.width + start, panel.step,
                    panel.values + panel.width + left, panel.height, bottom - start, panel.width,
                )
                for j in range(left, min(left + strip, bottom)):
                    update, i = product + (j - left) * step - start, max(top, j)
                    if j < inside:
                        column = self.value + self.plan.origin[panel.end + j] + panel.end - first
                        self.loops.subtract(column + i, 1, update + i, bottom - i)
                        continue
                    while j >= next_target:
                        places = targets + 1 - next_target
                        targets, next_target = places + size, next_target + targets[0]
                    column = self.value + self.plan.origin[panel.below[j - inside]]
                    if bottom - i >= SHORT:
                        self.loops.scatter(column, places + i, update + i, bottom - i)
                    else:
                        for i in range(i, bottom):
                            column[places[i]] -= update[i]
                if stops(watch, step * strip * (1 + panel.width // PRODUCTS_PER_VISIT)):
                    return
                left += shares * strip
            top = bottom

    def solve(self, rhs):
        """Part after part, in this thread."""
        cdef int part
        self.load(rhs)
        state = unlock(self.stored)
        for part in range(self.plan.last + 1):
            self._forward(part)
        for part in reversed(range(self.plan.last + 1)):
            self._backward(part)
        relock(state)
        return self.unload()

    cpdef load(self, rhs):
        """Begins a solve in threads. `forward` and `backward` for each part follow, and then `unload`."""
        rhs = floats(rhs)
        cdef double* b = doubles(rhs, self.plan.n)
        cdef int k
        for k in range(self.plan.n):
            self.x[k] = b[self.plan.order[k]]
        memset(self.x + self.plan.n, 0, (self.columns - self.plan.n) * sizeof(double))

    cpdef unload(self):
        solution = empty(self.plan.n)
        cdef double* out = doubles(solution, self.plan.n)
        cdef int k
        for k in range(self.plan.n):
            out[self.plan.order[k]] = self.x[k]
        return solution

    def forward(self, int part):
        """Solves with L and D."""
        state = unlock(self.stored)
        self._forward(part)
        relock(state)

    def backward(self, int part):
        """Solves with L', from the last part down."""
        state = unlock(self.stored)
        self._backward(part)
        relock(state)

    cdef void _forward(self, int part) noexcept nogil:
        cdef unsigned char* rest = self.plan.rest
        cdef double* x = self.x
        cdef double* t = self._scratch(part)
        cdef double* column
        cdef int* below
        cdef Segment* segment
        cdef npy_intp k, i, j, width, height
        cdef double share
        if part == self.plan.last:
            for i in range(self.columns - self.plan.n):
                x[self.plan.shared_column[i % self.plan.shared]] += x[self.plan.n + i]
        for k in range(self.plan.segments_start[part], self.plan.segments_start[part + 1]):
            segment = self.plan.segments + k
            below, column = self.plan.below + segment.below, self.value + self.plan.origin[segment.first]
            if segment.thin:
                for j in range(segment.first, segment.end):
                    share, height = x[j], rest[j]
                    x[j] = share * column[0]
                    for i in range(height):
                        x[below[i]] -= column[i + 1] * share
                    below, column = below + height, column + height + 1
                continue
            width, j = segment.end - segment.first, 0
            height = width + segment.below_end - segment.below
            memcpy(t, x + segment.first, width * sizeof(double))
            memset(t + width, 0, (height - width + SLACK) * sizeof(double))
            while j < width:
                column = self.value + self.plan.origin[segment.first + j] + j
                self.loops.forward(column, height - j, min(width - j, WIDEST), t + j)
                j += WIDEST
            memcpy(x + segment.first, t, width * sizeof(double))
            for i in range(height - width):
                x[below[i]] += t[width + i]

    cdef void _backward(self, int part) noexcept nogil:
        cdef unsigned char* rest = self.plan.rest
        cdef double* x = self.x
        cdef double* t = self._scratch(part)
        cdef double* column
        cdef int* below
        cdef Segment* segment
        cdef npy_intp k, i, j, width, height
        cdef double share
        for k in reversed(range(self.plan.segments_start[part], self.plan.segments_start[part + 1])):
            segment = self.plan.segments + k
            if segment.thin:
                below = self.plan.below + segment.below_end
                column = self.value + self.plan.origin[segment.end - 1] + rest[segment.end - 1] + 1
                for j in reversed(range(segment.first, segment.end)):
                    share, height = x[j], rest[j]
                    below, column = below - height, column - height - 1
                    for i in reversed(range(height)):  # The newest entry is needed last.
                        share -= column[i + 1] * x[below[i]]
                    x[j] = share
                continue
            below, width = self.plan.below + segment.below, segment.end - segment.first
            height, j = width + segment.below_end - segment.below, (width - 1) // WIDEST * WIDEST
            memcpy(t, x + segment.first, width * sizeof(double))
            for i in range(height - width):
                t[width + i] = x[below[i]]
            while j >= 0:
                column = self.value + self.plan.origin[segment.first + j] + j
                self.loops.backward(column, height - j, min(width - j, WIDEST), t + j)
                j -= WIDEST
            memcpy(x + segment.first, t, width * sizeof(double))
        if part == self.plan.last:
            for i in range(self.columns - self.plan.n):
                x[self.plan.n + i] = x[self.plan.shared_column[i % self.plan.shared]]


cdef inline void _eliminate_thin(double* column, int rest, double* value, int* targets) noexcept nogil:
    """Each length gets its own code, with no loop left in it."""
    if rest == 1:
        _eliminate_column(column, 1, value, targets)
    elif rest == 2:
        _eliminate_column(column, 2, value, targets)
    elif rest == 3:
        _eliminate_column(column, 3, value, targets)
    elif rest == 4:
        _eliminate_column(column, 4, value, targets)
    elif rest == 5:
        _eliminate_column(column, 5, value, targets)
    elif rest == 6:
        _eliminate_column(column, 6, value, targets)
    elif rest == 7:
        _eliminate_column(column, 7, value, targets)
    elif rest == THIN:
        _eliminate_column(column, THIN, value, targets)
    else:
        column[0] = 1 / column[0]


cdef inline void _eliminate_column(double* column, int rest, double* value, int* targets) noexcept nogil:
    cdef double[THIN] scaled
    cdef double entry, inverse = 1 / column[0]
    cdef int i, j
    column[0] = inverse
    for i in range(rest):
        scaled[i] = column[i + 1]
    for j in range(rest):
        entry = column[j + 1] = scaled[j] * inverse
        for i in range(j, rest):
            value[targets[0]] -= entry * scaled[i]
            targets += 1
