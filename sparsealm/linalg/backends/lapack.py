"""LAPACK's dense factors: Cholesky's where they exist, and otherwise LDL' with Bunch-Kaufman pivots."""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dsyconv, dsytrf, dsytrf_lwork

from ...support.arrays import Indices, Vector, all_finite
from ...support.stopping import Check, never
from ..sparse import Pattern


class Lapack:
    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        self._layout, self._workspace = lower.layout, int(dsytrf_lwork(lower.shape[0], lower=True)[0])
        self._factor: Vector | None = None
        self._pivots: _Pivots | None = None

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self.close()
        if not all_finite(values):
            return None
        if (self._layout.diagonal(values) > 0).all():
            factor, failed = dpotrf(self._layout.dense(values), lower=True, clean=False, overwrite_a=True)
            if not failed:
                self._factor = factor
                return 0
            del factor
        factor, pivots, singular = dsytrf(self._layout.dense(values), True, self._workspace, True)
        diagonal, paired = factor.diagonal().copy(), pivots < 0
        if singular or not all_finite(diagonal):
            return None
        self._factor, beside, _ = dsyconv(factor, pivots, lower=True, overwrite_a=True)
        self._pivots = _Pivots(pivots, diagonal, beside)
        # Bunch and Kaufman take a 2x2 pivot only if it has one eigenvalue of each sign.
        return int(np.count_nonzero(diagonal[~paired] < 0) + np.count_nonzero(paired) // 2)

    def solve(self, rhs: Vector) -> Vector:
        factor, pivots = self._factor, self._pivots
        if factor is None:
            return np.full(rhs.size, np.nan)
        if pivots is None:
            return dtrsv(factor, dtrsv(factor, rhs, lower=True), lower=True, trans=True)
        middle = pivots.divide(dtrsv(factor, rhs[pivots.order], lower=True, diag=True))
        solution = np.empty(rhs.size)
        solution[pivots.order] = dtrsv(factor, middle, lower=True, trans=True, diag=True)
        return solution

    def close(self) -> None:
        self._factor = self._pivots = None


class _Pivots:
    """The order and the D of P'AP = LDL'. SciPy has LAPACK's own solve with them only from 1.15 on."""

    def __init__(self, pivots: Indices, diagonal: Vector, beside: Vector) -> None:
        first, second = np.flatnonzero(pivots < 0).reshape(-1, 2).T
        swaps, order = np.abs(pivots) - 1, list(range(pivots.size))
        swaps[first] = first
        for k, other in enumerate(swaps.tolist()):
            order[k], order[other] = order[other], order[k]
        self.order, self._mates = np.array(order), np.arange(pivots.size)
        self._mates[first], self._mates[second] = second, first
        coupling = np.zeros(pivots.size)
        coupling[first] = coupling[second] = beside[first]
        opposite = np.where(pivots < 0, diagonal[self._mates], 1)
        determinants = diagonal * opposite - coupling**2
        self._own, self._mate = opposite / determinants, -coupling / determinants

    def divide(self, v: Vector) -> Vector:
        return self._own * v + self._mate * v[self._mates]
