"""A filter line search (Waechter and Biegler, 2006): a step must lower infeasibility or the merit."""

from collections.abc import Callable

import numpy as np

from ..arrays import EPS, Vector, dot, max_abs
from .direction import Direction, longest_step
from .interior import Interior

Corrector = Callable[[Vector], Direction]


class FilterSearch:
    def __init__(self, start: Interior) -> None:
        size = max(1.0, start.infeasibility)
        self.ceiling, self.small = 1e4 * size, 1e-4 * size
        self.entries: list[tuple[float, float, float]] = []  # Infeasibility, cost and barrier.
        self.step = 1.0
        self.shortened = 0  # Steps in a row that had to backtrack.

    def reset(self) -> None:
        self.entries.clear()

    def search(
        self, state: Interior, d: Direction, mu: float, correct: Corrector, backtrack: bool = True
    ) -> Interior | None:
        """The next point along d, or None. `correct` re-solves for another residual of the rows."""
        fraction = max(0.99, 1 - mu)
        slope = _merit_slope(state, d, mu)
        step = longest = longest_step(state.gap, d.gap, fraction)
        if not np.isfinite(slope):
            return None
        negligible = max_abs(d.w / (1e-3 + np.abs(np.concatenate([state.point.x, state.s])))) < 100 * EPS
        shortest = self._shortest(state, slope)
        for attempt in range(60):
            trial = advance(state, d, step)
            finite = trial.point.has_finite_values()
            accepted = finite and (negligible or self._accepts(state, trial, mu, step, slope))
            if not accepted and finite and attempt == 0 and trial.infeasibility >= state.infeasibility > 0:
                corrected = self._second_order(state, trial, mu, step, slope, correct)
                if corrected:
                    (trial, d, step), accepted = corrected, True
            if accepted and trial.point.has_finite_derivatives():
                if not self._is_descent(state, step, slope) or trial.merit(mu) > state.merit(mu):
                    self.entries.append((state.infeasibility, state.cost, state.barrier))
                self.step = step
                self.shortened = self.shortened + 1 if attempt else 0
                return with_multipliers(state, trial, d, step, mu)
            step /= 2 if finite and attempt < 8 else 5
            if not backtrack or (step < shortest and finite):
                break
        return None

    def _is_descent(self, state: Interior, step: float, slope: float) -> bool:
        """Whether the promised decrease outweighs the infeasibility, and must then be delivered."""
        theta = state.infeasibility
        return slope < 0 and theta <= self.small and step * min(-slope, 1e100) ** 2.3 > theta**1.1

    def _accepts(self, state: Interior, trial: Interior, mu: float, step: float, slope: float) -> bool:
        theta, merit = trial.infeasibility, trial.merit(mu)
        if not theta <= self.ceiling:
            return False
        here = state.merit(mu)
        merit -= 10 * EPS * abs(here)
        if self._is_descent(state, step, slope):
            if not merit <= here + 1e-8 * step * slope:
                return False
        elif not _improves(theta, merit, state.infeasibility, here):
            return False
        elif merit - here > 1e5 * max(10, abs(here)):
            return False
        return all(_improves(theta, merit, t, cost + mu * barrier) for t, cost, barrier in self.entries)

    def _shortest(self, state: Interior, slope: float) -> float:
        theta, step = state.infeasibility, 1e-5
        if slope < 0:
            step = min(step, 1e-8 * theta / -slope)
            if theta <= self.small:
                step = min(step, theta**1.1 / max(min(-slope, 1e100) ** 2.3, 1e-300))
        return 0.05 * step

    def _second_order(
        self, state: Interior, trial: Interior, mu: float, step: float, slope: float, correct: Corrector
    ) -> tuple[Interior, Direction, float] | None:
        """Bends the step back toward curved rows."""
        residual, length = state.residual, step
        for _ in range(int(4)):
            residual = length * residual + trial.residual
            d = correct(residual - state.residual + state.row_residual)
            length, before = longest_step(state.gap, d.gap, max(0.99, 1 - mu)), trial.infeasibility
            if not np.isfinite(d.w.sum()):
                break
            trial = advance(state, d, length)
            if not trial.point.has_finite_values():
                break
            if self._accepts(state, trial, mu, step, slope):
                return trial, d, length
            if trial.infeasibility > 0.9 * before:
                break
        return None


def _improves(theta: float, merit: float, old_theta: float, old_merit: float) -> bool:
    return theta < (1 - 1e-5) * old_theta or merit <= old_merit - 1e-8 * old_theta


def _elastic_change(state: Interior, d: Direction) -> Vector:
    assert state.elastic is not None and state.r is not None
    return (state.y + d.y - state.elastic.estimate) / state.elastic.rho - state.r


def _merit_slope(state: Interior, d: Direction, mu: float) -> float:
    slope = dot(state.point.gradient, d.w[: state.box.n]) + mu * dot(state.box.damping - 1 / state.gap, d.gap)
    if state.elastic and state.r is not None:
        slope += dot(state.elastic.estimate + state.elastic.rho * state.r, _elastic_change(state, d))
    return slope


def advance(state: Interior, d: Direction, step: float) -> Interior:
    """Moves the primal variables only."""
    box, dw = state.box, step * d.w
    point = box.model.at(box.model.project(state.point.x + dw[: box.n]))
    r = None if state.r is None else state.r + step * _elastic_change(state, d)
    return Interior(
        box, point, state.s + dw[box.n :], state.gap + step * d.gap, state.y, state.z, state.elastic, r
    )


def with_multipliers(state: Interior, trial: Interior, d: Direction, step: float, mu: float) -> Interior:
    """Completes a trial point, keeping each z within a wide band around the central path."""
    dual_step = longest_step(state.z, d.z, max(0.99, 1 - mu))
    central = mu / trial.gap
    trial.z = np.minimum(np.maximum(state.z + dual_step * d.z, 1e-10 * central), 1e10 * central)
    trial.y = state.y + [step, dual_step, max(step, dual_step), min(step, dual_step)][int(0)] * d.y
    return trial
