"""Preconditions Newton's equations with factors of the KKT matrix."""

import numpy as np

from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse, Symmetric
from ..support.arrays import Vector, max_abs
from .face import Face, Inverse
from .subproblem import Merit

RIGID = 1e40  # On the KKT matrix's diagonal it removes a variable or a row, and keeps the pattern.
ACCURACY = 1e-4  # Of a solve: most directions then need one, and the finest two.


class KKTPreconditioner:
    """The shift grows until the matrix is positive definite; failing that, its diagonal serves."""

    def __init__(self, kkt: KKT) -> None:
        self.kkt = kkt

    def __call__(self, merit: Merit, face: Face) -> Inverse:
        hessian, jacobian = merit.lagrangian_hessian.approximation, merit.point.jacobian
        assert isinstance(jacobian, Sparse)
        self.kkt.load(hessian, jacobian)
        added, dual = face.shift + face.barrier, 1 / np.maximum(face.stiffness, 1 / RIGID)
        extra = self.kkt.factorize_convexified(np.where(face.free, added, RIGID), dual)
        if extra is None:
            diagonal = merit.hessian_diagonal(face.stiffness) + added
            return Inverse(lambda residual: residual / diagonal, 0.0, exact=False)
        bottom, stiffest = np.zeros(dual.size), max(1, max_abs(face.stiffness))

        def refined(residual: Vector) -> Vector:
            """One pass through the factors cannot tell a high rho from their own static shift."""
            allowed = ACCURACY * max_abs(residual)
            return face.free * self.kkt.solve(residual, bottom, (allowed, allowed / stiffest)).x

        return Inverse(refined, extra, exact=isinstance(merit.lagrangian_hessian, Symmetric))
