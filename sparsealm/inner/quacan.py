"""QUACAN (Friedlander and Martinez, 1994): a quadratic over a box, one face after another."""

import numpy as np

from ..linalg.conjugate_gradients import Map
from ..support.arrays import Vector, dot
from .subproblem import steps_to_bounds

# The values that Martinez (1998) recommends.
ETA = 0.95  # A face is left when the chopped gradient is this share of the projected one.
KAPPA = 10.0  # A step that meets a bound is tried this much longer, and projected.

EXTRAPOLATIONS = KAPPA ** np.arange(1, 10)  # Enough to cross any box.
SPARE_STEPS = 100  # For changes of face, beside twice the steps that CG needs in exact arithmetic.
MOST_STEPS = 300  # A rough step and a new model then pay better than going on.


def minimise_quadratic(
    multiply: Map, gradient: Vector, lower: Vector, upper: Vector, scales: Vector, forcing: float
) -> tuple[Vector, float]:
    """Lowers q(d) = gradient.d + d.Ad/2 over a finite box around 0, and returns d and q(d).

    Conjugate gradients explore a face; the chopped gradient, which is the part of the projected
    gradient that points off the face, leaves it. A may be indefinite; `scales` is a positive
    diagonal that preconditions it. Stops when the projected gradient has shrunk by `forcing`, or after
    a number of steps that grows with the size.
    """
    d, slope = np.zeros(gradient.size), gradient
    direction, previous, target = d, np.inf, None
    for _ in range(min(SPARE_STEPS + 2 * d.size, MOST_STEPS)):
        inside = (lower < d) & (d < upper)
        internal = np.where(inside, slope / scales, 0.0)
        chopped = np.where(inside | np.where(slope > 0, d <= lower, d >= upper), 0.0, slope / scales)
        within, leaving = dot(internal, slope), dot(chopped, slope)
        target = target or forcing**2 * (within + leaving)
        if not within + leaving > target:
            break
        if leaving > ETA**2 * (within + leaving):
            direction, previous = -chopped, np.inf
        else:
            direction, previous = within / previous * direction - internal, within
        product = multiply(direction)
        curvature, descent = dot(direction, product), -dot(slope, direction)
        if not descent > 0:
            break
        reach = steps_to_bounds(d, direction, lower, upper)
        step, best = float(reach.min()), descent / curvature if curvature > 0 else np.inf
        if best < step:
            d, slope = d + best * direction, slope + best * product
            continue
        start, corner, previous = d, np.where(direction > 0, upper, lower), np.inf
        d, slope = np.where(reach <= step, corner, d + step * direction), slope + step * product
        for longer in step * EXTRAPOLATIONS:
            further = np.where(reach <= longer, corner, start + longer * direction)
            change = multiply(further - d)
            if not dot(slope + change / 2, further - d) < 0:
                break
            d, slope = further, slope + change
    return d, dot(gradient + slope, d) / 2
