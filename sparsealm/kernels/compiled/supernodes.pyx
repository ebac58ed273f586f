"""Groups the columns of a factor into supernodes, which are eliminated together as dense blocks."""

from numpy cimport import_array

import numpy as np

from .buffers cimport doubles, int_zeros, ints, intps, length, relock, unlock, zeros
from .dense cimport PRODUCTS_PER_VISIT
from .graphs cimport NONE
from .watch cimport Watch, stops

from .graphs import permute

import_array()

# Costs in visits of an entry, over a factorization and its solves: of a stored entry, and beside their
# updates of a dense block and of each of its rows.
cdef double ENTRY_COST = 3, BLOCK_COST = 200, ROW_COST = 8


cdef class Supernodes:
    """Their tree, children before parents. `work` is the cost of each one's subtree, `total` of all.

    With `singles`, thin columns stay alone where a block would not repay its overhead.
    """

    def __init__(self, indptr, cols, order, parents, counts, bint singles, check):
        cdef int j, s, end = 0, n = length(order)
        cdef int* node = ints(order, n)
        cdef int* parent = ints(parents, n)
        cdef int* count = ints(counts, n)
        widths, tops = _amalgamate(parents, counts, singles)
        cdef int* width = ints(widths, n)
        cdef int* group = ints(tops, n)
        for j in range(n):
            self.count += width[j] > 0
        s = self.count
        for j in reversed(range(n)):
            s -= width[j] > 0
            group[j] = s if width[j] else group[group[j]]
        self.n, self.given, self.order, self.groups = n, length(cols), int_zeros(n), widths
        self.parents, self.work = int_zeros(self.count), zeros(self.count)
        self.firsts, self.below_starts = int_zeros(self.count + 1), np.zeros(self.count + 1, np.intp)
        self.parent, self.first = ints(self.parents, self.count), ints(self.firsts, self.count + 1)
        self.below_start = intps(self.below_starts, self.count + 1)
        cdef int* regrouped = ints(self.order, n)
        cdef double* work = doubles(self.work, self.count)
        cdef double size, rest
        for j in range(n):
            if width[j]:
                s, end, rest, size = group[j], end + width[j], count[j], count[j] + width[j]
                self.first[s], self.below_start[s + 1] = end, self.below_start[s] + count[j]
                self.parent[s] = NONE if parent[j] == NONE else group[parent[j]]
                work[s] += (size * size * size - rest * rest * rest) / (6 * PRODUCTS_PER_VISIT)
                work[s] += ENTRY_COST * width[j] * size + _overhead(width[j], count[j])
                if self.parent[s] != NONE:
                    work[self.parent[s]] += work[s]
                else:
                    self.total += work[s]
        self.first[self.count], self.group = n, width
        for j in reversed(range(n)):
            s = group[j]
            self.first[s] -= 1
            regrouped[self.first[s]], self.group[self.first[s]] = node[j], s

        starts, indices, sources = permute(indptr, cols, self.order, True, check)
        self.belows, self.spots = int_zeros(self.below_start[self.count]), int_zeros(self.given)
        self.below, sizes = ints(self.belows, length(self.belows)), int_zeros(self.count)
        cdef int* start = ints(starts, n + 1)
        cdef int* col = ints(indices, self.given)
        cdef int* source = ints(sources, self.given)
        cdef int* filled = ints(sizes, self.count)
        cdef int* spot = ints(self.spots, self.given)
        cdef Watch watch = Watch(check)
        state = unlock(self.given)
        self._find_rows(start, col, source, filled, spot, watch)
        relock(state)
        watch.finish()

    cdef void _find_rows(
        self, int* start, int* col, int* source, int* size, int* spot, Watch watch
    ) noexcept nogil:
        """Each row joins the supernodes on the paths from its entries up to its own.

        An entry's `spot` is the place of its row among the columns and rows of its supernode.
        """
        cdef int own, k, p, s, steps
        for k in range(self.n):
            own, steps = self.group[k], start[k + 1] - start[k]
            for p in range(start[k], start[k + 1]):
                s = self.group[col[p]]
                while s != own and not (size[s] and self.below[self.below_start[s] + size[s] - 1] == k):
                    self.below[self.below_start[s] + size[s]] = k
                    size[s] += 1
                    s, steps = self.parent[s], steps + 1
                s = self.group[col[p]]
                spot[source[p]] = (k if s == own else self.first[s + 1] + size[s] - 1) - self.first[s]
            if stops(watch, steps):
                return

    def share_out(self, int parts, double limit):
        """Deals the subtrees of at most `limit` work, largest first, to the part that has least.

        Returns the part of each supernode, `parts` for those above, the work on the longest way, and the
        share of L that lies above.
        """
        above = np.append(self.work > limit, True)
        roots = np.flatnonzero(~above[: self.count] & above[self.parents])
        roots = roots[np.argsort(-self.work[roots])]
        owners, loads = np.full(self.count, parts, np.int32), zeros(parts)
        cdef npy_intp* root = intps(roots, length(roots))
        cdef int* owner = ints(owners, self.count)
        cdef double* load = doubles(loads, parts)
        cdef double* work = doubles(self.work, self.count)
        cdef int k, s, part, lightest
        for k in range(length(roots)):
            lightest = 0
            for part in range(parts):
                if load[part] < load[lightest]:
                    lightest = part
            owner[root[k]] = lightest
            load[lightest] += work[root[k]]
        cdef double width, size, entries = 0, shared = 0
        for s in reversed(range(self.count)):
            width = self.first[s + 1] - self.first[s]
            size = width * (width / 2 + self.below_start[s + 1] - self.below_start[s])
            entries, shared = entries + size, shared + size * (work[s] > limit)
            if self.parent[s] != NONE and work[self.parent[s]] <= limit:
                owner[s] = owner[self.parent[s]]
        return owners, self.total - loads.sum() + loads.max(), shared / entries


cdef inline double _overhead(double width, double rest) noexcept:
    """What a supernode costs that its parent would not cost more with its columns."""
    cdef double updates = rest * (rest + 1) / 2
    return updates + (0 if width == 1 and rest <= THIN else BLOCK_COST + ROW_COST * rest)


cdef tuple _amalgamate(parents, counts, bint singles):
    """A child joins its parent if the zeros that it then stores cost less than its overhead.

    Returns for the last column of each supernode its width, and for the others zero and that last column.
    """
    cdef int j, above, n = length(parents)
    widths, links, siblings, sums = int_zeros(n), int_zeros(n), int_zeros(n), zeros(n)
    cdef int* parent = ints(parents, n)
    cdef int* count = ints(counts, n)
    cdef int* width = ints(widths, n)
    cdef int* child = ints(links, n)
    cdef int* sibling = ints(siblings, n)
    cdef double* wasted = doubles(sums, n)
    cdef double added, height, cost
    cdef bint alone
    for j in range(n):
        child[j] = NONE
    for above in range(n):
        width[above], j = 1, child[above]
        while j != NONE:  # The last child first: it is the likeliest to have its parent's rows.
            height = width[above] + count[above]
            added = width[j] * (height - count[j])
            cost = (wasted[j] + added) * (ENTRY_COST + height / PRODUCTS_PER_VISIT) if added else 0
            alone = singles and height <= THIN and width[above] == width[j] == 1
            if cost <= _overhead(width[j], count[j]) and not alone:
                wasted[above] += wasted[j] + added
                width[above], width[j] = width[above] + width[j], 0
            j = sibling[j]
        if parent[above] != NONE:
            sibling[above], child[parent[above]] = child[parent[above]], above
    cdef int* top = child
    for j in reversed(range(n)):
        top[j] = j if width[j] else top[parent[j]]
    return widths, links
