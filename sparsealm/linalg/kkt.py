"""The one matrix that every method needs:  [[H + diag(primal), J'], [J, -diag(dual)]]."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..kernels import kkt
from ..result import Stats
from ..support.arrays import Vector, max_abs
from .convexity import Convexity, metric
from .factors import Factors
from .projected_cg import ProjectedCG
from .sparse import Compact, Hessian, Pattern, Sparse, Symmetric, SymmetricOperator
from .square import Square
from .system import System

RIGID = 1e20  # On the diagonal, this holds a variable still or drops a row, and keeps the pattern.
CG_ACCURACY = 1e-3  # The default, as a share of the right-hand side.


class Solution(NamedTuple):
    x: Vector
    y: Vector
    error: float  # The residual as a multiple of the one asked for. Above 1, pivoting could not reach that.


class KKT:
    """Analyses a pattern once, then factorizes and solves as often as asked.

    What is factorized carries small static shifts that let any pivot order work; `solve` refines against the
    matrix without them. Where that misses its accuracy, it goes on with pivoted factors of the matrix itself.
    Of a Hessian that is known only by products, it holds the approximation.
    """

    def __init__(
        self, linear_solver: str, stats: Stats, check_time: Callable[[], None] = lambda: None
    ) -> None:
        self._choice = linear_solver
        self._factors: Factors | None = None
        self.square = Square()  # Factors of J alone, kept apart from those of the whole matrix.
        self._sources: tuple[Pattern, Pattern] | None = None
        self._no_hessian: Symmetric | None = None
        self.begin(stats, check_time)

    def begin(self, stats: Stats, check_time: Callable[[], None]) -> None:
        """Starts a solve, keeping only the analysis from the last."""
        self.stats, self._check_time = stats, check_time
        self._convexity = Convexity()
        self.negative: int | None = None  # Eigenvalues of the last matrix; None if it broke down.
        self.square.begin(stats, check_time)
        if self._factors:
            self._factors.begin(stats, check_time)

    def load(self, hessian: Hessian | None, jacobian: Sparse) -> None:
        """Sets H and J for the factorizations that follow."""
        self.m, self.n = jacobian.pattern.shape
        self._whole = hessian or self._zero_hessian()
        self._jacobian = jacobian
        self._hessian = stored = self._whole.sparse
        known = self._sources
        if not (known and known[0].equals(stored.pattern) and known[1].equals(jacobian.pattern)):
            self._analyse(stored.pattern, jacobian.pattern)
        assert self._factors is not None
        self.stats.linear_solver, self._sources = self._factors.name, (stored.pattern, jacobian.pattern)
        self._matrix.load(stored.values, jacobian.values)

    def load_jacobian(self, jacobian: Sparse) -> None:
        """With H = 0, on the pattern of the last H, so that its analysis serves."""
        known = self._sources
        if known and known[1].shape == jacobian.pattern.shape:
            self.load(Symmetric(known[0], np.zeros(known[0].size)), jacobian)
        else:
            self.load(None, jacobian)

    def factorize(self, primal: Vector, dual: Vector, convex_only: bool = False) -> bool:
        """Returns whether H + diag(primal) + J' diag(1/dual) J is positive definite.

        With `convex_only` the work stops as soon as it is known not to be, and leaves nothing to solve with.
        An approximation of H is made so first: its inertia is no reason to shift the true matrix.
        """
        assert self._factors is not None
        self._factors.low_rank = self._cg = None
        if isinstance(hessian := self._whole, SymmetricOperator):
            self._cg = ProjectedCG(
                lambda x: hessian.dot(x) + primal * x, self._jacobian, self._factors.solve, self.stats
            )
        if isinstance(self._whole, Symmetric):
            return self._factorize(primal, dual, convex_only)
        return self._factorize_approximation(self._whole.approximation, primal, dual)

    @property
    def is_convex(self) -> bool:
        return self.negative == self.m and (self._cg is None or self._cg.convex)

    def factorize_convexified(self, primal: Vector, dual: Vector) -> Vector | float | None:
        """Adds to `primal` a shift that gives the right inertia, and returns that; None if there is none."""
        return self._convexified(self.factorize, primal, dual)

    def _convexified(
        self, factorize: Callable[[Vector, Vector, bool], bool], primal: Vector, dual: Vector
    ) -> Vector | float | None:
        shares: Vector | None = None
        for shift in self._convexity.shifts():
            if shift and shares is None:
                shares = metric(self._hessian, np.ones(self.n))
            added = 0.0 if shares is None else shift * shares
            if factorize(primal + added if shift else primal, dual, True):
                return added
        return None

    def solve(
        self,
        top: Vector,
        bottom: Vector,
        accuracy: tuple[float, float] | None = None,
        forcing: float = CG_ACCURACY,
    ) -> Solution:
        """Refines until the residual of each block is within its `accuracy`, by default near rounding.

        Where that takes products, a relative error of `forcing` will do too.
        """
        rhs = kkt.join(top, bottom)
        if self._cg:
            tolerance = accuracy[0] if accuracy else CG_ACCURACY * max_abs(rhs)
            solution = self._cg.solve(rhs, forcing, tolerance, lambda b: self._refined(b, accuracy)[0])
            return Solution(solution[: self.n], solution[self.n :], 0.0)
        solution, error = self._refined(rhs, accuracy)
        return Solution(solution[: self.n], solution[self.n :], error)

    def _refined(self, rhs: Vector, accuracy: tuple[float, float] | None) -> tuple[Vector, float]:
        assert self._factors is not None
        return System(self._matrix, self._factors, rhs, self.n, accuracy).solve()

    def solve_roughly(self, top: Vector, bottom: Vector) -> Solution:
        """One pass through the factors: enough for a predictor or a preconditioner."""
        assert self._factors is not None
        solution = self._factors.solve(kkt.join(top, bottom))
        return Solution(solution[: self.n], solution[self.n :], 0.0)

    def close(self) -> None:
        self.square.close()
        self._drop_factors()

    def _factorize(self, primal: Vector, dual: Vector, convex_only: bool) -> bool:
        assert self._factors is not None
        self._check_time()
        self._matrix.set_diagonal(primal, dual)
        self._factors.factorize(convex_only)
        self.negative = self._factors.negative
        return self.negative == self.m

    def _factorize_approximation(self, matrix: Compact, primal: Vector, dual: Vector) -> bool:
        """A low rank that spoils the inertia is left out."""
        factors = self._factors
        if factors is None or self._convexified(self._factorize, primal, dual) is None:
            return False
        if matrix.basis.size:
            factors.low_rank = matrix
            factors.low_rank = matrix if factors.woodbury.keeps_inertia else None
        return True

    def _zero_hessian(self) -> Symmetric:
        if self._no_hessian is None or self._no_hessian.pattern.shape[0] != self.n:
            empty = np.empty(0, int)
            self._no_hessian = Symmetric(Pattern(empty, empty, (self.n, self.n)), np.empty(0))
        return self._no_hessian

    def _analyse(self, hessian: Pattern, jacobian: Pattern) -> None:
        """The diagonal is always stored, so a Hessian that differs only there keeps the analysis."""
        start, self._sources = perf_counter(), None
        self._matrix = kkt.Matrix(hessian.indptr, hessian.cols, jacobian.indptr, jacobian.cols)
        if self._factors and self._factors.adopt(self._matrix, self.m):
            return
        self._drop_factors()
        self._factors = Factors(self._matrix, self.m, self._choice, self.stats, self._check_time)
        self.stats.analyses += 1
        self.stats.seconds["analysis"] += perf_counter() - start

    def _drop_factors(self) -> None:
        factors, self._factors, self._sources = self._factors, None, None
        if factors:
            factors.close()
