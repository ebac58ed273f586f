"""The sparse chain rule on a graph, from the derivatives of its single operations.

The graph is cut at the nodes s that several operations share. Between the cuts lie trees, in which every
node has a sparse gradient t in u = (x, s), a weighted sum of its operands' gradients. With the adjoints of
the Lagrangian, and each operation's second derivatives in its operands a and b,

    W = sum of adjoint * second derivative * t_a t_b'

is the Hessian in u. If there are cuts, a forward sweep over them gives G = du/dx, and a reverse sweep takes
W G back to the Hessian G' W G in x. Each step is a `Recurrence`, which needs memory for its result alone.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..kernels.plain import operations as op
from ..kernels.plain.sweeps import ranges
from ..support.arrays import Indices, Mask, Vector
from .graph import Edges, Graph, among_codes, count_to
from .kernels import Recurrence, ReverseSweep, upward
from .memory import counting_entries, most_entries

BENDS_PER_NODE = len(op.BENDS)  # Kept for each node. Those of the calls follow.
# Each operation of a tree may cost as much as the tree's whole Hessian, so trees are cut at this depth.
DEEPEST_TREE = 16
# The limit on the entries of a sweep for the Jacobian starts at this multiple of the edges, and grows by it.
PATIENCE = 8

_IS_STEP = among_codes(code for code, each in op.OPERATIONS.items() if not any(each.slopes))
_HAS_CONDITION = among_codes((op.IF_ELSE, op.IF_ELSE_ZERO))
_HAS_BEND = [
    among_codes(code for code, each in op.OPERATIONS.items() if each.bends[k]) for k in range(BENDS_PER_NODE)
]


class Bends(NamedTuple):
    """The second derivatives that count: of `nodes`, along two of their edges, and kept at `places`."""

    nodes: Indices
    first: Indices
    second: Indices
    places: Indices


class Rows(NamedTuple):
    """Part of a recurrence's result: sorted compressed rows, and where their entries are."""

    indptr: Indices
    cols: Indices
    entries: slice | Indices

    @classmethod
    def last(cls, count: int, of: Recurrence) -> "Rows":
        indptr = of.indptr[-1 - count :]
        return cls(indptr - indptr[0], of.cols[indptr[0] :], slice(int(indptr[0]), None))


class Derivatives:
    """Patterns are found once. The methods take the `slopes` of all edges and the `bends` of all nodes."""

    def __init__(self, graph: Graph) -> None:
        self._n, self._m, self._size = n, m, size = graph.n, graph.m, graph.codes.size
        self._most = most_entries()
        edges, heights = _differentiated(graph)
        self.edges, self.varies = edges, heights >= 0
        self.bends = bends = _bends(graph, edges)
        self._objective = ReverseSweep(*edges.under(size - 1 - m, size), size)
        self._lagrangian = ReverseSweep(*edges.where(edges.tails >= n), size)

        operands = graph.tails[bends.first], graph.tails[bends.second]
        has_row = edges.below(np.concatenate([*operands, np.arange(size - m, size)]), size)
        has_row[:n] = False
        with counting_entries("Jacobian", self._most):
            rows, as_operand, cuts = self._plan_trees(edges.from_nodes(has_row), has_row, heights)
            self._plan_jacobian(self._entries_of(rows[np.append(cuts, np.arange(size - m, size))]))
        with counting_entries("Hessian", self._most):
            self._plan_products(as_operand[operands[0]], as_operand[operands[1]])
            self._plan_hessian(self._entries_of(rows[cuts]))

    def gradient(self, slopes: Vector) -> Vector:
        adjoints = np.zeros(self._size)
        adjoints[-1 - self._m] = 1
        self._objective.run(slopes, adjoints)
        return adjoints[: self._n]

    def trees(self, slopes: Vector) -> Vector:
        """The gradients t, which the other methods take."""
        return self._trees.run(slopes, self._ones)

    def jacobian(self, trees: Vector) -> Vector:
        if self._through_cuts:
            sweep, units = self._through_cuts
            return sweep.run(trees, units)[self.jacobian_rows.entries]
        return trees[self.jacobian_rows.entries].copy()

    def hessian(self, slopes: Vector, bends: Vector, trees: Vector, multipliers: Vector) -> Vector:
        """The lower triangle for multipliers . rows. `bends` has those that `self.bends` lists."""
        adjoints = np.zeros(self._size)
        adjoints[-1 - self._m :] = multipliers
        self._lagrangian.run(slopes, adjoints)
        with np.errstate(all="ignore"):
            factors = (adjoints.take(self.bends.nodes) * bends).take(self._bend_of_term)
            factors *= trees.take(self._entry_of_term)
        entries = self._products.run(factors, trees)
        if self._back_from_cuts:
            entries = self._back_from_cuts.run(entries, self._ones[: self._n])
        return entries[self.hessian_rows.entries].copy()

    def _plan_trees(self, edges: Edges, has_row: Mask, heights: Indices) -> tuple[Indices, Indices, Indices]:
        """Returns each node's row of t; the row that stands for it as an operand; and the cuts."""
        n, (heads, tails, places) = self._n, edges
        is_cut = np.bincount(tails, minlength=self._size) > 1
        if heights.max() > DEEPEST_TREE:
            levels = heights // DEEPEST_TREE
            is_cut[tails[(levels[tails] > 0) & (levels[tails] < levels[heads])]] = True
        cuts = np.flatnonzero(is_cut & has_row)
        self._width = width = n + cuts.size
        self._ones = np.ones(width)
        rows = np.cumsum(has_row, dtype=np.int32) + (width - 1)
        as_operand = rows.copy()
        as_operand[:n], as_operand[cuts] = np.arange(n), np.arange(n, width)
        terms = Edges(rows.take(heads), as_operand.take(tails), places)
        self._trees = _from_units(width, int(rows[-1]) + 1 - width, terms, None, self._most)
        return rows, as_operand, cuts

    def _entries_of(self, rows: Indices) -> Edges:
        """These rows of t as a smaller graph, whose nodes are the variables and then the rows."""
        owners, entries = _entries(self._trees.indptr, rows)
        return Edges(self._n + owners, self._trees.cols[entries], entries)

    def _plan_jacobian(self, edges: Edges) -> None:
        """Forward over the cuts or in reverse, whichever turns out short: the other may be quadratic."""
        n, m, width = self._n, self._m, self._width
        self._through_cuts: tuple[Recurrence, Vector] | None = None
        self.jacobian_rows = Rows.last(m, self._trees)
        if self.jacobian_rows.cols.max(initial=0) < n:
            return
        edges = edges.under(slice(width, None), width + m)
        mirrored = np.r_[
            width + m - n : width + m, width + m - n - 1 : m - 1 : -1, :m
        ]  # Rows, cuts, variables.
        limit = edges.heads.size
        while True:
            limit = min(PATIENCE * limit, self._most)
            with suppress(MemoryError):
                sweep = _from_units(n, width - n + m, edges, None, limit)
                self._through_cuts, self.jacobian_rows = (sweep, np.ones(n)), Rows.last(m, sweep)
                return
            with suppress(MemoryError):
                terms = Edges(mirrored[edges.tails], mirrored[edges.heads], edges.places)
                sweep = _from_units(m, width, terms, None, limit)
                self._through_cuts, self.jacobian_rows = (sweep, np.ones(m)), _transposed(n, m, sweep)
                return
            if limit == self._most:
                raise MemoryError

    def _plan_products(self, a: Indices, b: Indices) -> None:
        """Row i of W is the sum of t_a[i] t_b and t_b[i] t_a over the bends, up to the diagonal."""
        indptr, cols, width = self._trees.indptr, self._trees.cols, self._width
        mixed = np.flatnonzero(self.bends.first != self.bends.second)
        owners, entries = _entries(indptr, np.append(a, b[mixed]))
        i, others = cols[entries], np.append(b, a[mixed])[owners]
        kept = np.flatnonzero(cols[indptr[others]] <= i)
        self._bend_of_term, self._entry_of_term = (
            np.append(np.arange(a.size), mixed)[owners[kept]],
            entries[kept],
        )
        terms = Edges(indptr.size - 1 + i[kept], others[kept], count_to(kept.size))
        self._products = Recurrence(indptr, cols, width, width, *terms, np.arange(width), self._most)

    def _plan_hessian(self, edges: Edges) -> None:
        """The rows are those of G; those of W G for the cuts, last first; and those of the Hessian."""
        n, width = self._n, self._width
        self._back_from_cuts: Recurrence | None = None
        lower = Rows.last(width, self._products)
        if lower.indptr[n] == lower.indptr[width]:
            self.hessian_rows = lower._replace(indptr=lower.indptr[: n + 1])
            return
        i, j = np.repeat(np.arange(width), np.diff(lower.indptr)), lower.cols
        places = np.arange(self._products.cols.size - i.size, self._products.cols.size)
        upper = np.flatnonzero((i >= n) & (i > j))
        heads, tails, slopes = edges.under(np.append(i, j), width)
        back = np.r_[2 * width - n : 2 * width, 2 * width - n - 1 : width - 1 : -1]
        terms = Edges(
            np.concatenate([heads, back[tails], back[i], back[j[upper]]]),
            np.concatenate([tails, back[heads], j, i[upper]]),
            np.concatenate([slopes, slopes, places, places[upper]]),
        )
        # Only the lower triangle is wanted, so a row stops at the last variable that it goes back to.
        caps, variables = np.full(2 * width, n), np.append(np.arange(n), np.zeros(width - n, np.int32))
        caps[back] = upward(heads, tails, variables, np.zeros(width, bool))
        self._back_from_cuts = _from_units(n, 2 * width - n, terms, caps[n:], self._most)
        self.hessian_rows = Rows.last(n, self._back_from_cuts)


def _differentiated(graph: Graph) -> tuple[Edges, Indices]:
    """The edges along which derivatives pass, and each node's height on them: -1 where none arrive."""
    edges, size = graph.edges(), graph.codes.size
    is_smooth = ~_IS_STEP.take(graph.codes).take(edges.heads)
    is_smooth[graph.starts[:-1][_HAS_CONDITION.take(graph.codes)]] = False
    edges = edges.where(is_smooth)
    heights = upward(
        edges.heads, edges.tails, (graph.codes == op.VARIABLE) - np.int32(1), np.ones(size, bool)
    )
    edges = edges.where(heights.take(edges.tails) >= 0)
    if not is_smooth.all():
        edges = edges.under(slice(size - 1 - graph.m, None), size)
    return edges, heights


def _bends(graph: Graph, edges: Edges) -> Bends:
    parts = []
    for place, (first, second) in enumerate(op.BENDS):
        nodes = np.flatnonzero(_HAS_BEND[place].take(graph.codes))
        starts = graph.starts[nodes]
        parts.append((nodes, starts + first, starts + second, BENDS_PER_NODE * nodes + place))
    if graph.calls:  # Each has the rows of a lower triangle.
        calls = np.flatnonzero(graph.codes == op.CALL)
        owners, rows = _entries(graph.starts, calls)
        firsts = graph.starts[calls[owners]]
        of_row, columns = _ranges(firsts, rows - firsts + 1)
        places = BENDS_PER_NODE * graph.codes.size + np.arange(columns.size)
        parts.append((calls[owners[of_row]], rows[of_row], columns, places))
    bends, counts = Bends(*map(np.concatenate, zip(*parts, strict=True))), np.zeros(graph.tails.size, bool)
    counts[edges.places] = True
    kept = np.flatnonzero(counts[bends.first] & counts[bends.second])
    return Bends(*(each[kept] for each in bends))


def _from_units(width: int, count: int, terms: Edges, caps: Indices | None, limit: int) -> Recurrence:
    units = count_to(width + 1), count_to(width)
    return Recurrence(*units, width, count, *terms, caps, limit)


def _transposed(count: int, width: int, of: Recurrence) -> Rows:
    indptr, cols, _ = Rows.last(count, of)
    order = np.argsort(cols, kind="stable")
    rows = np.repeat(count_to(count), np.diff(indptr))
    pointers = np.append(0, np.cumsum(np.bincount(cols, minlength=width))).astype(np.int32)
    return Rows(pointers, rows[order], of.cols.size - cols.size + order)


def _entries(indptr: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """For each entry of these compressed rows, its row's place among them and its own in the matrix."""
    return _ranges(indptr[rows], indptr[rows + 1] - indptr[rows])


def _ranges(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    return np.repeat(count_to(counts.size), counts), ranges(starts, counts)
