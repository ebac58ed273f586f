"""Solves the outer loop's subproblem by stabilized steps, with the bounds smoothed by a barrier.

With the multipliers frozen in an augmented Lagrangian and sigma = 1/rho, the fast path's step is Newton's
step on the subproblem. It is quick under any penalty, but a filter promises no descent.
"""

from collections.abc import Iterator

import numpy as np

from ..linalg.kkt import KKT
from ..model.scaled import Model, Point
from ..step.barrier_parameter import BarrierParameter
from ..step.interior import Box, Interior
from ..step.parameters import MU_0
from ..step.start import cold_start, warm_start
from ..step.stepper import Stepper
from ..support.arrays import Vector, max_abs
from ..verdict.optimality import scaled_residual
from .base import InnerStep

NEAR = 1e-2  # A start with a smaller residual keeps its active set.
LEAST_MU = 1e-6  # Of a fresh start, whose active set is only a guess.
SETTLED = 0.1  # The share of the violation by which r may lag behind the rows.
RESETS = 30  # In one subproblem.


class BarrierSteps:
    def __init__(self, model: Model, kkt: KKT, tol: float) -> None:
        self.box, self.kkt, self.tol = Box(model, tol), kkt, tol
        self._last: tuple[Interior, float] | None = None  # The latest step's point and mu.

    def steps(self, start: Point, estimate: Vector, rho: float) -> Iterator[InnerStep]:
        """The inner solver's interface."""
        state, mu = self._first(start, estimate)
        if state is None:
            yield InnerStep(start, estimate, np.inf)
            return
        yield InnerStep(state.point, state.y, np.inf, mu)
        barrier = BarrierParameter(state, mu, self.tol)
        for _ in range(RESETS):
            # When the filter lets no step pass, r can always absorb what the rows lack.
            stepper = Stepper(self.kkt, state.with_elastic(estimate, rho), barrier)
            while step := stepper.step():
                self._last = state, mu = step.state, step.mu
                yield InnerStep(state.point, state.y, self._error(state, barrier), mu)
            if stepper.state.infeasibility == 0:
                return

    def _first(self, start: Point, estimate: Vector) -> tuple[Interior | None, float]:
        """Where the last subproblem ended, if that is here, or else a fresh point."""
        if self._last and np.array_equal(self._last[0].point.x, start.x):
            return self._last
        if (residual := scaled_residual(start, estimate)) < NEAR:
            mu = max(LEAST_MU, residual)
            return warm_start(self.box, start, estimate, mu), mu
        return cold_start(self.box, start, estimate), MU_0

    def _error(self, state: Interior, barrier: BarrierParameter) -> float:
        """Zero once the barrier problem is solved at the floor of mu.

        Until r follows the rows, the multipliers are not those of the subproblem.
        """
        settled = state.primal_error <= max(SETTLED * max_abs(state.offset), self.tol)
        at_floor = barrier.mu <= 2 * barrier.least or not state.box.count
        return max(state.error(barrier.least) - barrier.least, 0) if settled and at_floor else np.inf
