"""The KKT equations with a Hessian that is known only by its products (Gould, Hribar and Nocedal, 2001).

The factors hold the true rows and an approximation of H. Their solution meets the rows, and conjugate
gradients that they precondition keep it so, at one product an iteration.
"""

import numpy as np

from ..result import Stats
from ..support.arrays import Vector, dot, max_abs
from .conjugate_gradients import Map, conjugate_gradients
from .sparse import Sparse

MOST_PRODUCTS = 200  # A rough direction and a new point then pay better than going on.
LONGEST = 10  # A step along negative curvature, as a multiple of the preconditioner's own.


class ProjectedCG:
    """For one factorization. Vectors hold x and then y; `multiply` is the upper left block."""

    def __init__(self, multiply: Map, jacobian: Sparse, precondition: Map, stats: Stats) -> None:
        self._multiply, self._jacobian, self._precondition = multiply, jacobian, precondition
        self._stats, (self._m, self._n) = stats, jacobian.pattern.shape
        self._last: tuple[Vector, Vector] | None = None  # A right-hand side and its solution.
        self.convex = True  # Until a direction shows otherwise.

    def solve(self, rhs: Vector, forcing: float, tolerance: float, approximately: Map) -> Vector:
        """To a force of `tolerance`, or a relative error of `forcing` in the energy norm.

        It starts from the solution with the factors' own matrix, which `approximately` gives. A later
        right-hand side starts from the solution before.
        """
        last = self._last
        solution = last[1] + approximately(rhs - last[0]) if last else approximately(rhs)
        if self.convex:
            solution = self._iterate(solution, rhs, forcing, tolerance)
        self._last = rhs, solution
        return solution

    def _iterate(self, start: Vector, rhs: Vector, forcing: float, tolerance: float) -> Vector:
        """At negative curvature it steps on as if that were positive, which descends.

        The error's energy is taken to be the residual's, times the iterations so far (Nash and Sofer, 1990).
        """
        n, solution, pull = self._n, start, np.zeros(self._n)
        residual, signed = self._padded(rhs[:n]) - self._force(start), np.r_[rhs[:n], -rhs[n:]]
        if max_abs(residual) <= tolerance:
            return solution
        # The inner product hardly sees forces along the rows, so reorthogonalization would spoil y.
        iterates = conjugate_gradients(
            self._force, self._precondition, residual, MOST_PRODUCTS, self._stats, memory=0
        )
        for count, it in enumerate(iterates, 1):
            if not 0 < it.curvature < np.inf:
                self.convex = False
                return solution + it.descent / np.fmax(abs(it.curvature), it.descent / LONGEST) * it.direction
            solution, pull = start + it.solution, self._jacobian.tdot(it.preconditioned[n:])
            error, energy = count * dot(it.residual, it.preconditioned), abs(dot(solution, signed))
            if max_abs(it.residual[:n] - pull) <= tolerance or error <= forcing**2 * energy:
                break
        # The part of the residual that the rows can balance belongs in y.
        return solution + self._precondition(self._padded(pull)) if self._m else solution

    def _force(self, v: Vector) -> Vector:
        return self._padded(self._multiply(v[: self._n]) + self._jacobian.tdot(v[self._n :]))

    def _padded(self, top: Vector) -> Vector:
        return np.concatenate([top, np.zeros(self._m)])
