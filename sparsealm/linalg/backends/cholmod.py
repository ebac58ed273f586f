"""CHOLMOD: simplicial LDL' while the factors are sparse, and supernodal Cholesky of the condensed system."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod

from ... import kernels
from ...support.arrays import Indices, Vector, all_finite
from ...support.stopping import Check, never
from ..condensed import Condensed
from ..fill import fills_heavily
from ..sparse import Pattern, by_columns
from .base import count_negative, identity_values

if not hasattr(cholmod, "analyze"):
    raise ImportError("scikit-sparse 0.5 and later have another interface")

SUPERNODES_PAY = 100  # Operations for each entry of L from which they make up for the fill of condensing.


class Cholmod:
    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        self._lower, self._rows = lower, rows or 0
        self._simplicial: _Factor | None = None
        condensed = None if rows is None else Condensed.of(lower, rows)
        order = _supernodal_order(condensed.pattern) if condensed else None
        self._condensed = None if order is None else condensed
        if self._condensed:
            self._supernodal = _Factor(self._condensed.pattern, "supernodal", order)
        else:
            self._simplicial = _Factor(lower, "simplicial")

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        condensed, self._is_condensed = self._condensed, False
        if condensed and all_finite(values) and condensed.load(values):
            if self._supernodal.factorize(condensed.values()):
                self._is_condensed = condensed.border(self._supernodal.solve)
                if self._is_condensed:
                    return self._rows
            elif convex_only and not condensed.long_rows.size:
                return self._rows + 1
        return self._factorize_whole(values)

    def solve(self, rhs: Vector) -> Vector:
        if self._condensed and self._is_condensed:
            return self._condensed.solve(self._supernodal.solve, rhs)
        assert self._simplicial is not None
        return self._simplicial.solve(rhs)

    def close(self) -> None:
        vars(self).clear()

    def _factorize_whole(self, values: Vector) -> int | None:
        self._simplicial = self._simplicial or _Factor(self._lower, "simplicial")
        return count_negative(self._simplicial.factor.D()) if self._simplicial.factorize(values) else None


class _Factor:
    """With no `order`, or an empty one, CHOLMOD finds its own."""

    def __init__(self, lower: Pattern, mode: str, order: Indices | None = None) -> None:
        self._order: Indices | slice = slice(None)
        places, method = np.arange(lower.size), "default"
        if order is not None and order.size:
            self._order, method = order, "natural"
            rank = np.argsort(order)
            rows, cols = rank[lower.rows], rank[lower.cols]
            lower, moved = Pattern.covering(np.maximum(rows, cols), np.minimum(rows, cols), lower.shape)
            places[moved] = places.copy()
        taken, indices, indptr = by_columns(lower)
        self._sources = places[taken]
        self._matrix = sp.csc_matrix((identity_values(lower)[taken], indices, indptr), lower.shape)
        self.factor: Any = cholmod.analyze(self._matrix, mode=mode, ordering_method=method)

    def factorize(self, values: Vector) -> bool:
        self._matrix.data = values[self._sources]
        try:
            self.factor.cholesky_inplace(self._matrix)
        except (cholmod.CholmodNotPositiveDefiniteError, cholmod.CholmodWarning):
            return False
        return True

    def solve(self, rhs: Vector) -> Vector:
        solution = np.empty(rhs.shape)
        solution[self._order] = self.factor.solve_A(rhs[self._order])
        return solution


def _supernodal_order(lower: Pattern) -> Indices | None:
    """None if the factors stay sparse. Ours, if it can be had, takes far less time than CHOLMOD's METIS."""
    if not kernels.COMPILED:
        return np.empty(0, int) if fills_heavily(lower) else None
    from ..ordering import best_elimination

    elimination = best_elimination(lower)
    return elimination.order if elimination.work > SUPERNODES_PAY * elimination.entries else None
