"""Solves with a matrix plus a term of low rank, by the factors of the matrix alone."""

import numpy as np

from ..support.arrays import Vector
from ..support.deferred import lapack
from .conjugate_gradients import Map
from .sparse import Compact


class Woodbury:
    """(A + W'CW)^-1 = A^-1 - U'(I + CWU')^-1 CW A^-1, where the rows of U solve with those of W.

    W acts on the leading entries of A's vectors. It costs one solve for each of its rows.
    """

    def __init__(self, solve: Map, size: int, term: Compact) -> None:
        self._basis, (rank, n) = term.basis, term.basis.shape
        self._images, padded = np.empty((rank, size)), np.zeros(size)
        for row, image in zip(self._basis, self._images, strict=True):
            padded[:n] = row
            image[:] = solve(padded)
        capacitance = np.eye(rank) + term.middle @ (self._basis @ self._images[:, :n].T)
        *_, self._middle, singular = lapack.dgesv(capacitance, term.middle)
        self.keeps_inertia = not singular and bool(np.isfinite(self._middle.sum()))
        # Updates keep a positive diagonal positive definite. Of any other start that must be checked.
        if self.keeps_inertia and not (term.sparse.pattern.size == n and (term.sparse.values > 0).all()):
            self.keeps_inertia = bool(np.linalg.eigvals(capacitance).real.min() > 0)

    def corrected(self, solution: Vector) -> Vector:
        """From a solution for A to the one for the sum."""
        return solution - (self._middle @ (self._basis @ solution[: self._basis.shape[1]])) @ self._images
