"""The one inertia correction: shifts of the Hessian's diagonal, until the inertia is that of a minimum."""

from collections.abc import Iterator

import numpy as np

from ..support.arrays import Vector
from .sparse import Symmetric

# As in Waechter and Biegler (2006), section 3.1: the first shift ever, and the factors up from it, up from a
# later one, and down from the last that was needed.
DELTA_0, KAPPA_FIRST, KAPPA_PLUS, KAPPA_MINUS = 1e-4, 100, 8, 1 / 3
DOMINANT = 2  # In the metric below this shift is surely enough, so it is not passed over.
DELTA_MAX = 1e40  # And its inverse the smallest: the units of the objective may have gone stale.


class Convexity:
    def __init__(self) -> None:
        self.last = 0.0  # The latest shift that was needed.
        self._persists = False  # Whether that was not the first, and could not be made smaller.

    def shifts(self, least: float = 0.0) -> Iterator[float]:
        """Growing shifts from `least` on. The one at which the caller stops is remembered.

        Zero is passed over while negative curvature persists, since its factors would be made in vain.
        """
        persists, self._persists, is_first = self._persists, False, not self.last
        if least or not persists:
            yield least
        growth = KAPPA_FIRST if is_first else KAPPA_PLUS
        shift = max(growth * least, KAPPA_MINUS * self.last, 1 / DELTA_MAX)
        shift = shift if least or self.last else DELTA_0
        while shift <= DELTA_MAX:
            self.last = shift
            yield shift
            self._persists = not is_first
            shift = min(growth * shift, DOMINANT) if shift < DOMINANT else growth * shift


def metric(hessian: Symmetric, sizes: Vector) -> Vector:
    """Each variable's share of a shift: 1 / size^2, plus what its row lacks of Gershgorin's dominance.

    One shift for all would let the most concave variable hold the others still.
    """
    lack = hessian.magnitudes().dot(sizes) / sizes - 2 * np.maximum(hessian.diagonal, 0)
    return sizes**-2.0 + np.maximum(lack, 0)
