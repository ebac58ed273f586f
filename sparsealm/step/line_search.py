"""A filter line search (Waechter and Biegler, 2006): a step must lower infeasibility or the merit."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from ..kernels import barrier, errors
from ..support.arrays import EPS, all_finite, dot, max_abs
from . import parameters as p
from .base import Step
from .direction import Direction, NewtonSystem
from .filter import Filter, improves
from .interior import Interior

ROUNDING = 10 * EPS  # Of one value.
STANDSTILL = 10 * ROUNDING  # A relative change that is none.
STEEPEST = 1e100  # A steeper slope would overflow under its power.
LEAST_SIZE = 1e-3  # Of a variable, in judging whether it moves.

Trial = tuple[Interior, Direction, float]


class LineSearch:
    """The search along one direction."""

    def __init__(self, filter: Filter, system: NewtonSystem, d: Direction) -> None:
        self.filter, self.system, self.d, self.mu = filter, system, d, d.mu
        self.state = state = d.origin
        self.theta, self.merit = state.infeasibility, state.merit(d.mu)
        self.fraction = max(p.TAU_MIN, 1 - max(d.mu, STANDSTILL))  # Of each gap that one step may use.
        self.longest = min(1.0, self.fraction * d.primal_reach)
        self.slope = dot(state.point.gradient, d.x) + d.mu * state.box.bounds.barrier_slope(state.gap, d.gap)
        if elastic := state.elastic:
            self.slope += dot(elastic.estimate + elastic.rho * elastic.r, elastic.change(state.y + d.y))

    def search(self, trials: int) -> Step | None:
        if isfinite(self.slope):
            for trial in self._acceptable(trials):
                if step := self.take(*trial):
                    return step
        return None

    def accepts(self, trial: Interior, length: float) -> bool:
        """The filter's test of a trial point with finite values."""
        theta, here = trial.infeasibility, self.merit
        noise = p.PHI_NOISE * abs(here) + ROUNDING  # A merit near zero may be the difference of larger terms.
        noisy = abs(self.slope) < noise and length > p.FAIR_STEP
        merit = trial.merit(self.mu) - (noise if noisy else ROUNDING * abs(here))
        if not self.filter.admits(theta, merit):
            return False
        if self._is_descent(length):
            return merit <= here + p.ETA_PHI * length * self.slope
        worth = min(max(1, abs(here)), self.theta * max(1, max_abs(self.state.y)))
        return improves(theta, merit, self.theta, here) and merit - here <= p.PHI_MAX_GROWTH * worth

    def take(self, trial: Interior, d: Direction, length: float) -> Step | None:
        """The step to an accepted point, with its multipliers, if its derivatives are finite."""
        if not trial.point.has_finite_derivatives():
            return None
        armijo = self._is_descent(length) and trial.merit(self.mu) <= self.merit
        self.filter.note(None if armijo else (self.theta, self.merit), d is self.d and length < self.longest)
        state, dual_length = self.state, min(1.0, self.fraction * d.dual_reach)
        if state.z.size:
            trial.z = barrier.moved_in_band(
                state.z, dual_length, d.z, trial.gap, self.mu / p.KAPPA_SIGMA, self.mu * p.KAPPA_SIGMA
            )
        trial.y = barrier.moved(state.y, min(dual_length, p.DUAL_LEAD * length), d.y)
        return self._step(trial, length)

    def lower_error(self, length: float, error: float) -> Step | None:
        """The primal-dual step of this length, if it brings the KKT error below `error`."""
        d, state = self.d, self.state
        if not (isfinite(self.slope) and length <= self.fraction * min(d.primal_reach, d.dual_reach)):
            return None
        trial = advance(d, length)
        trial.y, trial.z = state.y + length * d.y, state.z + length * d.z
        if not (trial.point.is_finite() and trial.error(self.mu) < error):
            return None
        self.filter.clear()
        return self._step(trial, length)

    def _step(self, trial: Interior, length: float) -> Step:
        system = self.system
        return Step(trial, system.sigma, self.mu, system.convex, length, self.longest)

    def _acceptable(self, trials: int) -> Iterator[Trial]:
        length = self.longest
        for attempt in range(trials):
            straight = _moved(self.d, length)
            trial = _with_slacks_reset(straight)
            finite = trial.point.has_finite_values()
            if finite and (self.accepts(trial, length) or (attempt == 0 and self._is_negligible())):
                yield trial, self.d, length
            elif (
                finite
                and attempt == 0
                and straight.infeasibility >= self.theta
                and straight.infeasibility > 0
            ):
                yield from self._second_order(straight)
            length *= 0.5 if finite and attempt < p.HALVINGS else p.DEEP_CUT
            if finite and length < self._shortest():
                return

    def _second_order(self, straight: Interior) -> Iterator[Trial]:
        """Bends the step back toward curved rows. Slacks that were reset would hide that curvature."""
        state = self.state
        residual, length = state.residual, self.longest
        for _ in range(p.P_MAX):
            residual, before = length * residual + straight.residual, straight.infeasibility
            d = self.system.toward(self.mu, self.d.correction, residual - state.residual + state.offset)
            if not all_finite(d.w):
                return
            length = min(1.0, self.fraction * d.primal_reach)
            straight = _moved(d, length)
            if not straight.point.has_finite_values():
                return
            if self.accepts(trial := _with_slacks_reset(straight), self.longest):
                yield trial, d, length
            if straight.infeasibility > p.KAPPA_SOC * before:
                return

    def _is_descent(self, length: float) -> bool:
        """Whether the promised decrease outweighs the infeasibility, and must then be delivered."""
        return self.theta <= self.filter.theta_min and length * self._promise() > self.theta**p.S_THETA

    def _promise(self) -> float:
        return min(max(-self.slope, 0.0), STEEPEST) ** p.S_PHI

    def _is_negligible(self) -> bool:
        """Whether only the multipliers move."""
        w = np.concatenate([self.state.point.x, self.state.s])
        return errors.largest_ratio(self.d.w, w, LEAST_SIZE) < STANDSTILL

    def _shortest(self) -> float:
        """The length below which no margin of the filter can be met."""
        length = p.GAMMA_THETA
        if self.slope < 0:
            length = min(length, p.GAMMA_PHI * self.theta / -self.slope)
        if self.theta <= self.filter.theta_min and self._promise():
            length = min(length, self.theta**p.S_THETA / self._promise())
        return p.GAMMA_ALPHA * length


def advance(d: Direction, length: float) -> Interior:
    """Moves the primal variables only."""
    return _with_slacks_reset(_moved(d, length))


def _moved(d: Direction, length: float) -> Interior:
    state, box, elastic = d.origin, d.origin.box, d.origin.elastic
    model = box.model
    point = model.at(barrier.moved_within(state.point.x, length, d.w, model.lb, model.ub))
    if elastic:
        elastic = elastic._replace(r=elastic.r + length * elastic.change(state.y + d.y))
    s, gap = barrier.moved(state.s, length, d.w, box.n), barrier.moved(state.gap, length, d.gap)
    return Interior(box, point, s, gap, state.y, state.z, elastic, state.relaxation)


def _with_slacks_reset(trial: Interior) -> Interior:
    """A slack goes to its row's value where that is safely inside: a row that holds is no infeasibility."""
    if not trial.s.size:
        return trial
    s, gap = trial.box.bounds.follow(trial.s, trial.gap, trial.residual, p.SLACK_RESET)
    return Interior(trial.box, trial.point, s, gap, trial.y, trial.z, trial.elastic, trial.relaxation)
