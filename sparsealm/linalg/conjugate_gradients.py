"""Preconditioned conjugate gradients, truncated as a Newton method needs them (Steihaug, 1983)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..result import Stats
from ..support.arrays import Vector, dot

Map = Callable[[Vector], Vector]
MEMORY = 2**18  # Numbers kept for reorthogonalization.


class CGIterate(NamedTuple):
    """After one more product. If `curvature` is not positive, nothing has moved and this is the last."""

    solution: Vector
    residual: Vector
    preconditioned: Vector  # The residual, with the preconditioner applied.
    direction: Vector  # Of this iteration; the quadratic falls along it at the rate `descent`.
    descent: float
    curvature: float


def conjugate_gradients(
    multiply: Map, precondition: Map, rhs: Vector, limit: int, stats: Stats, memory: int = MEMORY
) -> Iterator[CGIterate]:
    """Lowers d.Ad/2 - rhs.d from d = 0, for a symmetric A that may be indefinite, in up to `limit` products.

    The caller stops when it has enough. Rounding makes CG find the same large eigenvalues again and again,
    so each residual is made orthogonal to as many of the first ones as `memory` holds.
    """
    d, residual = np.zeros(rhs.size), rhs
    direction = z = precondition(residual)
    descent = dot(residual, z)
    residuals, images = np.empty((2, min(limit, memory // max(rhs.size, 1)), rhs.size))
    for k in range(limit):
        if not 0 < descent < np.inf:
            return
        stats.cg_iterations += 1
        product = multiply(direction)
        curvature = dot(direction, product)
        if not 0 < curvature < np.inf:
            yield CGIterate(d, residual, z, direction, descent, curvature)
            return
        if k < len(residuals):
            residuals[k], images[k] = residual / descent, z
        d, residual = d + descent / curvature * direction, residual - descent / curvature * product
        if k < len(residuals):
            residual -= (images[: k + 1] @ residual) @ residuals[: k + 1]
        z = precondition(residual)
        yield CGIterate(d, residual, z, direction, descent, curvature)
        descent, previous = dot(residual, z), descent
        direction = z + descent / previous * direction
