"""Recognises a singular root of the KKT equations, where Newton's steps crawl, and gets past it.

Near a critical multiplier the steps halve and the rows' residual falls to a quarter (Izmailov and Solodov).
"""

import numpy as np

from ..linalg.kkt import KKT
from ..support.arrays import EPS, Vector, dot, max_abs, norm
from ..verdict.optimality import room
from . import parameters as p
from .barrier_parameter import BarrierParameter
from .base import Step
from .direction import NewtonSystem
from .filter import Filter
from .interior import Interior
from .line_search import LineSearch

ROUNDED = 500 * EPS  # A smaller residual shows no ratio.


def _is_quartered(before: float, after: float, leeway: float) -> bool:
    return before > ROUNDED and abs(after - 0.5**2 * before) < leeway * before


class SingularRoot:
    def __init__(self, kkt: KKT, filter: Filter, tol: float) -> None:
        self._kkt, self._filter, self._tol, self._multipliers = kkt, filter, tol, np.inf
        self._full_step: Vector | None = None
        self._ratio, self._suspected, self._tries = 0.0, False, p.STABILIZED_TRIES

    def extrapolate(self, line: LineSearch, plain: Step) -> Step | None:
        """Sums steps that shrink by a steady ratio, which for halving is the doubled step."""
        full, reached = plain.length == 1, plain.state
        length = self._series(line.d.x) if full else 0.0
        leeway = p.BARRIER_LEEWAY if reached.box.count else p.QUARTER_LEEWAY
        quartered = full and _is_quartered(line.theta, reached.infeasibility, leeway)
        self._suspected = quartered and reached.error(line.mu) < line.state.error(
            line.mu
        )  # Not off a saddle.
        if self._suspected:
            length = 2.0
        longer = line.lower_error(length, p.GAIN * reached.error(line.mu)) if length else None
        self._full_step = line.d.x if full and not longer else None
        return longer

    def step(self, state: Interior, sigma: float, barrier: BarrierParameter) -> Step | None:
        """One to take in place of Newton's, if the signs call for it and it cuts the error well."""
        if state.elastic:
            return None
        return self._stabilized(state, barrier.mu) or self._on_held_rows(state, sigma, barrier.least)

    def _stabilized(self, state: Interior, mu: float) -> Step | None:
        """With sigma as large as the error. That holds y still, and converges fast if it is not critical."""
        if not (self._suspected and self._tries) or (error := state.error(0)) > 1:
            return None
        if step := self._unshifted(state, error, min(mu, error**2), state.offset):
            self._full_step = None
        else:
            self._tries -= 1
        return step

    def _on_held_rows(self, state: Interior, sigma: float, mu: float) -> Step | None:
        """Where no multiplier exists, y never catches up with x. This step leaves the rows as they are."""
        point, model = state.point, state.box.model
        before, self._multipliers = self._multipliers, max_abs(state.y)
        if self._multipliers < max(p.Y_LARGE * max(1, point.gradient_norm), p.Y_GROWTH * before):
            return None
        violation = max_abs(point.excess / np.minimum(1, model.scaling.rows))
        slackness = max_abs(state.y * np.minimum(room(state.y, point.c, model.cl, model.cu), 1))
        if max(violation, slackness) > p.HELD * self._tol:
            return None
        step = self._unshifted(state, sigma, mu, np.zeros(state.y.size))
        return step and step._replace(convex=False)

    def _unshifted(self, state: Interior, sigma: float, mu: float, offset: Vector) -> Step | None:
        """One step whatever the inertia."""
        system = NewtonSystem(self._kkt, state, sigma)
        if not system.factorize_unshifted():
            return None
        d = system.toward(mu, None, offset)
        line = LineSearch(self._filter, system, d)
        length = min(1, line.fraction * min(d.primal_reach, d.dual_reach))
        return line.lower_error(length, p.SURE_GAIN * state.error(0))

    def _series(self, dx: Vector) -> float:
        """1 + q + q^2 + ... if the last three steps are parallel with one ratio q, or else zero."""
        last, before, self._ratio = self._full_step, self._ratio, 0.0
        if last is None or not (size := norm(last)):
            return 0.0
        ratio = dot(dx, last) / size**2
        if not (p.RATIOS[0] < ratio < p.RATIOS[1] and norm(dx) < (1 + p.STEADY) * ratio * size):
            return 0.0
        self._ratio = ratio
        return 1 / (1 - ratio) if abs(ratio - before) < p.STEADY else 0.0
