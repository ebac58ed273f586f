"""LU factors with partial pivoting, of square matrices that share one pattern."""

from typing import Any, Protocol

import numpy as np

from ..support.arrays import Vector
from ..support.deferred import lapack, sp, splinalg
from ..support.stopping import Check
from .backends.base import too_large
from .sparse import Pattern, by_columns

PANEL = 4  # Columns that SuperLU takes at once; its default suits denser factors than those of Jacobians.
# For the package's own LU, in visits of entries. It may take a few milliseconds whatever else costs, and
# beyond that about twice what the augmented system does, since it does not square the condition number.
QUICK, VISITS_PER_ENTRY, OPERATIONS_PER_VISIT = 3e6, 30, 64


class TooDear(Exception):
    """The factors fill in so much that dense blocks would be faster."""


class SquareFactors(Protocol):
    name: str

    def factorize(self, values: Vector, check_time: Check) -> bool:
        """False if the matrix, which must be finite, is singular."""

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector: ...


class DenseLU:
    name = "lapack"

    def __init__(self, pattern: Pattern) -> None:
        self._layout = pattern.layout

    def factorize(self, values: Vector, check_time: Check) -> bool:
        self._factors: Any = None
        *self._factors, singular = lapack.dgetrf(self._layout.dense(values), overwrite_a=True)
        return not singular

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        return lapack.dgetrs(*self._factors, rhs, transposed)[0]


class BuiltinLU:
    """Needs the compiled kernels. `augmented` is the lower triangle of [[I, J'], [J, 0]]."""

    name = "builtin"

    def __init__(self, pattern: Pattern, augmented: Pattern, check_time: Check) -> None:
        from ..kernels.compiled.lu import OUTCOMES, SparseLU
        from .ordering import rows_first

        self._size = pattern.shape[0]
        # Cholesky's factor of J'J bounds the fill under any pivots (George and Ng, 1985).
        found = rows_first(augmented, self._size, check_time)
        self._budget = QUICK + VISITS_PER_ENTRY * pattern.size + found.work / OPERATIONS_PER_VISIT
        self._kernel = SparseLU(pattern.indptr, pattern.cols, found.order[found.order < self._size])
        self._done, _, self._too_dear = OUTCOMES
        self._regular = False

    def factorize(self, values: Vector, check_time: Check) -> bool:
        self._regular = False
        outcome = self._kernel.factorize(values, self._budget, check_time)
        if outcome == self._too_dear:
            raise TooDear
        self._regular = outcome == self._done
        return self._regular

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        return self._kernel.solve(rhs, transposed) if self._regular else np.full(rhs.size, np.nan)


class SuperLU:
    name = "superlu"

    def __init__(self, pattern: Pattern) -> None:
        self._order, rows, indptr = by_columns(pattern)
        self._matrix = sp.csc_array((np.ones(pattern.size), rows, indptr), pattern.shape)

    def factorize(self, values: Vector, check_time: Check) -> bool:
        self._factors: Any = None
        self._matrix.data = values[self._order]
        try:
            self._factors = splinalg.splu(self._matrix, relax=1, panel_size=PANEL, options={"Equil": False})
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, MemoryError) or "malloc" in str(error).lower():
                raise too_large(self._matrix.shape[0]) from error
            return False
        return True

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        return self._factors.solve(rhs, "T" if transposed else "N")
