"""Where each number of a supernodal factorization goes, worked out once for a pattern.

Row i of column j of L is stored at `origin[j]` plus the place of i among the columns and rows of j's
supernode. Threads eliminate subtrees, each its own part, and the last part holds the `shared` columns above
them. Every thread but the first updates a copy of those, whose columns are numbered on from n.
"""

from libc.limits cimport INT_MAX
from libc.stdlib cimport free
from numpy cimport NPY_INT32, NPY_INTP, NPY_UINT8, PyArray_DATA, PyArray_ZEROS, import_array

from .buffers cimport int_zeros, ints, intps, length, relock, unlock
from .graphs cimport NONE
from .growing cimport Growing, reserve
from .supernodes cimport THIN
from .watch cimport stops

import_array()

cdef enum:
    RUN = 128  # The most thin columns between two checks of the inertia.

NEAR = INT_MAX  # The last place that 32 bits can name.


cdef class Plan:
    """`owners` gives each supernode's part. The last `rows` of the matrix are its negative diagonal block.

    It rewrites the rows of `tree`, which is then of no more use.
    """

    def __init__(self, indptr, cols, Supernodes tree not None, owners, int parts, int rows, check):
        self.arrays, self.order, self.below = [tree.order, tree.belows], ints(tree.order, tree.n), tree.below
        self.n, self.given, self.last = tree.n, tree.given, parts - 1
        cdef int* owner = ints(owners, tree.count)
        cdef Watch watch = Watch(check)
        self._place_columns(tree, owner)
        self._place_matrix(tree, indptr, cols, watch)
        self._list_segments(tree, owner)
        self._bound_inertia(rows)
        self._find_targets(tree, owner, watch)

    def __dealloc__(self):
        free(self.segments)

    cdef int _place_columns(self, Supernodes tree, int* owner) except -1:
        """The shared columns come last, and then their copies."""
        cdef int s, j, k, start, width, height, copies = max(self.last - 1, 0)
        cdef npy_intp end = 0
        for s in range(tree.count):
            if copies and owner[s] == self.last:
                self.shared += tree.first[s + 1] - tree.first[s]
        origins, columns = _blank(self.n + copies * self.shared, NPY_INTP), int_zeros(self.shared)
        self.arrays += origins, columns
        self.origin, self.shared_column, k = intps(origins, length(origins)), ints(columns, self.shared), 0
        cdef bint shared
        for shared in range(1 + (copies > 0)):
            self.shared_entries = -end
            for s in range(tree.count):
                if shared != (copies and owner[s] == self.last):
                    continue
                width = tree.first[s + 1] - tree.first[s]
                height = width + tree.below_start[s + 1] - tree.below_start[s]
                self.tallest = max(self.tallest, height)
                self.room = max(self.room, <npy_intp>height * min(width, WIDEST))
                for j in range(width):
                    start = j - j % WIDEST
                    self.origin[tree.first[s] + j], end = end - start, end + height - start
                    if shared:
                        self.shared_column[k], k = tree.first[s] + j, k + 1
        self.entries, self.shared_entries = end, self.shared_entries + end if copies else 0
        for k in range(copies):
            for j in range(self.shared):
                end = self.origin[self.shared_column[j]] + (k + 1) * self.shared_entries
                self.origin[self.n + k * self.shared + j] = end
        self.is_vast = self.entries + copies * self.shared_entries > NEAR
        return 0

    cdef int _place_matrix(self, Supernodes tree, indptr, cols, Watch watch) except -1:
        places, ranks = _blank(self.given, NPY_INTP if self.is_vast else NPY_INT32), int_zeros(self.n)
        self.arrays.append(places)
        if self.is_vast:
            self.far_place = intps(places, self.given)
        else:
            self.place = ints(places, self.given)
        cdef int* row = ints(indptr, self.n + 1)
        cdef int* col = ints(cols, self.given)
        cdef int* spot = ints(tree.spots, self.given)
        cdef int* rank = ints(ranks, self.n)
        cdef int i, p
        cdef npy_intp place
        for i in range(self.n):
            rank[self.order[i]] = i
        for i in range(self.n):
            for p in range(row[i], row[i + 1]):
                place = self.origin[min(rank[i], rank[col[p]])] + spot[p]
                if self.is_vast:
                    self.far_place[p] = place
                else:
                    self.place[p] = place
            if stops(watch, row[i + 1] - row[i]):
                watch.finish()
        tree.spots = None
        return 0

    cdef int _list_segments(self, Supernodes tree, int* owner) except -1:
        starts, rests = _blank(self.last + 2, NPY_INTP), _blank(self.n, NPY_UINT8)
        self.arrays += starts, rests
        self.segments_start, self.rest = intps(starts, self.last + 2), <unsigned char*>PyArray_DATA(rests)
        cdef Growing store = Growing(NULL, 0)
        cdef Segment* last = NULL
        cdef npy_intp count = 0
        cdef int s, part
        cdef bint thin
        for part in range(self.last + 1):
            last = NULL
            for s in range(tree.count):
                if owner[s] != part:
                    continue
                thin = _is_thin(self, tree, s)
                if thin:
                    self.rest[tree.first[s]] = tree.below_start[s + 1] - tree.below_start[s]
                if not (thin and last and last.thin and last.end == tree.first[s] < last.first + RUN):
                    if not reserve(&store, (count + 1) * sizeof(Segment)):
                        raise MemoryError
                    self.segments = <Segment*>store.data
                    last, count = self.segments + count, count + 1
                    last.thin, last.first, last.below = thin, tree.first[s], tree.below_start[s]
                last.end, last.below_end = tree.first[s + 1], tree.below_start[s + 1]
            self.segments_start[part + 1] = count
        return 0

    cdef int _bound_inertia(self, int rows) except -1:
        """If the whole has no more negative pivots than `rows`, some subtrees have no more than they touch.

        The other rows are diagonal and apart from those subtrees. Together they are a principal submatrix
        with one more negative eigenvalue for each such row, and by interlacing the whole has as many.
        """
        stamps = int_zeros(self.n)
        cdef int* seen = ints(stamps, self.n)  # One more than the last part that touched it, or NONE.
        cdef Segment* segment
        cdef int j, part, by_part, by_all = 0
        cdef npy_intp k, p, width
        for j in range(self.n):
            seen[j] = 0 if self.order[j] >= self.n - rows else NONE
        for part in range(self.last + 1):
            by_part = 0
            for k in range(self.segments_start[part], self.segments_start[part + 1]):
                segment = self.segments + k
                width = segment.end - segment.first
                for p in range(width + segment.below_end - segment.below):
                    j = segment.first + p if p < width else self.below[segment.below + p - width]
                    by_all += seen[j] == 0
                    by_part += (seen[j] != NONE) & (seen[j] != part + 1)
                    seen[j] = NONE if seen[j] == NONE else part + 1
                segment.most_negative = by_all if part == self.last else by_part
        return 0

    cdef int _find_targets(self, Supernodes tree, int* owner, Watch watch) except -1:
        """Lists where the updates go, part by part, and points the rows of each part at its own copies.

        A thin column has the place of each entry of its update. Any other supernode has, for each supernode
        that it updates, the number of columns that it meets there, and the places there of its rows from the
        first of those on.
        """
        cdef int s, i, j, rest, target, part
        cdef int* row
        starts, numbers = _blank(self.last + 3, NPY_INTP), int_zeros(self.n if self.shared else 0)
        cdef npy_intp* start = intps(starts, self.last + 3)
        cdef int* number = ints(numbers, length(numbers))
        for j in range(self.shared):
            number[self.shared_column[j]] = self.n + j
        for s in range(tree.count):
            row, rest = self.below + tree.below_start[s], tree.below_start[s + 1] - tree.below_start[s]
            if _is_thin(self, tree, s):
                start[owner[s] + 2] += rest * (rest + 1) // 2
                continue
            for j in range(rest):
                if j == 0 or tree.group[row[j]] != tree.group[row[j - 1]]:
                    start[owner[s] + 2] += 1 + rest - j
        for part in range(self.last + 2):
            start[part + 1] += start[part]
        targets = int_zeros(start[self.last + 2])
        self.arrays += starts, targets
        self.targets, self.targets_start = ints(targets, length(targets)), start
        cdef int* out
        cdef int column
        state = unlock(start[self.last + 2])
        for s in range(tree.count):
            row, rest = self.below + tree.below_start[s], tree.below_start[s + 1] - tree.below_start[s]
            part, j = owner[s], 0
            out = self.targets + start[part + 1]  # Which thus ends at the start of the next part.
            while j < rest:
                target, i = tree.group[row[j]], j
                if _is_thin(self, tree, s):
                    column, j = _own(self, number, part, row[j]), j + 1
                    _locate(tree, target, row + i, rest - i, self.origin[column], out)
                else:
                    while j < rest and row[j] < tree.first[target + 1]:
                        j += 1
                    out[0] = j - i
                    out += 1
                    _locate(tree, target, row + i, rest - i, 0, out)
                out += rest - i
            if self.shared:  # Only its descendants look for rows in it, and they are done.
                for j in range(rest):
                    row[j] = _own(self, number, part, row[j])
            if stops(watch, 1 + out - self.targets - start[part + 1]):
                break
            start[part + 1] = out - self.targets
        relock(state)
        return watch.finish()


cdef inline bint _is_thin(Plan plan, Supernodes tree, int s) noexcept nogil:
    """A thin column lists the places of its updates in 32 bits."""
    cdef npy_intp rest = tree.below_start[s + 1] - tree.below_start[s]
    return tree.first[s + 1] - tree.first[s] == 1 and rest <= THIN and not plan.is_vast


cdef inline int _own(Plan plan, int* number, int part, int column) noexcept nogil:
    """The column, or this part's copy of it."""
    return number[column] + (part - 1) * plan.shared if 0 < part < plan.last and number[column] else column


cdef inline void _locate(Supernodes tree, int s, int* rows, int count, int offset, int* out) noexcept nogil:
    """The places of rising rows among the columns and rows of supernode s, which has them all."""
    cdef int* below = tree.below + tree.below_start[s]
    cdef int i = 0, at = 0, step, first = tree.first[s], end = tree.first[s + 1]
    cdef int size = tree.below_start[s + 1] - tree.below_start[s]
    while i < count and rows[i] < end:
        out[i] = offset + rows[i] - first
        i += 1
    for i in range(i, count):
        while below[at] < rows[i]:  # Gallops, since the next row is mostly near.
            step = 1
            while at + 2 * step < size and below[at + 2 * step] <= rows[i]:
                step *= 2
            at += step
        out[i] = offset + end - first + at
        at += 1


cdef inline object _blank(npy_intp size, int kind):
    """On a tiny matrix, NumPy's Python calls would cost more than the plan."""
    return PyArray_ZEROS(1, &size, kind, 0)
