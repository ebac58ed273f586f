"""Chooses mu: by Mehrotra's predictor while that makes progress, and monotonely while it does not."""

from collections import deque
from math import inf, isclose, isfinite

from ..kernels import barrier
from ..support.arrays import Vector, dot, max_abs, sum_abs
from ..verdict.optimality import GAP_FACTOR
from . import parameters as p
from .base import Step
from .direction import Direction, NewtonSystem
from .interior import Interior


def centring(gap: Vector, dgap: Vector, z: Vector, dz: Vector) -> float:
    """Mehrotra's share of the complementarity to aim at: the cube of what the predictor would leave."""
    primal, dual = min(1.0, barrier.reach(gap, dgap)), min(1.0, barrier.reach(z, dz))
    left, total = barrier.moved_product(gap, primal, dgap, z, dual, dz), dot(gap, z)
    return min(left / total, 1.0) ** 3 if total else 0.0


class BarrierParameter:
    def __init__(self, start: Interior, mu: float, tol: float) -> None:
        self.mu, self.tol = mu, tol
        self.predicts = start.box.count > 0
        self._was_cut, self._lifts = False, 0
        self.jammed = 0  # The steps in a row that the bounds have blocked.
        self.least, self._depth = 0.0, 1.0  # mu stays at or above `least`.
        self._errors: deque[float] = deque(maxlen=p.L_MAX)
        self._ceiling = p.MU_MAX_FACTOR * max(start.complementarity, mu)

    def review(self, state: Interior) -> None:
        """Before each step. Unless it is left to `choose`, mu falls once its barrier problem is solved."""
        count = state.y.size + state.z.size
        dual_unit = max(1.0, (sum_abs(state.y) + sum_abs(state.z)) / max(1, count) / p.S_MAX)
        self._infeasibility = infeasibility = max(state.dual_error / dual_unit, state.primal_error)
        error, errors = max(infeasibility, state.complementarity), self._errors
        self._set_floor(state, error)
        if state.box.count == 0:
            self.mu = min(p.MU_0, max(error, self.least))  # Sets only the accuracy of the solves.
        elif not self.predicts:
            while self.mu > self.least and not self.predicts:
                off_centre = barrier.off_centre(state.gap, state.z, self.mu) / dual_unit
                if max(infeasibility, off_centre) > p.KAPPA_EPSILON * self.mu:
                    break
                self.mu = max(self.least, min(p.KAPPA_MU * self.mu, self.mu**p.THETA_MU))
                if error < min(errors, default=inf):
                    self.predicts = True
                    errors.clear()
        elif len(errors) == p.L_MAX and error >= max(errors):
            self._go_monotone(min(state.complementarity, self._ceiling))
        if self.predicts:
            errors.append(error)

    def choose(self, system: NewtonSystem) -> Direction | None:
        """Sets mu by the predictor, which it returns: the more of gap * z that removes, the lower.

        Far bounds inflate those products, and a mu that rose with them would drive x away from the start.
        """
        if not self.predicts:
            return None
        affine, state = system.predictor(), system.state
        share = centring(state.gap, affine.gap, state.z, affine.z)
        mu = max(share, p.SIGMA_MIN if system.convex else p.SIGMA_MIN_CONCAVE) * state.complementarity
        if self._was_cut:  # A mu that runs ahead of the errors jams the steps against the bounds.
            mu = max(mu, min(self.mu, p.MU_SAFEGUARD * self._infeasibility))
        if isfinite(mu):
            self.mu = max(min(mu, max(self.mu, p.MU_0)), self.least)
        # A step that only centres needs no correction, and would settle off the path with one.
        return affine if max(mu, self.least) < state.complementarity / 2 else None

    def note(self, step: Step) -> None:
        """Near the rows, a projected step counts as blocked too: it forces a thin interior."""
        state, blocked = step.state, step.longest < p.BLOCKED
        forced = step.length > step.longest and step.convex and 0 < state.primal_error < p.FAR_FROM_ROWS
        self._was_cut = step.longest < p.LONG
        self.jammed = self.jammed + 1 if blocked and (step.length == step.longest or forced) else 0
        if self.jammed > p.JAMMED_STEPS and self._lifts < p.LIFTS:
            self.jammed, self._lifts = 0, self._lifts + 1
            self._go_monotone(min(p.LIFT * max(self.mu, state.complementarity), max(self.mu, p.LIFTED_MAX)))

    def _go_monotone(self, mu: float) -> None:
        """Stays at this mu until its barrier problem is solved."""
        self.mu, self.predicts = max(self.least, mu), False

    def _set_floor(self, state: Interior, error: float) -> None:
        """Low enough for the optimality test, in whichever units are stricter."""
        point, mu, tol = state.point, self.mu, self.tol
        solved = error <= max(
            p.KAPPA_EPSILON * self.least, tol / p.KAPPA_EPSILON
        ) and state.dual_error <= tol * max(1, point.gradient_norm)
        if solved and mu <= 2 * self.least and not state.elastic:  # Yet the caller wants more.
            self._depth = max(p.DEEPENING * self._depth, p.DEEPEST)
        unit = min(1, point.model.scaling.objective)
        each = max(unit, min(1, point.gradient_norm))
        total = GAP_FACTOR * max(unit, abs(point.f)) / max(1, state.box.count)
        least = p.MU_MARGIN * tol * min(each, total) * self._depth
        if state.elastic:  # The next subproblem starts here, and must not start against the bounds.
            worth = max_abs(point.excess) * max_abs(state.y)
            least = max(least, min(mu, p.SUBPROBLEM_SHARE * worth))
        if not isclose(least, self.least, rel_tol=p.SAME_FLOOR):
            self.least = least
