"""Factors with pivoting, for the matrices that pivot-free factors cannot solve."""

import numpy as np

from .. import kernels
from ..support.arrays import Vector, all_finite
from ..support.stopping import Check, never
from . import backends
from .backends import Backend
from .equilibration import symmetric_scale
from .sparse import Pattern

SMALL = 250  # Up to this order LAPACK costs less than SuperLU.
# Scaling x down and y up by this favours pivots from J over those from H, which would square the condition
# number of J (as Bjorck scales the augmented system of least squares).
TILT = 10.0


class Pivoted:
    """Equilibrates the matrix for the best library at hand that pivots."""

    def __init__(self, lower: Pattern, rows: int, name: str, pivot_free: Backend, check_time: Check) -> None:
        self._lower, self._backend = lower, _pivoting_backend(lower, name, pivot_free, check_time)
        self._tilt = np.repeat([1 / TILT, TILT], [lower.shape[0] - rows, rows])

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        if not all_finite(values):
            return None
        self._scale = scale = self._tilt * symmetric_scale(self._lower, values)
        return self._backend.factorize(
            self._lower.layout.scaled(values, scale, scale), check_time, convex_only
        )

    def solve(self, rhs: Vector) -> Vector:
        return self._scale * self._backend.solve(self._scale * rhs)

    def close(self) -> None:
        self._backend.close()


def _pivoting_backend(lower: Pattern, name: str, pivot_free: Backend, check_time: Check) -> Backend:
    if name == "mumps":  # Its factors may not fit on one machine.
        from .backends.mumps import Mumps

        return Mumps(lower, strict=True)
    if name == "lapack" or (not kernels.COMPILED and (lower.shape[0] <= SMALL or backends.is_dense(lower))):
        from .backends.lapack import Lapack

        return Lapack(lower)
    if kernels.COMPILED:
        from .backends.builtin import Builtin, Fronts

        return Fronts(lower, pivot_free.order if isinstance(pivot_free, Builtin) else None, check_time)
    if name == "pardiso":
        from .backends.pardiso import MatchingPardiso

        return MatchingPardiso(lower)
    from .backends.superlu import Superlu

    return Superlu(lower)
