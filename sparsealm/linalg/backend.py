"""What the KKT layer asks of a factorization library."""

from typing import Protocol

from ..arrays import Vector
from .sparse import Pattern


class Backend(Protocol):
    """LDL' factors of symmetric matrices that share one pattern."""

    def __init__(self, lower: Pattern) -> None:
        """Analyses a lower triangle, in which every diagonal entry is stored."""

    def factorize(self, values: Vector) -> int | None:
        """Returns the number of negative eigenvalues, or None if the factorization broke down."""

    def solve(self, rhs: Vector) -> Vector:
        """Solves with the last factors, without refinement, and leaves `rhs` as it is."""

    def close(self) -> None:
        """Frees the factors. Called once, however the solve ends."""
