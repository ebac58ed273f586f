"""The safeguarded augmented Lagrangian loop, which calls on the accelerator whenever that may pay."""

import numpy as np

from ..accelerator.base import Accelerator
from ..accelerator.fast_path import FastPath, have_exploded
from ..accelerator.final_phase import FinalPhase
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..options import Options
from ..result import Status
from ..support.arrays import Vector, max_abs, norm
from ..support.caching import cached_property
from ..verdict.assessment import Assessment, Verdict
from ..verdict.monitor import Monitor
from ..verdict.progress import Progress
from ..verdict.roughness import blame_kink
from .penalty_rules import LARGEST_PENALTY, Ending, PenaltyRule
from .remedies import choose_hessians
from .restoration import Restoration, worst_rows
from .subproblems import Subproblems, row_error

NEAR = 1e-2  # A residual or violation under which the place where the fast path ended is worth keeping.
PATIENCE = 10  # Outer iterations without progress,
STUCK_PATIENCE = 2  # and fewer if the subproblem is stuck where the rows hold, since no penalty mends that.
TRAVEL = 1e-4  # An objective that falls by this share is on its way somewhere.
RISING = 1.1  # A violation that grows by more is on the move.
TRAPPED = 0.99  # One that keeps this share does not yield to the penalty at all.


class OuterLoop:
    """Minimises f + P(c; estimate, rho) over the bounds, updates estimate and rho, and repeats."""

    def __init__(self, start: Point, kkt: KKT, options: Options, monitor: Monitor) -> None:
        self.model, self.kkt, self.options, self.monitor = start.model, kkt, options, monitor
        self.factorizes = options.linear_solver != "none" and isinstance(start.jacobian, Sparse)
        if options.accelerator in ("newton", "stabilized") and not self.factorizes:
            raise ValueError(f"accelerator={options.accelerator!r} needs the jacobian as a matrix")
        self.fast_path: FastPath | None = None
        self.accelerator: Accelerator | None = None
        if options.accelerator != "none" and self.factorizes and self.model.n:
            self.fast_path = FastPath(start, kkt, monitor) if options.accelerator == "auto" else None
            self.accelerator = self.fast_path or FinalPhase(kkt, options, monitor)

    def solve(self, start: Assessment, warm: bool) -> Verdict:
        """The fast path, then the loop from its best point, and then from the start."""
        best = start
        if self.accelerator and not start.optimal:
            best = self.fast_path.open(start, warm) if self.fast_path else self.accelerator.attempt(start)
        if best.optimal:
            return Verdict.optimal(best)
        if self.fast_path and _mends_the_hessian(best):
            best = self.fast_path.open(best, warm=best.residual < NEAR)
            if best.optimal:
                return Verdict.optimal(best)
        if self.fast_path and _is_a_head_start(best, start):
            verdict = self._iterate(best, start, warm=best.residual < NEAR and not have_exploded(best))
            if verdict.status != Status.STALLED or self.monitor.has_been_feasible:
                return verdict
        return self._iterate(start, start, warm)

    def _iterate(self, assessed: Assessment, start: Assessment, warm: bool) -> Verdict:
        subproblems, monitor = self._subproblems, self.monitor
        estimate = self._estimate(assessed.y * warm, error=assessed.residual if warm else 1)
        rule = PenaltyRule(self.options, assessed.point, subproblems.least_penalty, bool(self.fast_path))
        progress, slow, wait, looked_last = Progress(), 0, 2, False
        kink = blame_kink(assessed) if self.model.derivatives.are_updates else None
        while not assessed.optimal:
            last, (reached, ending) = (
                assessed.point,
                subproblems.minimise(assessed, estimate, rule.rho, smooth=not kink),
            )
            if reached.optimal:
                return Verdict.optimal(reached)
            if ending is Ending.RAN_AWAY:
                rule.discard()
            else:
                assessed, error = reached, row_error(reached, rule.rho)
                estimate = self._estimate(assessed.y, NEAR * min(1, error))
                rule.update(assessed.point, max(error, assessed.violation), ending)

            if ending in (Ending.STUCK, Ending.UNFINISHED):
                kink = blame_kink(assessed)
                if kink and (ending is Ending.STUCK or not self.model.derivatives.are_updates):
                    return kink
                choose_hessians(assessed, kink)

            point, feasible = assessed.point, assessed.violation <= monitor.nearly_feasible
            # Until the rows' pull outweighs the objective's, a higher penalty has not been tried in earnest.
            pressed = not feasible and rule.rho * max_abs(point.excess) > max(1, point.gradient_norm)
            if feasible or (pressed and not point.f < last.f - TRAVEL * abs(last.f)):
                progress.follow(assessed)
            patience = STUCK_PATIENCE if feasible and ending is Ending.STUCK else PATIENCE
            stalled = progress.idle >= patience or rule.rho > LARGEST_PENALTY
            remaining = norm(point.excess) / before if (before := norm(last.excess)) else np.inf
            is_slow = pressed and ending is not Ending.UNFINISHED and subproblems.slow < remaining < RISING
            slow = slow + 1 if is_slow else 0
            if not feasible and (slow >= wait or (stalled and not looked_last)):
                slow, wait, looked_last = 0, 2 * wait, stalled
                found = Restoration(subproblems.newton, monitor).find_feasible(assessed, start)
                if isinstance(found, Verdict):
                    return found
                if found and (remaining > TRAPPED or found.optimal):
                    assessed, estimate = found, self._estimate(np.zeros(self.model.m), error=1)
                    continue
            if stalled:
                return _stalled(monitor)
            if self.accelerator and progress.idle < 2:
                assessed = self.accelerator.attempt(assessed)
        return Verdict.optimal(assessed)

    def _estimate(self, y: Vector, error: float) -> Vector:
        return self._subproblems.penalty.safeguard(y, least=min(1, error))

    @cached_property
    def _subproblems(self) -> Subproblems:
        return Subproblems(self.model, self.kkt if self.factorizes else None, self.monitor)


def _mends_the_hessian(best: Assessment) -> bool:
    """Changes its model on a kink, or near a solution. Elsewhere a stall has likelier causes."""
    kink = blame_kink(best)
    return (kink is not None or best.residual < NEAR) and choose_hessians(best, kink)


def _is_a_head_start(best: Assessment, start: Assessment) -> bool:
    moved = not np.array_equal(best.point.x, start.point.x)
    return moved and best.violation <= max(start.violation / 2, NEAR)


def _stalled(monitor: Monitor) -> Verdict:
    best = monitor.best
    assert best is not None
    if best.violation > monitor.options.tol:
        advice = (
            f"without a feasible point; violated are {worst_rows(best.point)}. Run check_derivatives, "
            "rescale those rows, or try another start."
        )
    else:
        advice = (
            f"at a feasible point, with a residual of {best.residual:.1e}. Run check_derivatives; "
            "if the functions are noisy or not smooth here, raise tol."
        )
    return Verdict(Status.STALLED, f"The steps stopped making progress {advice}", best)
