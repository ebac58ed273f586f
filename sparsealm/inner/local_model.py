"""A model of the augmented Lagrangian with f quadratic, the rows linear, and the penalty exact.

Unlike a quadratic model it sees the inequalities that a step would run into, and it costs no call of
the user's functions.
"""

import numpy as np

from ..support.arrays import Vector, dot
from .subproblem import TINY, Merit, steps_to_bounds

HAIR = 1 + 1e-12  # A step to a bound is this much longer, so that rounding cannot leave it short.
STEADY = 1e-2  # A penalty whose curvature changes by less than this share is taken for a quadratic.
PROJECTIONS = (1, 1 / 4, 1 / 16, 1 / 64)  # The steps that are tried past the first bound.
FLAT = 0.1  # A line's minimum is found when this share of the first slope is left.
BISECTIONS = 20  # They place a kink to a millionth of the step.


def projected(merit: Merit, d: Vector) -> Vector:
    """The step d, cut off at the bounds."""
    model, x = merit.point.model, merit.point.x
    return np.minimum(np.maximum(d, HAIR * (model.lb - x)), HAIR * (model.ub - x))


def model_change(merit: Merit, d: Vector) -> float:
    """The model's change over the projected step."""
    d, terms = projected(merit, d), merit.terms
    rows = merit.point.jacobian.dot(d)
    ahead = merit.penalty(merit.point.c + rows)
    if (np.abs(ahead.stiffness - terms.stiffness) <= STEADY * terms.stiffness).all():
        curved = dot(terms.stiffness * rows, rows) / 2  # The same as below, without its cancellation.
    else:
        curved = ahead.value - terms.value - dot(terms.y, rows)
    return dot(merit.gradient + merit.lagrangian_hessian.dot(d) / 2, d) + curved


def model_step(merit: Merit, d: Vector) -> float:
    """A t in [0, 1] near the model's minimum along the projection of t d; zero if d does not descend."""
    model = merit.point.model
    reach = steps_to_bounds(merit.point.x, d, model.lb, model.ub)
    d, first_bound = np.where(reach > 0, d, 0.0), HAIR * reach.min(initial=np.inf, where=reach > 0)
    step = _line_minimum(merit, d, min(1, first_bound))
    if 0 < first_bound < 1:
        change = model_change(merit, step * d)
        for longer in PROJECTIONS:
            if longer > step and model_change(merit, longer * d) < change:
                return longer
    return step


def _line_minimum(merit: Merit, d: Vector, longest: float) -> float:
    """Newton's method on the model's slope along d, safeguarded by bisection."""
    first = dot(merit.gradient, d)
    if not first < 0:
        return 0.0
    if merit.point.model.m == 0:
        return longest
    rows, bend = merit.point.jacobian.dot(d), dot(d, merit.lagrangian_hessian.dot(d))
    low, high, step = 0.0, longest, longest
    for _ in range(BISECTIONS):
        ahead = merit.penalty(merit.point.c + step * rows)
        slope = first + step * bend + dot(ahead.y - merit.terms.y, rows)
        if not abs(slope) > -FLAT * first or (slope < 0 and step == longest):
            break
        low, high = (step, high) if slope < 0 else (low, step)
        newton = step - slope / max(bend + dot(ahead.stiffness * rows, rows), TINY)
        step = newton if low < newton < high else (low + high) / 2
    return step
