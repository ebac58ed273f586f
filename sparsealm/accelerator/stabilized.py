"""Stabilized Newton-Lagrange steps from the start, with the bounds smoothed by a barrier.

With the multipliers updated at every step this is the fast path. With them frozen in an augmented
Lagrangian, and sigma = 1/rho, the very same step solves the outer loop's subproblem.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Vector, dot, max_abs
from ..inner.base import InnerStep
from ..linalg.kkt import KKT
from ..linalg.sparse import Hessian, Symmetric, SymmetricOperator
from ..model.scaled import Model, Point
from .direction import Direction, NewtonSystem, longest_step
from .interior import Box, Elastic, Interior, cold_start, warm_start
from .line_search import FilterSearch, advance, with_multipliers


class StabilizedSteps:
    def __init__(self, model: Model, kkt: KKT, tol: float) -> None:
        self.model, self.kkt, self.tol, self.box = model, kkt, tol, Box(model)
        self.state: Interior | None = None
        self.mu = 0.1
        self.sigma = self.shift = 0.0

    def accelerate(self, start: Point, y: Vector, mu: float | None) -> Iterator[InnerStep]:
        """Steps toward a solution of the problem itself; cold unless `mu` is given."""
        if self.state and start is self.state.point:
            state: Interior | None = replace(self.state, y=y, elastic=None, r=None)
        elif mu is None:
            state = cold_start(self.box, start, y)
            state = state and (state if y.any() else self._least_squares(state))
        else:
            state, self.mu = warm_start(self.box, start, y, mu), mu
        if state:
            yield from self._iterate(state)

    def steps(self, start: Point, estimate: Vector, rho: float) -> Iterator[InnerStep]:
        """The inner solver's interface."""
        if self.state and start is self.state.point and self.state.elastic:
            state: Interior | None = self.state
        else:
            self.mu = min(0.1, max(max_abs(start.excess), 1e-6))
            state = warm_start(self.box, start, estimate, self.mu)
            state = state and replace(state, y=estimate)
        if state is None:
            yield InnerStep(start, estimate, np.inf)
            return
        state = replace(state, elastic=Elastic(estimate, rho), r=state.mismatch)
        self.state = state
        yield InnerStep(state.point, state.y, np.inf, self.mu)
        yield from self._iterate(state)

    def _least_squares(self, state: Interior) -> Interior:
        """Starting multipliers that best balance the gradient."""
        box, model = self.box, self.model
        if model.m == 0 or not 1:
            return state
        hessian = state.point.hessian(state.y + 1)
        stored = hessian.stand_in if isinstance(hessian, SymmetricOperator) else hessian
        zero = (
            Symmetric(stored.pattern, np.zeros(stored.pattern.size))
            if stored
            else SymmetricOperator(np.zeros_like)
        )
        self.kkt.load(zero, state.point.jacobian)
        dual, bottom = np.full(model.m, 1e-10), np.zeros(model.m)
        dual[box.rows], bottom[box.rows] = 1, -state.dual_residual[box.n :]
        if not self.kkt.factorize(np.ones(model.n), dual):
            return state
        y = self.kkt.solve_roughly(-state.dual_residual[: box.n], bottom).y
        return replace(state, y=y) if max_abs(y) <= 1e3 else state

    def _iterate(self, state: Interior) -> Iterator[InnerStep]:
        search, box = FilterSearch(state), self.box
        adaptive = bool(1) and box.count > 0
        errors: deque[float] = deque(maxlen=4)
        failures = soft = 0
        first = None
        while True:
            dual_error, primal_error = max_abs(state.dual_residual), max_abs(state.row_residual)
            dual_unit = max(
                1.0, (np.abs(state.y).sum() + state.z.sum()) / max(1, state.y.size + box.count) / 100
            )
            infeasibility = max(dual_error / dual_unit, primal_error)
            error = max(infeasibility, state.complementarity)
            floor = self._least_barrier(state)
            first = first or (max(1, dual_error), max(1, primal_error), max(state.complementarity, self.mu))
            if box.count == 0:
                self.mu = min(0.1, max(error, floor))
            elif adaptive and len(errors) == errors.maxlen and error > 0.9999 * max(errors):
                adaptive, self.mu = False, max(floor, min(0.8 * state.complementarity, 1e3 * first[2]))
                search.reset()
            elif not adaptive:
                while (
                    self.mu > floor
                    and max(infeasibility, max_abs(state.gap * state.z - self.mu) / dual_unit) <= 10 * self.mu
                ):
                    self.mu = max(floor, min(0.2 * self.mu, self.mu**1.5))
                    search.reset()
                    if 1 and (not errors or error < min(errors)):
                        adaptive = True
                        errors.clear()
                        break
            if adaptive:
                errors.append(error)

            if state.elastic:
                self.sigma = 1 / state.elastic.rho
            else:
                self.sigma = 1e-9 * min(1, error) ** 0.5 / max(1, max_abs(state.y))
            hessian = state.point.hessian(state.y)
            system = NewtonSystem(self.kkt, state, _finite(hessian), self.sigma)
            trial, least = None, 0.0
            for _ in range(int(3)):
                if not system.factorize(least):
                    break
                trial = None
                if adaptive:
                    affine = system.direction(0, None, None)
                    gap = state.gap + longest_step(state.gap, affine.gap, 1.0) * affine.gap
                    z = state.z + longest_step(state.z, affine.z, 1.0) * affine.z
                    ratio = min(dot(gap, z) / box.count / state.complementarity, 1)
                    guard = 0 * min(
                        state.complementarity, max(dual_error / first[0], primal_error / first[1])
                    )
                    mu = max(floor, guard, max(ratio**3, 1e-4) * state.complementarity)
                    self.mu = mu if np.isfinite(mu) else self.mu
                    if 1:
                        search.reset()
                mu = self.mu
                eta = 1e-3
                accuracy = (
                    eta * max(dual_error, mu) + 1e-15 * max_abs(state.point.gradient),
                    eta * max(primal_error, min(mu, 1e-3)) + 1e-16,
                )
                target = mu
                if adaptive and 1:
                    bent = target - affine.gap * affine.z
                    d = system.direction(mu, bent, accuracy)
                    if min(longest_step(state.gap, d.gap, 1.0), longest_step(state.z, d.z, 1.0)) >= 1 * min(
                        longest_step(state.gap, affine.gap, 1.0), longest_step(state.z, affine.z, 1.0)
                    ):
                        trial = search.search(
                            state, d, mu, lambda rows: system.direction(mu, bent, accuracy, rows), False
                        )
                if trial is None:
                    d = system.direction(mu, target, accuracy)
                    if isinstance(hessian, SymmetricOperator):
                        for _ in range(20):
                            bend = system.curvature(d)
                            if bend > 0:
                                break
                            system.factorize(
                                max(1e-8, 4 * system.shift, system.shift - 2 * bend / dot(d.w, d.w))
                            )
                            d = system.direction(mu, target, accuracy)
                    trial = search.search(
                        state, d, mu, lambda rows: system.direction(mu, target, accuracy, rows)
                    )
                    if trial is None and np.isfinite(d.w.sum()) and soft < 10:
                        step = min(longest_step(state.gap, d.gap, 0.99), longest_step(state.z, d.z, 0.99))
                        trial = advance(state, d, step)
                        ok = trial.point.has_finite_values() and trial.point.has_finite_derivatives()
                        if ok and _norm(with_multipliers(state, trial, d, step, mu), mu) < 0.999 * _norm(
                            state, mu
                        ):
                            soft += 1
                            search.reset()
                        else:
                            trial = None
                if trial is not None:
                    break
                least = max(1e-4, 100 * system.shift)
            self.shift = system.shift
            if trial is None:
                if state.elastic and state.infeasibility > 0 and failures < 20:
                    failures += 1
                    state = replace(state, r=state.mismatch)
                    search = FilterSearch(state)
                    continue
                return
            if search.shortened >= 5:
                search.reset()
                search.shortened = 0
            self.state = state = trial
            inner_error = 0.0
            if state.elastic:
                inner_error = max(
                    max_abs(state.dual_residual),
                    max_abs(state.gap * state.z),
                    10 * max_abs(state.row_residual),
                )
            yield InnerStep(state.point, state.y, inner_error, self.mu)

    def _least_barrier(self, state: Interior) -> float:
        """Low enough for the optimality test, in whichever units are stricter."""
        unit, point = min(1, self.model.scaling.objective), state.point
        each = max(unit, min(1, max_abs(point.gradient)))
        total = 100 * max(unit, abs(point.f)) / max(1, self.box.count)
        return 0.05 * self.tol * min(each, total)


def _norm(state: Interior, mu: float) -> float:
    parts = (state.dual_residual, state.row_residual, state.gap * state.z - mu)
    return sum(float(np.abs(part).sum()) for part in parts)


def _finite(hessian: Hessian) -> Hessian:
    if isinstance(hessian, Symmetric) and not np.isfinite(hessian.values.sum()):
        return Symmetric(hessian.pattern, np.nan_to_num(hessian.values, posinf=1e20, neginf=0))
    return hessian
