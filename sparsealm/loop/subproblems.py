"""Has one subproblem solved, and decides when enough is done."""

from typing import NamedTuple

import numpy as np

from ..inner.barrier import BarrierSteps
from ..inner.base import InnerSolver
from ..inner.penalties import choose_penalty
from ..inner.truncated_newton import TruncatedNewton
from ..inner.trust_region import TrustRegion
from ..linalg.kkt import KKT
from ..model.scaled import Model, Point
from ..support.arrays import Vector, max_abs
from ..verdict.assessment import Assessment
from ..verdict.divergence import DIVERGENCE
from ..verdict.monitor import Monitor
from ..verdict.progress import STILL, Progress
from .penalty_rules import Ending
from .restoration import Restoration


class Budget(NamedTuple):
    """What the loop may ask of an inner solver."""

    forcing: float  # A subproblem is solved to this many times the rows' error,
    steps: int  # in at most so many steps,
    patience: int  # of which so many in a row may lower neither its value nor its error.
    least_penalty: float
    slow: float  # Feasibility is doubted when a subproblem leaves more than this share of the violation.


DESCENT = Budget(forcing=10, steps=200, patience=10, least_penalty=0.1, slow=0.6)
# Barrier steps stay quick under a high penalty. They let y lag behind the rows, as their error must reveal.
BARRIER = Budget(forcing=0.1, steps=50, patience=15, least_penalty=1e6, slow=0.9)
STRAY = 1e3  # A violation this many times the first is the objective's doing.
RAY_MISS, EARLY = 1e-3, 20  # The first steps along a feasible ray miss it by this share of x.
ROUNDING_MISS = 1e-12  # Later ones have only rounding to blame.
BEYOND = 100 * DIVERGENCE  # The monitor has not called this unbounded, so the rows do not hold there.


class Subproblems:
    """Barrier steps go first, if any. If they stop short or fail to descend, a descent takes over."""

    def __init__(self, model: Model, kkt: KKT | None, monitor: Monitor) -> None:
        self.monitor, self.options = monitor, monitor.options
        self.penalty = choose_penalty(model, self.options)
        self.newton = TruncatedNewton(self.penalty, kkt, monitor.check_time)
        self.descent: InnerSolver = self.newton
        self.barrier: InnerSolver | None = None
        if self.options.inner == "trust-region":
            self.descent = TrustRegion(self.penalty, monitor.check_time)
        elif self.options.inner == "auto" and self.options.penalty == "phr" and kkt and model.n:
            self.barrier = BarrierSteps(model, kkt, self.options.tol)
        self._failures = self._rest = 0  # Barrier steps sit out ever more subproblems as they keep failing.
        *_, self.least_penalty, self.slow = BARRIER if self.barrier else DESCENT

    def minimise(
        self, assessed: Assessment, estimate: Vector, rho: float, smooth: bool
    ) -> tuple[Assessment, Ending]:
        """Solves the subproblem, or at least lowers its objective if a descent can."""
        self.monitor.stats.outer_iterations += 1
        self._rest -= 1
        if self.barrier and smooth and self._rest < 0:
            reached, ending = self._run(self.barrier, BARRIER, assessed, estimate, rho)
            before, after = (self._value(s.point, estimate, rho) for s in (assessed, reached))
            descended = ending is not Ending.RAN_AWAY and after < before
            if not (descended or ending is Ending.SOLVED):
                self._rest, self._failures = 2**self._failures - 1, self._failures + 1
            if ending in (Ending.SOLVED, Ending.RAN_AWAY) or (descended and ending is Ending.UNFINISHED):
                return reached, ending
            assessed = reached if descended else assessed
        return self._run(self.descent, DESCENT, assessed, estimate, rho)

    def _value(self, point: Point, estimate: Vector, rho: float) -> float:
        return point.f + self.penalty(point.c, estimate, rho).value

    def _run(
        self, inner: InnerSolver, budget: Budget, assessed: Assessment, estimate: Vector, rho: float
    ) -> tuple[Assessment, Ending]:
        """To the tolerance of Martinez and Prudente (the rows' error), or to a fixed one."""
        steps, start = inner.steps(assessed.point, estimate, rho), assessed.point
        first, count, progress = next(steps), 0, Progress()
        loosest = min(
            first.error / 2, self.options.tol if self.options.inner_tolerance == "fixed" else np.inf
        )
        for count, step in enumerate(steps, 1):
            assessed = self.monitor.record(step.point, step.y, "inner", rho, step.barrier)
            if assessed.optimal:
                return assessed, Ending.SOLVED
            if max(-assessed.point.f, max_abs(assessed.point.x)) > BEYOND:
                # The monitor ends the solve if f stays this low on the way back to the rows.
                Restoration(self.newton, self.monitor).descend(assessed.point)
                return assessed, Ending.RAN_AWAY
            if _strays(start, assessed.point, count):
                return assessed, Ending.RAN_AWAY
            if step.error <= min(budget.forcing * row_error(assessed, rho), loosest):
                return assessed, Ending.SOLVED
            value = self._value(assessed.point, estimate, rho)
            progress.note(assessed.point.x, value, 0, min(step.error, assessed.residual))
            if progress.idle >= budget.patience or progress.still >= STILL:
                return assessed, Ending.STUCK
            if count >= budget.steps:
                return assessed, Ending.UNFINISHED
        if count == 0 and first.error < np.inf:  # Only the multipliers move.
            assessed = self.monitor.record(first.point, first.y, "inner", rho, first.barrier)
        return assessed, Ending.SOLVED if first.error == 0 else Ending.STUCK


def row_error(assessed: Assessment, rho: float) -> float:
    """Violation and complementarity together: max |min(-g, y/rho)| for rows g <= 0, |h| for h = 0."""
    model, c = assessed.point.model, assessed.point.c
    return max_abs(c - np.clip(c + assessed.y / rho, model.cl, model.cu))


def _strays(start: Point, point: Point, steps: int) -> bool:
    """Whether the objective has dragged a subproblem far from the rows."""
    miss = RAY_MISS if steps < EARLY else ROUNDING_MISS
    return max_abs(point.excess) > STRAY * max(1, max_abs(start.excess)) + miss * max_abs(point.x)
