"""Recognises an objective that falls without limit."""

import numpy as np

from ..model.scaled import Point
from ..support.arrays import Vector, max_abs

DIVERGENCE = 1e20  # In scaled units, as good as infinite.
FAR = 1e8  # From here on, in x or f, the ray is worth a probe.
BEYOND = 10  # A probe goes this many times past DIVERGENCE, and must find f this many times lower.
LEAST_STRETCH = 1e4  # Of x by a probe, however far out it already is.
GROWING = 1.001  # A variable that a step has grown by this factor is part of the ray.
STILL_FALLING = 1e-6  # Times the root of x: any lower f has not levelled off.
DIGITS = 1e-12  # To which a row must hold, beside its terms.


def diverges(previous: Point, point: Point, tolerance: float) -> bool:
    """Whether the rows hold, and f is still falling, all the way out along the steps' ray or to a pole.

    Following the ray step by step could take for ever, since the shifts bound a step's length.
    """
    if point.f > -1 or point.f >= previous.f:
        return False
    reach = max_abs(point.x)
    if max(-point.f, reach) < FAR or not _holds(point, tolerance):
        return False
    if reach > DIVERGENCE:
        return point.f < -STILL_FALLING * reach**0.5

    def is_bottomless(x: Vector) -> bool:
        far = point.model.at(point.model.project(x))
        falls = far.f == -np.inf or (max_abs(far.x) > DIVERGENCE and far.f < BEYOND * point.f)
        return falls and _holds(far, tolerance)

    growing = np.abs(point.x) > GROWING * np.abs(previous.x)
    if growing.any() and is_bottomless(
        point.x * np.where(growing, max(BEYOND * DIVERGENCE / reach, LEAST_STRETCH), 1)
    ):
        return True
    step = point.x - previous.x
    return point.f < -DIVERGENCE and is_bottomless(point.x + step * (BEYOND * DIVERGENCE / max_abs(step)))


def _holds(point: Point, tolerance: float) -> bool:
    """To twelve digits of each row's terms, which out there are huge."""
    excess = np.abs(point.excess)
    if (excess <= tolerance).all():
        return True
    return point.has_finite_values() and bool((excess <= tolerance + DIGITS * point.row_sizes).all())
