"""An active-set truncated Newton method over the box, after Birgin and Martinez."""

from collections.abc import Callable

import numpy as np

from ..arrays import Mask, Vector, dot, max_abs, norm
from ..linalg.kkt import KKT
from .descent import Descent
from .face import Face
from .penalties import Penalty
from .projected_search import Found, projected_search
from .subproblem import Merit

LEAVE_FACE = 0.1  # A face is left when its own gradient is under this share of the projected one.
PINNING_ROUNDS = 4


class TruncatedNewton(Descent):
    """Each step solves Newton's equations on the current face, roughly, and searches along the result.

    `radius` bounds the length of a direction and sets a shift |gradient|/radius for flat ones. It
    grows tenfold with every full step, so near a solution the steps are Newton's own.
    Without `kkt` nothing is factorized.
    """

    def __init__(self, penalty: Penalty, kkt: KKT | None, check_time: Callable[[], None]) -> None:
        super().__init__(penalty, check_time)
        self.kkt = kkt

    def _begin(self, merit: Merit) -> None:
        self.radius = 10 * max(1, max_abs(merit.point.x))
        self.first_error = max(merit.error, 1e-300)

    def _step(self, merit: Merit) -> Merit | None:
        free = _free_variables(merit)
        found = self._newton_step(merit, free) or self._gradient_step(merit)
        if found is None:
            return None
        length = max_abs(found.merit.point.x - merit.point.x)
        if found.step >= 1:
            self.radius = min(10 * max(self.radius, length), 1e30)
        elif found.step < 0.5:
            self.radius = max(min(self.radius / 10, 1e3 * length), 2 * length)
        return found.merit

    def _newton_step(self, merit: Merit, free: Mask) -> Found | None:
        forcing = min(1e-2, (merit.error / self.first_error) ** 0.5)
        face = self._face(merit, free)
        d = face.solve(-merit.gradient, forcing, self.radius)
        model, x = merit.point.model, merit.point.x
        pinned = d
        for _ in range(PINNING_ROUNDS):
            # Projecting d would undo its balance in the stiff rows, so solve again for the other variables.
            crossing = free & ((x + pinned < model.lb) | (x + pinned > model.ub))
            if not crossing.any():
                break
            free, pinned = free & ~crossing, np.where(crossing, _onto_bounds(merit, pinned), pinned)
            face = self._face(merit, free)
            pinned = pinned + face.solve(-merit.gradient - merit.hessian_dot(pinned), forcing, self.radius)
        if pinned is not d and _model_change(merit, pinned) < 0:
            d = pinned

        def bend(trial: Merit) -> Vector:
            """Cancels what the rows' curvature added along the step."""
            jacobian = merit.point.jacobian
            added = trial.point.c - merit.point.c - jacobian.dot(trial.point.x - x)
            if max_abs(added) <= 1e-12 * max_abs(np.abs(trial.point.c) + np.abs(merit.point.c)):
                return np.zeros(x.size)
            return face.solve(-jacobian.tdot(merit.terms.stiffness * added), forcing, self.radius)

        return projected_search(merit, d, bend if 1 else None)

    def _gradient_step(self, merit: Merit) -> Found | None:
        """Along the projected gradient, which descends whatever the Hessian and the face."""
        d = np.where(_blocked(merit), 0.0, -merit.gradient)
        curvature, longest = dot(d, merit.hessian_dot(d)), self.radius / max_abs(d)
        return projected_search(
            merit, d * (min(dot(d, d) / curvature, longest) if curvature > 0 else longest)
        )

    def _repair(self, merit: Merit) -> Vector:
        """The multipliers after a Newton step, which may be too short for x to take."""
        self._begin(merit)
        d = self._face(merit, ~_blocked(merit)).solve(-merit.gradient, 1e-6, self.radius)
        y = merit.terms.y + merit.terms.stiffness * merit.point.jacobian.dot(d)
        return y if max_abs(y - merit.terms.y) <= 1e-2 * max(1, max_abs(merit.terms.y)) else merit.terms.y

    def _face(self, merit: Merit, free: Mask) -> Face:
        shift = max(1 * max_abs(free * merit.gradient) / self.radius, 1e-100)
        return Face(merit, free, shift, self.kkt, self.check_time)


def _blocked(merit: Merit) -> Mask:
    """The variables that the gradient presses against a bound."""
    model, x = merit.point.model, merit.point.x
    return np.where(merit.gradient > 0, x <= model.lb, x >= model.ub)


def _free_variables(merit: Merit) -> Mask:
    model, x = merit.point.model, merit.point.x
    inside, movable = (model.lb < x) & (x < model.ub), ~_blocked(merit)
    return inside if norm(inside * merit.gradient) > LEAVE_FACE * norm(movable * merit.gradient) else movable


def _onto_bounds(merit: Merit, d: Vector) -> Vector:
    """The projected step, a hair longer so that rounding cannot leave it short of a bound."""
    x = merit.point.x
    return (1 + 1e-15) * (merit.point.model.project(x + d) - x)


def _model_change(merit: Merit, d: Vector) -> float:
    d = _onto_bounds(merit, d)
    return dot(merit.gradient + merit.hessian_dot(d) / 2, d)
