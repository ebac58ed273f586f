"""A line search along the projection of a path on the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support.arrays import Vector, dot
from .local_model import HAIR
from .subproblem import Merit, steps_to_bounds

Bend = Callable[[Merit], Vector | None]

ARMIJO = 1e-4  # The share of the slope's promise that a step must keep.
STEEP = 0.55  # Newton's step on a quadratic keeps half of it; one that keeps clearly more is too short.
POOR = 0.25  # One that keeps under this share of that half is corrected, and must then beat its own half.
SHORTEST = 0.1  # A step that fails is cut to no less than this share, whatever the parabola says.
SHORTENINGS = 60  # As many halvings leave nothing of a step.
DOUBLINGS = 10  # A thousandfold step is enough to show that the radius must grow.
CORRECTIONS = 8  # Each costs one solve and one value, far less than a new Hessian and its factors.


class Found(NamedTuple):
    merit: Merit
    step: float


def projected_search(merit: Merit, d: Vector, bend: Bend | None = None) -> Found | None:
    """A point P(x + t d + b) with a sufficient decrease and finite derivatives, or None.

    The unit step comes first. `bend` supplies b from a trial point, to follow curved rows.
    If the function is still falling steeply at its end, the step is doubled for as long as that pays.
    """
    path = _Path(merit, d, bend)
    if not -np.inf < path.slope < 0:
        return None
    model, x = merit.point.model, merit.point.x
    reach = steps_to_bounds(x, d, model.lb, model.ub)
    step, first_bound = 1.0, HAIR * reach.min(initial=np.inf, where=reach > 0)
    for _ in range(SHORTENINGS):
        trial, change = path.at(step)
        if np.array_equal(trial.point.x, x):
            break
        promised = min(dot(merit.gradient, trial.point.x - x), 0)
        if change < ARMIJO * max(promised, step * path.slope) and trial.point.has_finite_derivatives():
            if POOR * step * path.slope / 2 < change:
                half, lower = path.at(step / 2)
                if lower < change and half.point.has_finite_derivatives():
                    return Found(half, step / 2)
            steep = step == 1 and change < STEEP * path.slope
            return _extrapolate(path, trial) if steep else Found(trial, step)
        parabola = path.slope * step / (2 * (path.slope * step - change)) if change > 0 else 0.5
        shorter = step * min(max(parabola, SHORTEST), 0.5)
        step = first_bound if shorter < first_bound < (1 - SHORTEST) * step else shorter
    return None


class _Path:
    """x + t d + t^2 b, where b is corrected at each t for as long as that recovers much of the decrease."""

    def __init__(self, merit: Merit, d: Vector, bend: Bend | None) -> None:
        self.merit, self.d, self.bend = merit, d, bend
        self.slope, self.b = dot(merit.gradient, d), np.zeros(d.size)

    def at(self, step: float) -> tuple[Merit, float]:
        """The point, and the function's change."""
        merit, straight, hoped = self.merit, self.merit.point.x + step * self.d, step * self.slope / 2
        trial = merit.at(straight + step**2 * self.b)
        change = merit.change_to(trial)
        for _ in range(CORRECTIONS):
            if not (self.bend and POOR * hoped < change < np.inf) or (b := self.bend(trial)) is None:
                break
            bent = merit.at(straight + b)
            if not (lower := merit.change_to(bent)) < change:
                break
            recovered = lower - hoped < (change - hoped) / 2
            trial, change, self.b = bent, lower, b / step**2
            if not recovered:
                break
        return trial, change


def _extrapolate(path: _Path, unit: Merit) -> Found:
    best = Found(unit, 1.0)
    for _ in range(DOUBLINGS):
        trial, _ = path.at(2 * best.step)
        if not trial.value < best.merit.value:
            break
        best = Found(trial, 2 * best.step)
    return best if best.merit.point.has_finite_derivatives() else Found(unit, 1.0)
