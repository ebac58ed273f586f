"""The two kinds of factors of the KKT matrix, and which of them is in use."""

from collections.abc import Callable
from math import inf
from time import perf_counter

from ..kernels import kkt
from ..result import Stats
from ..support.arrays import Vector
from . import backends
from .backends.base import UNKNOWN
from .pivoted import Pivoted
from .shifts import StaticShifts
from .sparse import Compact, Pattern
from .woodbury import Woodbury

# Factorizations that pivoting first stays for: those of an ordinary solve. Where pivot-free factors have
# failed once, they soon give poor steps even from solves that just reach their accuracy.
FIRST_RUN = 50


class Factors:
    """Pivot-free factors of the shifted matrix, or pivoted factors of the matrix itself.

    The first kind is cheaper, and serves until it fails. The second then stays for a run of factorizations,
    which doubles each time that the first fails again. The term `low_rank` is added by Woodbury's formula.
    """

    def __init__(
        self, matrix: kkt.Matrix, rows: int, linear_solver: str, stats: Stats, check_time: Callable[[], None]
    ) -> None:
        self._matrix, self._rows, size = matrix, rows, matrix.indptr.size - 1
        self._lower = Pattern.compressed(matrix.indptr, matrix.cols, (size, size))
        self.name = backends.choose(self._lower) if linear_solver == "auto" else linear_solver
        self._shifted = self._active = backends.load(self.name)(self._lower, rows, check_time)
        self._pivoted: backends.Backend | None = None
        self.low_rank: Compact | None = None
        self._woodbury: dict[bool, Woodbury] = {}  # For each kind.
        self.begin(stats, check_time)

    def begin(self, stats: Stats, check_time: Callable[[], None]) -> None:
        self._stats, self._check_time, self.shifts = stats, check_time, StaticShifts()
        self._run = self._left = 0
        self.negative: int | None = None
        self.multipliers = inf  # The largest y of the last solution from pivoted factors.

    def adopt(self, matrix: kkt.Matrix, rows: int) -> bool:
        """Goes over to another matrix, if that has the same pattern."""
        lower = self._lower
        if fits := rows == self._rows and lower.equals(
            Pattern.compressed(matrix.indptr, matrix.cols, lower.shape)
        ):
            self._matrix = matrix
        return fits

    @property
    def are_shifted(self) -> bool:
        return self._active is self._shifted

    def factorize(self, convex_only: bool) -> None:
        """Sets `negative`, the number of negative eigenvalues, or None if the factorization broke down."""
        self._convex_only = convex_only
        self.has_other = True  # Whether the other kind is still untried on this matrix.
        if self._left:
            self._left -= 1
            self._trust_pivoting()
            return
        self._factorize_shifted()
        if self.negative is not None and self.negative < self._rows:
            self._trust_pivoting(shifted_too=True)

    @property
    def woodbury(self) -> Woodbury:
        assert self.low_rank
        if self.are_shifted not in self._woodbury:
            self._woodbury[self.are_shifted] = Woodbury(self._solve, self._lower.shape[0], self.low_rank)
        return self._woodbury[self.are_shifted]

    def solve(self, rhs: Vector) -> Vector:
        return self.woodbury.corrected(self._solve(rhs)) if self.low_rank else self._solve(rhs)

    def _solve(self, rhs: Vector) -> Vector:
        start = perf_counter()
        solution = self._active.solve(rhs)
        self._stats.linear_solves += 1
        self._stats.seconds["solve"] += perf_counter() - start
        return solution

    def try_other(self) -> bool:
        """Changes to the other kind, if the matrix has such factors. `settle` must follow."""
        self.has_other, self._before = False, (self._active, self.negative)
        self._convex_only = False
        if self.are_shifted:
            return self._factorize_pivoted() is not None
        self._factorize_shifted()
        return self.negative is not None

    def settle(self, other_is_better: bool) -> None:
        active, self.negative = self._before  # The caller has acted on this inertia.
        if not other_is_better:
            self._active = active
        elif self.are_shifted:
            self._left = self._run = 0
        else:
            self._left = self._run = max(2 * self._run, FIRST_RUN)

    def close(self) -> None:
        self._shifted.close()
        if self._pivoted:
            self._pivoted.close()

    def _trust_pivoting(self, shifted_too: bool = False) -> None:
        """Takes pivoted factors, unless the matrix is singular, as dependent rows make it."""
        negative = self._factorize_pivoted()
        if negative is not None and negative >= self._rows:
            self.negative, self.has_other = negative, not shifted_too
            return
        if not shifted_too:
            self._factorize_shifted()
        self._active, self.has_other = self._shifted, False
        if negative == UNKNOWN:
            assert self._pivoted is not None
            self._active, self.negative = self._pivoted, max(self.negative or 0, self._rows)

    def _factorize_shifted(self) -> None:
        while True:
            self._matrix.shift(self.shifts.primal, self.shifts.dual)
            self.shifts.tuned = False
            self.negative = negative = self._factorize(self._shifted)
            # The true count is never below that of the rows, so then rounding has taken over.
            if not (self._rows and (negative is None or negative < self._rows) and self.shifts.restore()):
                return

    def _factorize_pivoted(self) -> int | None:
        if self._pivoted is None:
            start = perf_counter()
            self._pivoted = Pivoted(self._lower, self._rows, self.name, self._shifted, self._check_time)
            self._stats.seconds["analysis"] += perf_counter() - start
        self._matrix.unshift()
        return self._factorize(self._pivoted)

    def _factorize(self, backend: backends.Backend) -> int | None:
        start = perf_counter()
        self._active = backend
        self._woodbury.pop(self.are_shifted, None)
        negative = backend.factorize(self._matrix.values, self._check_time, self._convex_only)
        self._stats.factorizations += 1
        self._stats.seconds["factorization"] += perf_counter() - start
        return negative
