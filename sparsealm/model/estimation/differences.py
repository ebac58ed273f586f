"""First derivatives by coloured differences within the bounds, by whichever scheme suits the function."""

from collections.abc import Callable

import numpy as np

from ...linalg.sparse import Pattern, Sparse
from ...support.arrays import Mask, Vector
from .forward import ForwardSlopes
from .noise import MOST_CHANGE, NoisySlopes, line_through, measure_noise
from .richardson import extrapolated_slopes
from .steps import Steps
from .sweeps import Slopes, Sweeps


class Differences:
    """The Jacobian of `function` on a known pattern. The noise is measured at the first point."""

    def __init__(self, function: Callable[[Vector], Vector], pattern: Pattern, steps: Steps) -> None:
        self.pattern, self.steps, self._sweeps = pattern, steps, Sweeps(function, pattern, steps)
        self.forget()

    def forget(self) -> None:
        """All but the colours, since the function's data may have changed."""
        self.noise: Vector | None = None  # Of each row.
        self.rough_at: Vector | None = None  # The last point whose slopes were too poor for a verdict.
        # Of the latest result: the error of each entry, and half the second derivative beside it.
        self.errors = self.curvatures = Sparse(self.pattern, np.zeros(self.pattern.size))
        self._forward = ForwardSlopes(self._sweeps)
        self._noisy: NoisySlopes | None = None

    def __call__(self, x: Vector, value: Vector, extrapolate: bool = True) -> Sparse:
        """Without `extrapolate` the slopes are for a Hessian's differences, which need fewer digits."""
        if self.noise is None:
            self.estimate_noise(x, value, self.steps.free)
        self._sweeps.move_to(x, value)
        values, errors, curvatures = self._slopes(extrapolate)
        self.errors, self.curvatures = Sparse(self.pattern, errors), Sparse(self.pattern, curvatures)
        return Sparse(self.pattern, values)

    def estimate_noise(self, x: Vector, value: Vector, moving: Mask) -> bool:
        """Measures the noise as these variables move. Returns whether that calls for other steps."""
        new = measure_noise(line_through(self._sweeps.function, x, self.steps, moving), value)
        old = np.zeros(new.size) if self.noise is None else self.noise
        differs = bool((np.maximum(new, old) > MOST_CHANGE * np.minimum(new, old))[new > 0].any())
        self.noise = np.where(new > 0, new, old) if differs else old
        if differs:
            self._sweeps.move_to(x, value)
            self._noisy = NoisySlopes(self._sweeps, self.noise)
        return differs

    def _slopes(self, extrapolate: bool) -> Slopes:
        if self._noisy:
            return self._noisy()
        if self.steps.forward and (slopes := self._forward()):
            self.rough_at = self._sweeps.x if self._forward.are_rough else self.rough_at
            return slopes
        return self._forward.of_a_line() or extrapolated_slopes(self._sweeps, extrapolate)
