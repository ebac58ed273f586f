"""Newton's equations of a subproblem on one face of the box."""

from collections.abc import Callable

import numpy as np

from ..arrays import Mask, Vector
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse, Symmetric
from .conjugate_gradients import Map, truncated_cg
from .subproblem import Merit

RIGID = 1e40  # On the KKT matrix's diagonal it removes a variable or a row, and keeps the pattern.


class Face:
    """(H + J'DJ + shift I) d = rhs in the free variables, with d = 0 in the others.

    With `kkt`, its factors precondition CG, and the shift grows until they are positive definite.
    Without, the preconditioner is the diagonal, as far as that is known.
    """

    def __init__(
        self, merit: Merit, free: Mask, shift: float, kkt: KKT | None, check_time: Callable[[], None]
    ) -> None:
        self.merit, self.free, self.shift, self.check_time = merit, free, shift, check_time
        factors = self._factorize(kkt) if kkt else None
        self.precondition = factors or self._diagonal()
        exact = factors and isinstance(merit.lagrangian_hessian, Symmetric)
        self.limit = 10 if exact else min(2 * int(free.sum()) + 10, 2000)

    def solve(self, rhs: Vector, forcing: float, radius: float) -> Vector:
        return truncated_cg(self._multiply, self.precondition, self.free * rhs, forcing, radius, self.limit)

    def _multiply(self, v: Vector) -> Vector:
        self.check_time()
        return np.where(self.free, self.merit.hessian_dot(v) + self.shift * v, 0.0)

    def _factorize(self, kkt: KKT) -> Map | None:
        jacobian, stiffness = self.merit.point.jacobian, self.merit.terms.stiffness
        assert isinstance(jacobian, Sparse)
        kkt.load(self.merit.lagrangian_hessian, jacobian)
        primal, dual = np.where(self.free, self.shift, RIGID), 1 / np.maximum(stiffness, 1 / RIGID)
        if (extra := kkt.factorize_convexified(primal, dual)) is None:
            return None
        self.shift += extra
        bottom = np.zeros(dual.size)
        return lambda residual: self.free * kkt.solve_roughly(residual, bottom).x

    def _diagonal(self) -> Map:
        hessian, jacobian = self.merit.lagrangian_hessian, self.merit.point.jacobian
        stored = hessian if isinstance(hessian, Symmetric) else hessian.stand_in
        if stored is None or not isinstance(jacobian, Sparse):
            return lambda residual: residual
        squares = Sparse(jacobian.pattern, jacobian.values**2)
        diagonal = np.abs(stored.diagonal) + squares.tdot(self.merit.terms.stiffness) + self.shift
        return lambda residual: residual / diagonal
