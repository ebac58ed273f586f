"""Factors of the Jacobian of a square system, of the kind that costs least."""

from time import perf_counter

import numpy as np

from .. import kernels
from ..kernels import kkt
from ..result import Stats
from ..support.arrays import Vector, all_finite, max_abs
from ..support.stopping import Check
from .backends.base import too_large
from .equilibration import row_and_column_scales
from .factors import Factors
from .lu import BuiltinLU, DenseLU, SquareFactors, SuperLU, TooDear
from .sparse import DENSE_ROW, Pattern, Sparse
from .system import System

SMALL = 120  # Up to this order a dense factorization costs less than a call of SuperLU, or loading LAPACK.
LONGEST_DENSE = 1500  # Beyond this order LAPACK, which cannot be interrupted, may take over half a second.
DENSE_SHARE = 0.2  # A matrix with more than this share of its entries fills in altogether.
# The residuals asked of the augmented system's two blocks, as shares of the right-hand side. The second block
# alone settles x. In the transposed solve its error comes back multiplied by the inverse of J.
ACCURACY, TRANSPOSED_ACCURACY = (1.0, 1e-10), (1e-12, 1e-14)
UNMET = 1e-4  # A larger share of an arbitrary right-hand side that is left shows a singular matrix.


class Square:
    """Equilibrates J. Keeps its analysis while the pattern is unchanged."""

    def __init__(self) -> None:
        self._known: tuple[Pattern, SquareFactors] | None = None

    def begin(self, stats: Stats, check_time: Check) -> None:
        self._stats, self._check_time = stats, check_time

    def factorize(self, jacobian: Sparse) -> bool:
        """False if J is singular or not finite."""
        self._check_time()
        pattern, values = jacobian.pattern, jacobian.values
        if not all_finite(values):
            return False
        self._rows, self._cols = row_and_column_scales(pattern, values)
        values = pattern.layout.scaled(values, self._rows, self._cols)
        try:
            try:
                return self._factorize(pattern, values, by_lu=True)
            except TooDear:
                self._known = None
            return self._factorize(pattern, values, by_lu=False)
        except MemoryError as error:
            raise too_large(pattern.shape[0]) from error

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        """x with J x = rhs, or with J' x = rhs."""
        assert self._known is not None
        start = perf_counter()
        before, after = (self._cols, self._rows) if transposed else (self._rows, self._cols)
        solution = after * self._known[1].solve(before * rhs, transposed)
        self._stats.linear_solves += 1
        self._stats.seconds["solve"] += perf_counter() - start
        return solution

    def close(self) -> None:
        self._known = None

    def _factorize(self, pattern: Pattern, values: Vector, by_lu: bool) -> bool:
        stats, check_time, start = self._stats, self._check_time, perf_counter()
        if self._known is None or not self._known[0].equals(pattern):
            self._known = None
            self._known = pattern, (by_lu and _lu(pattern, check_time)) or Augmented(pattern, check_time)
            stats.analyses += 1
            stats.seconds["analysis"] += perf_counter() - start
        factors, start = self._known[1], perf_counter()
        if stats.linear_solver == "none":
            stats.linear_solver = factors.name
        try:
            return factors.factorize(values, check_time)
        finally:
            stats.factorizations += 1
            stats.seconds["factorization"] += perf_counter() - start


class Augmented:
    """J by the symmetric factors of [[I, J'], [J, 0]], which dense rows do not fill, and which use blocks."""

    def __init__(self, pattern: Pattern, check_time: Check) -> None:
        self._size, self._matrix = pattern.shape[0], _augmented(pattern)
        self._factors = Factors(self._matrix, self._size, "auto", Stats(), check_time)
        self.name, self._check_time = self._factors.name, check_time

    def factorize(self, values: Vector, check_time: Check) -> bool:
        """These factors exist for a singular J too, but then do not solve for an arbitrary right side."""
        matrix, zeros = self._matrix, np.zeros(self._size)
        if check_time != self._check_time:  # A new solve. Within one, the shifts keep their tuning.
            self._factors.begin(Stats(), check_time)
            self._check_time = check_time
        matrix.load(np.empty(0), values)
        matrix.set_diagonal(np.ones(self._size), zeros)
        self._factors.factorize(False)
        if self._factors.negative is None:
            return False
        rhs = kkt.join(zeros, np.random.default_rng(0).uniform(-1, 1, self._size))
        solution = self._solve(rhs, 1.0, UNMET / 2)
        return max_abs(matrix.residual(rhs, solution, 0.0, 1.0)) < UNMET

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        n, zeros, size = self._size, np.zeros(self._size), max_abs(rhs)
        if transposed:
            return self._solve(kkt.join(rhs, zeros), *(size * share for share in TRANSPOSED_ACCURACY))[n:]
        return self._solve(kkt.join(zeros, rhs), *(size * share for share in ACCURACY))[:n]

    def _solve(self, rhs: Vector, top: float, bottom: float) -> Vector:
        return System(self._matrix, self._factors, rhs, self._size, (top, bottom)).solve()[0]


def _lu(pattern: Pattern, check_time: Check) -> SquareFactors | None:
    """None if LU factors are forecast to cost more than those of the augmented system."""
    size = pattern.shape[0]
    if size > SMALL and pattern.size > DENSE_SHARE * size**2:
        return DenseLU(pattern) if size <= LONGEST_DENSE or not kernels.COMPILED else None
    if size <= SMALL and not kernels.COMPILED:
        return DenseLU(pattern)
    matrix = _augmented(pattern)
    lower = Pattern.compressed(matrix.indptr, matrix.cols, (2 * size, 2 * size))
    if kernels.COMPILED:
        return BuiltinLU(pattern, lower, check_time)
    from .fill import fills_heavily

    has_dense_row = np.diff(pattern.indptr).max() > DENSE_ROW * size**0.5
    return None if has_dense_row or fills_heavily(lower) else SuperLU(pattern)


def _augmented(pattern: Pattern) -> kkt.Matrix:
    no_hessian = np.zeros(pattern.shape[0] + 1, np.int32), np.empty(0, np.int32)
    return kkt.Matrix(*no_hessian, pattern.indptr, pattern.cols)
