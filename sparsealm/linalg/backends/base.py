"""What the KKT layer asks of a factorization library."""

from typing import Protocol

import numpy as np

from ...support.arrays import Vector
from ...support.stopping import Check, never
from ..sparse import Pattern

UNKNOWN = -1  # In place of the number of negative eigenvalues, from factors that do not tell it.


class Backend(Protocol):
    """Factors of symmetric matrices that share one pattern.

    A library's back end is made from `(lower, rows=None, check_time=never)`: a lower triangle in which every
    diagonal entry is stored, and the order of the negative diagonal block on which it ends. One that can be
    interrupted calls `check_time` several times a second, and may be used again after that has raised.
    """

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        """Returns the number of negative eigenvalues, or None if the factorization broke down.

        With `convex_only`, any count above `rows` may stand for another, and leave nothing to solve with.
        """

    def solve(self, rhs: Vector) -> Vector:
        """Solves with the last factors, without refinement, and leaves `rhs` as it is."""

    def close(self) -> None:
        """Frees the factors. Called once, however the solve ends."""


def count_negative(pivots: Vector) -> int | None:
    """The inertia of a diagonal D, or None if a pivot is zero or not finite."""
    return int(np.count_nonzero(pivots < 0)) if pivots.all() and np.isfinite(pivots.sum()) else None


def identity_values(lower: Pattern) -> Vector:
    """The identity on this pattern, for a library that wants values to analyse."""
    return (lower.rows == lower.cols).astype(float)


def too_large(order: int, entries: float | None = None) -> MemoryError:
    """The error for factors that do not fit, with the number of their entries if that is known."""
    size = "" if entries is None else f", which have {entries:.2g} entries"
    return MemoryError(
        f"too little memory for the factors of a matrix of order {order}{size}; "
        "linear_solver='none' needs no factors"
    )
