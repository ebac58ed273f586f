"""The one watch on progress, and the one order among points. Each run of steps sets only its patience."""

from bisect import bisect
from math import inf

from ..kernels import errors
from ..support.arrays import Vector, max_abs
from .assessment import Assessment

LOWER_ERROR = 0.9  # The share of its lowest value so far that a residual or a violation must get under.
LOWER_VALUE = 1e-6  # A smaller fall of the objective, relative to its size, is none.
LEVELS = 1e-4, 1e-2, 1  # Of violation. Along a curved valley, steps stay well off the rows.
MOVE = 1e-12  # A smaller relative change of x is none.
STILL = 5  # Steps that leave x as it is, after which any run gives up.


class Progress:
    """Progress is a lower residual or violation, or a lower value than any point as feasible has had."""

    def __init__(self) -> None:
        self.idle = 0  # Steps in a row without progress.
        self.still = 0  # Those of them, in a row, that have left x as it was.
        self._residual = self._violation = inf
        self._values = [inf] * len(LEVELS)
        self._x: Vector | None = None

    def follow(self, assessed: Assessment) -> None:
        self.note(assessed.point.x, assessed.point.f, assessed.violation, assessed.residual)

    def note(self, x: Vector, value: float, violation: float, residual: float) -> None:
        before, level = (self._residual, self._violation), bisect(LEVELS, violation)
        if residual < LOWER_ERROR * self._residual:
            self._residual = residual
        if violation < LOWER_ERROR * self._violation:
            self._violation = violation
        moved = self._x is None or errors.largest_change(x, self._x) > MOVE * max(1, max_abs(x))
        if lower := moved and level < len(LEVELS) and value < self._values[level] - LOWER_VALUE * abs(value):
            self._values[level:] = [min(value, old) for old in self._values[level:]]
        if lower or before != (self._residual, self._violation):
            self.idle = self.still = 0
        else:
            self.idle, self.still = self.idle + 1, 0 if moved else self.still + 1
        self._x = x


def better(new: Assessment, old: Assessment, nearly_feasible: float) -> Assessment:
    """Feasible beats infeasible; then a lower objective wins, and a tie goes to the lower residual."""
    if max(new.violation, old.violation) > nearly_feasible:
        return new if new.violation < old.violation else old
    gain = old.point.f - new.point.f
    tie = nearly_feasible * max(min(1, new.point.model.scaling.objective), abs(old.point.f))
    return new if (gain > 0 if abs(gain) > tie else new.residual < old.residual) else old
