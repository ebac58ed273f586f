"""One stabilized step: factorize, choose mu, correct, search."""

from functools import partial

import numpy as np

from ..arrays import Vector, dot, max_abs, norm
from ..linalg.kkt import KKT
from .barrier_parameter import BarrierParameter
from .direction import Direction, NewtonSystem
from .interior import Interior, deep_start
from .line_search import Filter, LineSearch


class Stepper:
    """Carries one run of steps. A `cold` one may abandon a start that is too near the bounds."""

    def __init__(self, kkt: KKT, start: Interior, mu: float, tol: float, cold: bool) -> None:
        self.kkt, self.state = kkt, start
        self.barrier, self.filter = BarrierParameter(start, mu, tol), Filter(start)
        self.sigma = 0.0
        self.convex = False  # Whether the last matrix had the right inertia unshifted.
        self._far = 0.1 * max(1, start.primal_error) if cold else np.inf
        self._blocked = self._jammed = self._recentrings = self._rescues = 0
        self._full_step: Vector | None = None
        self._contraction, self._radius = 0.0, np.inf

    @property
    def mu(self) -> float:
        return self.barrier.mu

    def step(self) -> bool:
        """Moves `state`, or returns False if no step is acceptable."""
        state = self.state
        self.barrier.review(state)
        if self._jammed >= 3 and self.barrier.unjam(state):
            self._jammed = 0
        if state.elastic:
            self.sigma = 1 / state.elastic.rho
        else:
            # sigma * dy stays small beside the rows' residual, however large the multipliers grow.
            self.sigma = min(1e-6, 1e-4 * state.primal_error + 1e-20) / max(1, max_abs(state.y))
        trial = self._next(NewtonSystem(self.kkt, state, self.sigma))
        if trial is None and state.elastic and state.infeasibility > 0 and self._rescues < 30:
            # An elastic subproblem can always be made feasible where it stands.
            self._rescues += 1
            self.state = state.with_elastic(state.elastic.estimate, state.elastic.rho)
            self.filter.clear()
            return self.step()
        self.state = trial or state
        return trial is not None

    def _next(self, system: NewtonSystem) -> Interior | None:
        state, least_shift, failures = self.state, 0.0, 0
        tries = 0
        for _ in range(20):
            if failures == 3 or not system.factorize(least_shift):
                break
            self.convex, affine = system.shift == 0, None
            if self.barrier.predicts:
                affine = system.predictor()
                if deeper := self._recentre(affine):
                    return deeper
                self.barrier.predict(affine, self.convex)
            state.relax(self.mu)
            self.filter.prepare(self.mu if state.box.count else 0.0)
            target = self.mu - affine.gap * affine.z if affine else self.mu
            d = system.direction(self.mu, target)
            if least_shift := system.lacking_shift(d):
                continue
            if max_abs(d.x) * min(1, d.primal_reach) > self._radius and tries < 2:
                tries += 1
                least_shift = max(
                    4 * system.shift, min(self.kkt._last_shift / 3 or 1e-4, state.dual_error / self._radius)
                )
                continue
            if affine:
                # Mehrotra's corrector need not be a descent direction, so it gets one try.
                if d.reach >= 1 * affine.reach and (trial := self._search(system, d, target, False)):
                    return trial
                d = system.direction(self.mu, self.mu)
            if trial := self._search(system, d, self.mu, backtrack=True):
                return trial
            least_shift, failures = max(1e-4, 100 * system.shift), failures + 1
        return None

    def _search(
        self, system: NewtonSystem, d: Direction, target: Vector | float, backtrack: bool
    ) -> Interior | None:
        line = LineSearch(self.filter, d, self.mu, partial(system.direction, self.mu, target))
        trial = self._extrapolate(line)
        trial = trial or line.search(
            backtrack,
            truncate=self.state.y.size == 0
            or not self.convex
            or (bool(self.state.elastic) and 0)
            or self._jammed >= 2,
        )
        if trial is None and backtrack and self._rescues < 10:
            trial = line.lower_error(0.99 * d.reach, 0.999)
            self._rescues += trial is not None
        if trial:
            self._jammed = self._jammed + 1 if line.step == line.longest < 0.05 else 0
            doubtful = (not self.convex and 1) or line.step < 0.2 * line.longest
            self._radius = 1e99 * max_abs(trial.point.x - self.state.point.x) + 1e-300 if doubtful else np.inf
            self._full_step = d.x if line.step == 1 else None
        return trial

    def _extrapolate(self, line: LineSearch) -> Interior | None:
        """Sums the series when full steps shrink by a steady ratio, and keeps that if the error is lower.

        Near a critical multiplier Newton's steps only halve, and the sum is the doubled step.
        """
        last, dx, before = self._full_step, line.d.x, self._contraction
        self._contraction = 0.0
        if last is None or not 1 or not (length := norm(last)):
            return None
        self._contraction = ratio = dot(dx, last) / length**2
        if not (0.35 < ratio < 0.85 and norm(dx) < 1.02 * ratio * length):
            return None
        if abs(ratio - 0.5) < 0.05:
            return line.lower_error(2.0, 0.25)
        return line.lower_error(1 / (1 - ratio), ratio**3) if abs(ratio - before) < 0.02 else None

    def _recentre(self, affine: Direction) -> Interior | None:
        """Starts again deeper inside when steps toward feasibility keep running into the bounds."""
        state = self.state
        blocked = affine.primal_reach < 0.02 and state.primal_error > self._far
        self._blocked = self._blocked + 1 if blocked else 0
        if self._blocked < 2 or self._recentrings == 2:
            return None
        limit = 100.0**self._recentrings
        self._blocked, self._recentrings = 0, self._recentrings + 1
        depth = min(_shortfall(state.gap + affine.gap), limit * max(1, max_abs(state.point.x)))
        z = min(_shortfall(state.z + affine.z), 100 * limit)
        deeper = deep_start(state.box, state.point, state.y * 1, max(depth, 0.01), max(z, 1))
        if deeper is None:
            return None
        if state.elastic:
            deeper = deeper.with_elastic(state.elastic.estimate, state.elastic.rho)
        self.filter = Filter(deeper)
        self.barrier.resume()
        return deeper


def _shortfall(v: Vector) -> float:
    return norm(np.minimum(v, 0)) / v.size**0.5
