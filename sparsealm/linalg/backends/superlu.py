"""SuperLU, which comes with SciPy: pivoted factors where there is nothing else."""

import numpy as np

from ...support.arrays import Vector
from ...support.stopping import Check, never
from ..lu import SuperLU
from ..sparse import Pattern
from .base import UNKNOWN


class Superlu:
    """LU factors of the whole matrix, which tell nothing of its inertia."""

    def __init__(self, lower: Pattern) -> None:
        below = np.flatnonzero(lower.rows != lower.cols)
        whole, places = Pattern.covering(
            np.concatenate([lower.rows, lower.cols[below]]),
            np.concatenate([lower.cols, lower.rows[below]]),
            lower.shape,
        )
        self._sources = np.empty(whole.size, np.int32)
        self._sources[places] = np.concatenate([np.arange(lower.size), below])
        self._lu = SuperLU(whole)

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        return UNKNOWN if self._lu.factorize(values[self._sources], check_time) else None

    def solve(self, rhs: Vector) -> Vector:
        return self._lu.solve(rhs)

    def close(self) -> None:
        del self._lu
