"""Preconditions Newton's equations with factors of the KKT matrix."""

import numpy as np

from ..linalg.kkt import KKT
from ..linalg.sparse import Hessian, Sparse, Symmetric
from ..support.arrays import Mask, Vector, max_abs
from .face import Face, Inverse
from .subproblem import Merit

RIGID = 1e40  # On the KKT matrix's diagonal it removes a variable or a row, and keeps the pattern.
ACCURACY = 1e-4  # Of a solve: most directions then need one, and the finest two.
FIRST_SHARE, LEAST_SHARE = 1e-2, 1e-12  # Of the rows' sums: where the search starts, and how low it may go.
GROWTH = 4.0  # Of a share that was too small; the next search starts this much under the last.


class Factors:
    """The shift grows until the matrix is positive definite; failing that, its diagonal serves."""

    def __init__(self, kkt: KKT) -> None:
        self.kkt, self.last_share = kkt, FIRST_SHARE

    def __call__(self, merit: Merit, face: Face) -> Inverse:
        hessian, jacobian = merit.lagrangian_hessian.approximation, merit.point.jacobian
        assert isinstance(jacobian, Sparse)
        self.kkt.load(hessian, jacobian)
        added, dual = face.shift + face.barrier, 1 / np.maximum(face.stiffness, 1 / RIGID)
        extra = self._convexify(hessian, face.free, np.where(face.free, added, RIGID), dual)
        if extra is None:
            diagonal = merit.hessian_diagonal(face.stiffness) + added
            return Inverse(lambda residual: residual / diagonal, 0.0, exact=False)
        bottom, stiffest = np.zeros(dual.size), max(1, max_abs(face.stiffness))

        def refined(residual: Vector) -> Vector:
            """One pass through the factors cannot tell a high rho from their own static shift."""
            allowed = ACCURACY * max_abs(residual)
            return face.free * self.kkt.solve(residual, bottom, (allowed, allowed / stiffest)).x

        return Inverse(refined, extra, exact=isinstance(merit.lagrangian_hessian, Symmetric))

    def _convexify(self, hessian: Hessian, free: Mask, primal: Vector, dual: Vector) -> Vector | float | None:
        """Factorizes with a shift that gives a minimum's inertia, and returns that; None if there is none.

        Each variable gets a share of its own row's sum in |H|, which a share of 1 makes dominant. One shift
        for all would let the most curved variable hold the others still. The median row is added to each,
        so that those with next to no curvature do not leap.
        """
        if self.kkt.factorize(primal, dual):
            return 0.0
        if (sums := free * hessian.sparse.magnitudes().dot(free.astype(float))).any():
            weights, share = sums + np.median(sums[sums > 0]), max(self.last_share / GROWTH, LEAST_SHARE)
            while share < GROWTH:
                if self.kkt.factorize(primal + share * weights, dual):
                    self.last_share = share
                    return share * weights
                share *= GROWTH
        return self.kkt.factorize_convexified(primal, dual)
