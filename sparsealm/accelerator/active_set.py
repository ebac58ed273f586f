"""Stabilized Newton-Lagrange steps on the active set of a warm start, with no barrier.

Each step solves the quadratic model by the primal-dual active-set method (Hintermueller, Ito and Kunisch,
2002): hold the set, solve, and exchange whatever is then violated or pulls the wrong way. There is no line
search, so the steps go on only while they contract as Newton's do near a solution.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT, RIGID
from ..linalg.sparse import Sparse, Symmetric
from ..model.scaled import Model, Point
from ..step import parameters as p
from ..support.arrays import Mask, Vector, all_finite, max_abs
from ..verdict.assessment import Assessment
from ..verdict.monitor import Monitor

STEPS = 8  # Newton's method needs half as many, from anywhere that it converges fast.
CONTRACTION = 0.2  # Of the step's length or of the residual. At a singular root they fall to 1/2 and 1/4.
FACTORIZATIONS = 12  # In all: about what the barrier would take.
SPREADING = 10  # Exchanges that come to this many more than the first will not settle.
ON_BOUND = 1e-4  # A variable further from its bound was free, whatever the force on it is now.
TIE = 1e-3  # A smaller share of the tolerance is no reason for an exchange.
ACCURACY = 1e-2  # Of a solve, beside the error that Newton's step will leave.


class _Step(NamedTuple):
    """Of x, and where it takes the values and multipliers: those of x, then those of the rows."""

    dx: Vector
    values: Vector
    multipliers: Vector


class ActiveSet:
    def __init__(self, model: Model, kkt: KKT, monitor: Monitor) -> None:
        self.model, self.kkt, self.monitor, self.tol = model, kkt, monitor, monitor.options.tol
        self.lower, self.upper = np.concatenate([model.lb, model.cl]), np.concatenate([model.ub, model.cu])
        self.equations: Mask = self.lower == self.upper
        self._inequalities, self._left = ~self.equations, FACTORIZATIONS

    def solve(self, start: Assessment) -> Assessment:
        """A solution, or else the point with the lowest residual."""
        best = assessed = start
        self._guess(start.point, start.y)
        length, before = np.inf, np.inf
        for count in range(STEPS):
            # The old factors do as well as new ones for a step that will end the solve anyway.
            finishes = (
                count > 0 and assessed.residual * assessed.residual < self.tol * before / p.KAPPA_EPSILON
            )
            step = self._chord_step(assessed) if finishes else None
            if (step := step or self._newton_step(assessed)) is None:
                break
            if max_abs(step.dx) > CONTRACTION * length and assessed.residual > CONTRACTION * before:
                break
            point = self.model.at(self._arrival(step))
            if not point.is_finite():
                break
            length, before = max_abs(step.dx), assessed.residual
            assessed = self.monitor.record(
                point, step.multipliers[self.model.n :], "accelerator", 1 / self._sigma
            )
            if assessed.optimal:
                return assessed.with_inertia(point, self._is_strict(step))
            best = assessed if assessed.residual < best.residual else best
        return best

    def _guess(self, point: Point, y: Vector) -> None:
        pressure = np.minimum(np.maximum(-point.lagrangian_gradient(y), -ON_BOUND), ON_BOUND)
        aim = np.concatenate([point.x + pressure, point.c + y])
        self._hold(aim < self.lower, aim > self.upper)

    def _hold(self, below: Mask, above: Mask) -> None:
        self.below, self.above = below | self.equations, above & self._inequalities
        self.held: Mask = self.below | self.above
        self.bound = np.where(self.above, self.upper, self.lower)

    def _newton_step(self, assessed: Assessment) -> _Step | None:
        """None if the model is not convex on a set, or if the exchanges do not settle."""
        point, n = assessed.point, self.model.n
        hessian, jacobian = point.hessian(assessed.y), point.jacobian
        if not (
            isinstance(hessian, Symmetric) and isinstance(jacobian, Sparse) and all_finite(hessian.values)
        ):
            return None
        self._hessian = hessian
        self._sigma = (p.SIGMA_MAX * min(1.0, assessed.residual) + p.DRIFT) / max(1.0, max_abs(assessed.y))
        self.kkt.load(hessian, jacobian)
        first = 0
        while self._left:
            self._left -= 1
            if not self.kkt.factorize(
                np.where(self.held[:n], RIGID, 0.0), np.where(self.held[n:], self._sigma, RIGID), True
            ):
                return None
            if (step := self._on_the_set(assessed)) is None:
                return None
            below, above = self._wanted(step)
            if not (exchanges := self._exchanges(below, above)):
                return step
            if exchanges > (first := first or exchanges) + SPREADING:
                return None
            self._hold(below, above)
        return None

    def _chord_step(self, assessed: Assessment) -> _Step | None:
        step = self._on_the_set(assessed)
        return step if step and not self._exchanges(*self._wanted(step)) else None

    def _on_the_set(self, assessed: Assessment) -> _Step | None:
        """Held variables go to their bounds first, so that the rest of the step tells the force on them."""
        point, n = assessed.point, self.model.n
        values = np.concatenate([point.x, point.c])
        move, y = np.where(self.held, self.bound - values, 0.0), self.held[n:] * assessed.y
        slope = point.lagrangian_gradient(y if errors.largest_change(y, assessed.y) else assessed.y)
        top, bottom = -slope, move[n:]
        if max_abs(move[:n]):
            top, bottom = top - self._hessian.dot(move[:n]), bottom - point.jacobian.dot(move[:n])
        accuracy = ACCURACY * max(min(assessed.residual, ACCURACY) ** 2, ACCURACY * self.tol)
        rest, dy, _ = self.kkt.solve(top, bottom, (accuracy, accuracy))
        dx = move[:n] + rest
        if not (all_finite(dx) and all_finite(dy)):
            return None
        multipliers = self.held * np.concatenate([RIGID * rest, y + dy])
        return _Step(dx, values + np.concatenate([dx, point.jacobian.dot(dx)]), multipliers)

    def _wanted(self, step: _Step) -> tuple[Mask, Mask]:
        """What is held stays while it presses on its bound, and what is free while it is within them."""
        tie, force, values = TIE * self.tol, step.multipliers, step.values
        free = ~self.held
        below = (self.below & (force < tie)) | (free & (values < self.lower - tie))
        above = (self.above & (force > -tie)) | (free & (values > self.upper + tie))
        return below | self.equations, above

    def _exchanges(self, below: Mask, above: Mask) -> int:
        return int(np.count_nonzero((below | above) != self.held))

    def _arrival(self, step: _Step) -> Vector:
        n = self.model.n
        return self.model.project(np.where(self.held[:n], self.bound[:n], step.values[:n]))

    def _is_strict(self, step: _Step) -> bool:
        """Whether every bound that is held takes a force. The factors know no curvature off such a bound."""
        return not np.count_nonzero(self.held & self._inequalities & (np.abs(step.multipliers) <= self.tol))
