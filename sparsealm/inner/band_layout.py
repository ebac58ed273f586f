"""An order of the variables in which H + J'DJ has a narrow band, and what is left out of it."""

from typing import Any

import numpy as np

from ..linalg.sparse import Pattern
from ..support.arrays import Indices, Mask
from ..support.deferred import csgraph, sp

MEMORY = 2**22  # Numbers in a band: 32 MB, whatever the model.
NARROW = 2  # Diagonals below the main one that any model may have, however large.
FEW_ROWS = 100  # CG removes so many long rows one by one; of more, the diagonal is the better guess.
DENSE = 10  # A row or column is dense with this many times sqrt(n) entries, as minimum degree orders have it.


class BandLayout:
    """Dense rows and columns would fill any band. Each is a term of rank one or two, and left to CG."""

    def __init__(self, n: int, hessian: Pattern | None, jacobian: Pattern | None) -> None:
        self.n, self.hessian, self.jacobian = n, hessian, jacobian
        self.widest = min(max(MEMORY // n, NARROW), n - 1)
        self.short_rows: Mask = np.zeros(0, bool)
        graph = sp.eye_array(n, format="csr")
        if jacobian:
            self.short_rows = self._short(np.diff(jacobian.indptr))
            rows = _ones(jacobian)[np.flatnonzero(self.short_rows)]
            graph = graph + rows.T @ rows
        if hessian:
            graph = graph + _ones(hessian) + _ones(hessian).T
        graph = graph.tocsr()
        dense = np.diff(graph.indptr) > DENSE * n**0.5
        if dense.sum() > n**0.5 and self.widest == n - 1:  # Too many for CG, and all of them fit.
            dense[:] = False
        sparse = np.flatnonzero(~dense)
        graph = graph[sparse][:, sparse]
        orders = [np.arange(sparse.size)]  # The user's wins a tie: it may suit a Hessian that we cannot see.
        if sparse.size:
            orders.append(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        best = min(orders, key=lambda order: _width(graph, order))
        self.order: Indices = np.r_[sparse[best], np.flatnonzero(dense)]
        self.place: Indices = np.argsort(self.order)
        self.first_dense = sparse.size
        self.width = width if (width := _width(graph, best)) <= self.widest else NARROW

    def _short(self, lengths: Indices) -> Mask:
        """The rows whose products fit in the band and, shortest first, in memory."""
        if self.n**2 <= MEMORY / DENSE:
            return np.ones(lengths.size, bool)
        if np.count_nonzero(long := lengths > self.n**0.5) <= FEW_ROWS:
            lengths = np.where(long, self.n, lengths)
        order, short = np.argsort(lengths, kind="stable"), np.zeros(lengths.size, bool)
        short[order] = np.cumsum(lengths[order].astype(float) ** 2) <= max(MEMORY, DENSE * lengths.sum())
        return short & (lengths <= DENSE * self.n**0.5)


def _ones(pattern: Pattern) -> Any:
    return sp.csr_array((np.ones(pattern.size, np.float32), pattern.cols, pattern.indptr), pattern.shape)


def _width(graph: Any, order: Indices) -> int:
    place, edges = np.argsort(order), graph.tocoo()
    return int((place[edges.row] - place[edges.col]).max(initial=0))
