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
        self.short = 0  # Steps in a row that were cut to almost nothing.
        self.convex = False  # Whether the last matrix had the right inertia unshifted.
        self._far = 0.1 * max(1, start.primal_error) if cold else np.inf
        self._blocked = self._jammed = self._recentrings = self._rescues = self._misses = 0
        self._full_step: Vector | None = None
        self._contraction, self._singular = 0.0, False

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
        trial = self._stabilize() or self._next(NewtonSystem(self.kkt, state, self.sigma))
        if trial is None and state.elastic and state.infeasibility > 0 and self._rescues < 30:
            # An elastic subproblem can always be made feasible where it stands.
            self._rescues += 1
            self.state = state.with_elastic(state.elastic.estimate, state.elastic.rho)
            self.filter.clear()
            return self.step()
        self.state = trial or state
        return trial is not None

    def _stabilize(self) -> Interior | None:
        """At a singular root, Izmailov and Solodov's step: sigma as large as the error, and no shift.

        It holds the multipliers still, so it converges fast to any that is not critical.
        """
        state = self.state
        if not self._singular or state.elastic or self._misses == 3 or (error := state.error(0)) > 1:
            return None
        sigma, mu = error, min(self.mu, error**2)
        system = NewtonSystem(self.kkt, state, sigma)
        convex, trial = system.factorize_as_it_is(), None
        if convex is not None:
            d = system.direction(mu, mu)
            line = LineSearch(self.filter, d, mu, partial(system.direction, mu, mu))
            trial = line.lower_error(min(1, line.fraction * min(d.primal_reach, d.dual_reach)), 0.2 * error)
        if trial:
            self.sigma, self.convex, self._full_step = sigma, bool(convex), None
        else:
            self._misses += 1
        return trial

    def _next(self, system: NewtonSystem) -> Interior | None:
        state, least_shift, failures = self.state, 0.0, 0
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
            self.filter.prepare(state.infeasibility, self.mu if state.box.count else 0.0)
            target = self.mu - affine.gap * affine.z if affine else self.mu
            d = system.direction(self.mu, target)
            if least_shift := system.lacking_shift(d):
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
        truncate = self.state.y.size == 0 or (not self.convex and 1) or self._jammed >= 2
        trial = line.search(backtrack, truncate)
        if trial is None and backtrack and self._rescues < 10:
            trial = line.lower_error(0.99 * d.reach, 0.999 * self.state.error(self.mu))
            self._rescues += trial is not None
        if trial is None:
            return None
        self.short = self.short + 1 if line.step < 1e-3 else 0
        self._jammed = self._jammed + 1 if line.step == line.longest < 0.05 else 0
        return self._extrapolate(line, trial) or trial

    def _extrapolate(self, line: LineSearch, plain: Interior) -> Interior | None:
        """Recognises a singular root, where Newton's steps only shrink by a steady ratio, and sums them.

        Near a critical multiplier they halve and the rows' residual falls to a quarter; the sum is then
        the doubled step. It is kept only if its error is lower than the plain step's.
        """
        dx, last, before = line.d.x, self._full_step, self._contraction
        self._full_step, self._contraction, self._singular = (dx if line.step == 1 else None), 0.0, False
        if line.step != 1:
            return None
        length = 0.0
        if last is not None and (size := norm(last)):
            ratio = dot(dx, last) / size**2
            if 0.35 < ratio < 0.85 and norm(dx) < 1.02 * ratio * size:
                self._contraction = ratio
                length = 1 / (1 - ratio) if abs(ratio - before) < 0.02 else 0.0
        if abs(plain.infeasibility - line.theta / 4) < 0.1 * line.theta:
            length, self._singular = 2.0, True
        longer = line.lower_error(length, 0.3 * plain.error(self.mu)) if length else None
        if longer:
            self._full_step = None
        return longer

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
        deeper = deep_start(state.box, state.point, state.y, max(depth, 0.01), max(z, 1))
        if deeper is None:
            return None
        if state.elastic:
            deeper = deeper.with_elastic(state.elastic.estimate, state.elastic.rho)
        self.filter = Filter(deeper)
        self.barrier.resume()
        return deeper


def _shortfall(v: Vector) -> float:
    return norm(np.minimum(v, 0)) / v.size**0.5
