"""When `accelerator="auto"` takes stabilized steps, and when it gives way to the outer loop."""

import numpy as np

from ..linalg.kkt import KKT
from ..model.scaled import Point
from ..step.barrier_parameter import BarrierParameter
from ..step.interior import Box, Interior
from ..step.parameters import MU_0
from ..step.start import cold_start, first_multipliers, multipliers_on_face, warm_start
from ..step.stepper import Stepper
from ..support.arrays import max_abs
from ..verdict.assessment import Assessment
from ..verdict.monitor import Monitor
from ..verdict.optimality import promised_gain
from ..verdict.progress import STILL, Progress, better
from ..verdict.roughness import blame_kink
from .active_set import ActiveSet
from .square import find_root

TRIGGER = 0.1  # The share of the error that the outer loop must leave before the next attempt.
NEAR = 1e-3  # A start with a smaller residual is treated as a warm one.
WARM_SHARE, LEAST_WARM_MU = 3e-2, 1e-10  # A warm mu is this share of the squared residual.
PATIENCE = 40  # Steps without progress; a filter's detours can be that long.
KINK_PATIENCE = 15  # On a kink no detour will help.
NEARLY_MET = 1e-4  # Nearer to the rows, large multipliers have other causes.
EXPLODED = 1e9  # Multipliers beside the gradient, whose rounding then swamps it.


def have_exploded(assessed: Assessment) -> bool:
    return max_abs(assessed.y) > EXPLODED * max(1, assessed.point.gradient_norm)


class FastPath:
    """Runs at once, and whenever the outer loop has cut the violation, or else the residual, to a tenth."""

    def __init__(self, start: Point, kkt: KKT, monitor: Monitor) -> None:
        self._start, self.model, self.kkt, self.monitor = start, start.model, kkt, monitor
        self._violation = self._residual = np.inf  # To be undercut for another attempt.
        self._box: Box | None = None

    @property
    def box(self) -> Box:
        self._box = self._box or Box(self.model, self.monitor.options.tol, self._start)
        return self._box

    def open(self, start: Assessment, warm: bool) -> Assessment:
        """A solution, or else the best point on the way."""
        if self.model.is_square and (root := find_root(start, self.kkt, self.monitor)).optimal:
            return root
        known = start if warm else self._nearly_solved(start)
        if known and not known.optimal:
            known = ActiveSet(self.model, self.kkt, self.monitor).solve(known)
            if known.optimal:
                return known
        if known and (reached := self._run_warm(known)).optimal:
            return reached
        return self._run(start, self._cold_stepper(start))

    def attempt(self, assessed: Assessment) -> Assessment:
        """The accelerator's interface."""
        violation = max_abs(assessed.point.excess)
        is_nearer = (
            assessed.residual < self._residual
            if violation <= self.monitor.options.tol
            else violation < self._violation
        )
        if not is_nearer:
            return assessed
        reached = self._run_warm(assessed)
        no_worse = reached.violation <= max(assessed.violation, self.monitor.nearly_feasible)
        if reached.optimal or (no_worse and reached.residual < assessed.residual):
            return reached
        self._wait_for_better_than(assessed)
        return assessed

    def _wait_for_better_than(self, assessed: Assessment) -> None:
        self._violation, self._residual = (
            TRIGGER * max_abs(assessed.point.excess),
            TRIGGER * assessed.residual,
        )

    def _nearly_solved(self, start: Assessment) -> Assessment | None:
        """The start with its multipliers, if they show it to be too near a solution to push away from."""
        if start.violation > NEAR or not self.box.count:
            return None
        known, point = start, start.point
        if start.y.size:
            known = self.monitor.assess(point, multipliers_on_face(self.box, point, self.kkt))
        return known if known.residual < NEAR and promised_gain(known.point, known.y) < NEAR else None

    def _run_warm(self, assessed: Assessment) -> Assessment:
        mu = max(WARM_SHARE * min(assessed.residual, 1) ** 2, LEAST_WARM_MU)
        return self._run(assessed, self._stepper(warm_start(self.box, assessed.point, assessed.y, mu), mu))

    def _cold_stepper(self, start: Assessment) -> Stepper | None:
        state = cold_start(self.box, start.point, np.zeros(start.y.size))
        if state and start.y.size:
            state.y = first_multipliers(state, self.kkt)
        return self._stepper(state, MU_0)

    def _stepper(self, state: Interior | None, mu: float) -> Stepper | None:
        """It alone holds the first state, whose memory is thus freed after a step."""
        if state is None:
            return None
        return Stepper(self.kkt, state, BarrierParameter(state, mu, self.monitor.options.tol))

    def _run(self, start: Assessment, stepper: Stepper | None) -> Assessment:
        """Until optimal, out of steps, or out of patience."""
        best, progress = start, Progress()
        while stepper and (step := stepper.step()):
            assessed = self.monitor.record(
                step.state.point, step.state.y, "accelerator", 1 / step.sigma, step.mu
            )
            if assessed.optimal:
                return assessed.with_inertia(step.state.point, step.convex)
            best, off_the_rows = better(assessed, best, NEARLY_MET), assessed.violation >= NEARLY_MET
            progress.follow(assessed)
            lost = off_the_rows and progress.idle > 2 and have_exploded(assessed)
            lost = lost or (progress.idle == KINK_PATIENCE and blame_kink(best) is not None)
            if lost or progress.idle > PATIENCE or progress.still >= STILL:
                break
        self._wait_for_better_than(best)
        return best
