"""Recognises an objective that falls without limit."""

import numpy as np

from .arrays import max_abs
from .linalg.sparse import Sparse
from .model.scaled import Point

DIVERGENCE = 1e20  # In scaled units, as good as infinite.
FAR = 1e8


def diverges(previous: Point, point: Point, tolerance: float) -> bool:
    """Whether the rows hold at an infinitely good point, or on the ray that the steps have taken to one.

    Following the ray step by step could take for ever, since the shifts bound a step's length.
    """
    if point.f > -1 or point.f >= previous.f:
        return False
    reach = max_abs(point.x)
    if max(-point.f, reach) < FAR or not _holds(point, tolerance):
        return False
    if max(-point.f, reach) > DIVERGENCE:
        return point.f < -1e-6 * reach**0.5
    if reach < FAR:
        return False
    model, growing = point.model, np.abs(point.x) > 1.001 * np.abs(previous.x)
    far = model.at(model.project(point.x * np.where(growing, 10 * DIVERGENCE / reach, 1)))
    far_out = max_abs(far.x) > DIVERGENCE
    return far_out and far.has_finite_values() and far.f < 1e3 * point.f and _holds(far, tolerance)


def _holds(point: Point, tolerance: float) -> bool:
    """To within the rounding of rows whose terms are huge."""
    jacobian = point.jacobian.magnitudes() if isinstance(point.jacobian, Sparse) else point.jacobian
    return bool((np.abs(point.excess) <= tolerance + 1e-12 * np.abs(jacobian.dot(np.abs(point.x)))).all())
