"""Factors of the Jacobian of a square system."""

from collections.abc import Callable
from time import perf_counter

from ..result import Stats
from ..support.arrays import Vector
from .lu import LU
from .sparse import Sparse


class Square:
    """Keeps its analysis while the pattern is unchanged."""

    def __init__(self) -> None:
        self._factors: LU | None = None

    def begin(self, stats: Stats, check_time: Callable[[], None]) -> None:
        self._stats, self._check_time = stats, check_time

    def factorize(self, jacobian: Sparse) -> bool:
        """False if J is singular."""
        self._check_time()
        stats, start = self._stats, perf_counter()
        if self._factors is None or not self._factors.pattern.equals(jacobian.pattern):
            self._factors = LU(jacobian.pattern)
            stats.analyses += 1
        if stats.linear_solver == "none":
            stats.linear_solver = self._factors.name
        regular = self._factors.factorize(jacobian.values)
        stats.factorizations += 1
        stats.seconds["factorization"] += perf_counter() - start
        return regular

    def solve(self, rhs: Vector, transposed: bool = False) -> Vector:
        """x with J x = rhs, or with J' x = rhs."""
        assert self._factors is not None
        start = perf_counter()
        solution = self._factors.solve(rhs, transposed)
        self._stats.linear_solves += 1
        self._stats.seconds["solve"] += perf_counter() - start
        return solution

    def close(self) -> None:
        self._factors = None
