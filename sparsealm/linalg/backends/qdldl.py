"""QDLDL: a pivot-free LDL' with AMD ordering and almost no overhead."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from ...support.arrays import Vector
from ...support.stopping import Check, never
from ..sparse import Pattern
from .base import count_negative, identity_values


class Qdldl:
    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        # The rows of the lower triangle are the columns of the upper one.
        layout = (lower.cols.astype(np.int64), lower.indptr.astype(np.int64))
        self._upper = sp.csc_matrix((identity_values(lower), *layout), lower.shape)
        self._upper.indices, self._upper.indptr = layout  # As QDLDL wants them, so that it copies nothing.
        self._solver: Any = qdldl.Solver(self._upper, upper=True)

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self._upper.data = values
        self._solver.update(self._upper, upper=True)  # Stops silently at a zero pivot.
        return count_negative(self._solver.factors()[1])

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def close(self) -> None:
        self._solver = None
