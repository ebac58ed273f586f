"""Newton's equations of a subproblem on one face of the box."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..linalg.conjugate_gradients import Map, conjugate_gradients
from ..support.arrays import Mask, Vector, max_abs, norm
from .subproblem import Merit, steps_to_bounds

REFINEMENTS = 10  # Products for CG behind factors of the matrix itself, which leave it only their rounding.
MOST_PRODUCTS = 1000  # For any other CG. A rough direction and a new Hessian then pay better than going on.


class Face(NamedTuple):
    """The matrix H + diag(shift + barrier) + J' diag(stiffness) J, in the free variables."""

    free: Mask
    stiffness: Vector
    shift: Vector | float
    barrier: Vector | float = 0.0


class Inverse(NamedTuple):
    """A positive definite guess at the inverse of a face's matrix."""

    apply: Map
    extra_shift: Vector | float  # What the matrix itself was found to lack of being positive definite.
    exact: bool  # But for rounding.


class Preconditioner(Protocol):
    def __call__(self, merit: Merit, face: Face) -> Inverse:
        """The result holds until the next call."""


class Equations:
    """A face's matrix times d equals a right-hand side, with d = 0 in the variables that are not free."""

    def __init__(
        self, merit: Merit, preconditioner: Preconditioner, check_time: Callable[[], None], face: Face
    ) -> None:
        self.hessian, self.jacobian = merit.lagrangian_hessian, merit.point.jacobian
        self.stats = merit.point.model.stats
        self.inverse, self.check_time = preconditioner(merit, face), check_time
        self.face, self.diagonal = face, face.shift + face.barrier + self.inverse.extra_shift
        self.convexified = bool(np.any(self.inverse.extra_shift))

    def solve(self, rhs: Vector, forcing: float, radius: float) -> Vector:
        """Until the residual has shrunk by `forcing`, or max |d| = radius, where negative curvature leads."""
        free, inverse = self.face.free, self.inverse
        limit = REFINEMENTS if inverse.exact else min(2 * int(free.sum()) + REFINEMENTS, MOST_PRODUCTS)
        d, target = np.zeros(rhs.size), forcing * norm(free * rhs)
        for it in conjugate_gradients(self.multiply, inverse.apply, free * rhs, limit, self.stats):
            if not np.isfinite(it.curvature) and d.any():
                break
            if not 0 < it.curvature < np.inf or max_abs(it.solution) >= radius:
                return d + steps_to_bounds(d, it.direction, -radius, radius).min() * it.direction
            d = it.solution
            if norm(it.residual) <= target:
                break
        return d

    def multiply(self, v: Vector) -> Vector:
        self.check_time()
        product = self.hessian.dot(v) + self.diagonal * v
        if self.face.stiffness.size:
            product += self.jacobian.tdot(self.face.stiffness * self.jacobian.dot(v))
        return np.where(self.face.free, product, 0.0)
