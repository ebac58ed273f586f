"""Slopes that cost no call, for as long as a function is a sum of one parabola or line a variable."""

import numpy as np

from ...linalg.sparse import Sparse
from ...support.arrays import Vector
from .sweeps import STEP, Slopes, Sweeps

MARGIN = 4  # Over the errors of the first sweep, which count the rounding of one operation.


class Separable:
    """The parabolas of the first sweep. Each later value of the function puts them to the test."""

    def __init__(self, sweeps: Sweeps, slopes: Slopes, lengths: Vector) -> None:
        self.sweeps, self._x, self._value, self._slopes = sweeps, sweeps.x, sweeps.value, slopes
        self._bend_errors = slopes.errors / (STEP * lengths[sweeps.pattern.cols])
        self.is_linear = False
        if not slopes.curvatures.any():  # So it is for a product too, which a point off all the axes tells.
            steps = sweeps.steps
            far = steps.project(self._x + steps.shares() * steps.inward(self._x, steps.sizes(self._x)))
            value = sweeps.function(far)
            self._bend_errors = 0 * self._bend_errors
            if not slopes.values.any() and np.array_equal(value, self._value):
                self._slopes = slopes._replace(errors=STEP * slopes.errors)  # Level over a whole size.
            self.is_linear = self.at(far, value) is not None

    def at(self, x: Vector, value: Vector) -> Slopes | None:
        """None if the function's value at x is not the predicted one."""
        pattern, (slopes, errors, curvatures) = self.sweeps.pattern, self._slopes
        move = x - self._x
        d = move[pattern.cols]
        errors = errors + 2 * self._bend_errors * np.abs(d)
        miss = value - self._value - Sparse(pattern, slopes + curvatures * d).dot(move)
        allowed = MARGIN * Sparse(pattern, errors).dot(np.abs(move))
        return (
            Slopes(slopes + 2 * curvatures * d, errors, curvatures)
            if (np.abs(miss) <= allowed).all()
            else None
        )
