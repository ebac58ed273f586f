"""An active-set truncated Newton method over the box, after Birgin and Martinez."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..linalg.kkt import KKT
from ..linalg.sparse import SymmetricOperator
from ..model.scaled import Point
from ..support.arrays import Mask, Vector, dot, max_abs, norm
from .band import Band
from .descent import Descent
from .face import Equations, Face, Preconditioner
from .face_search import FaceSearch, Hints, ModelStep
from .factors import KKTPreconditioner
from .local_model import model_change, model_step, projected
from .penalties import Penalty
from .projected_search import Found, projected_search
from .radius import Radius
from .subproblem import TINY, Merit

LEAVE_FACE = 0.1  # A face is left when its own gradient is under this share of the projected one.
FORCING = 1e-2  # CG leaves at most this share of the gradient, and less as the subproblem converges.
PRODUCTS_FORCING = 0.1  # Where each product is a call.
ENOUGH = 0.3  # Newton's step stands if bounds and inequalities leave it this share of its decrease.
LINEAR = 1e-12  # Rows that miss their tangent by this share of their size do so by rounding.
DOMINANT = 10.0  # Multipliers so many times the objective's slope and their estimate are mostly violation.


class TruncatedNewton(Descent):
    """Each step solves Newton's equations on the current face, roughly, and searches along the result.

    Where bounds or inequalities block that direction, `FaceSearch` looks for a better face. Where the line
    search fails, the projected gradient takes over, so the descent rests on neither.
    Factors of `kkt` precondition the equations; without it, their band does.
    """

    def __init__(self, penalty: Penalty, kkt: KKT | None, check_time: Callable[[], None]) -> None:
        super().__init__(penalty, check_time)
        self.preconditioner: Preconditioner = KKTPreconditioner(kkt) if kkt else Band(check_time)
        self.reached: Point | None = None
        self.radius, self.hints = Radius(), Hints()

    def _begin(self, merit: Merit) -> None:
        if merit.point is not self.reached:
            self.radius, self.hints = Radius(), Hints()
        self.radius.open(merit.point.x)
        self.hints, self.first_error, self.gauss_newton = Hints(z=self.hints.z), merit.error, False

    def _step(self, merit: Merit) -> Merit | None:
        forcing = min(FORCING, (merit.error / self.first_error) ** 0.5)
        by_products = isinstance(merit.lagrangian_hessian, SymmetricOperator)
        direction = self._direction(merit.approximated() if by_products else merit, forcing)
        if by_products:
            direction = self._refined(merit, direction)
        along = projected_search(merit, direction.d, partial(self._bend, merit, direction.equations, forcing))
        if (found := along or self._gradient_step(merit)) is None:
            return None
        self.reached, length = found.merit.point, max_abs(found.merit.point.x - merit.point.x)
        self.radius.follow(self.reached.x, length, found.step, direction.share)
        self.hints = self.hints._replace(gain=-merit.change_to(found.merit), length=length)
        if along:
            self._predict_multipliers(merit, direction, along, length)
        return found.merit

    def _direction(self, merit: Merit, forcing: float) -> ModelStep:
        """Newton's on this face, or one to another face if the local model is lower there."""
        equations = self._equations(merit, _free_variables(merit))
        d = equations.solve(-merit.gradient, forcing, self.radius.length)
        share = model_step(merit, d)
        newton = ModelStep(share * d, model_change(merit, share * d), equations, equations.convexified, share)
        if newton.change <= ENOUGH * dot(merit.gradient, d) / 2:
            return newton
        search = FaceSearch(merit, partial(Equations, merit, self.preconditioner, self.check_time))
        if not search.has_sides:
            return newton
        other = search.run(d, newton, self.hints, self.radius.length)
        self.hints = self.hints._replace(z=search.z)
        return other if other.change < newton.change else newton._replace(equations=other.equations)

    def _refined(self, merit: Merit, rough: ModelStep) -> ModelStep:
        """The approximation has found a face without a call. On it, one run of CG takes true products."""
        point, model, d = merit.point, merit.point.model, projected(merit, rough.d)
        ahead, shift = merit.penalty(point.c + point.jacobian.dot(d)), rough.equations.face.shift
        face = Face((model.lb < point.x + d) & (point.x + d < model.ub), ahead.stiffness, shift)
        equations = Equations(merit, self.preconditioner, self.check_time, face)
        slope = (
            merit.gradient + merit.lagrangian_hessian.dot(d) + point.jacobian.tdot(ahead.y - merit.terms.y)
        )
        d = d + equations.solve(-slope - shift * d, PRODUCTS_FORCING, self.radius.length)
        if not (share := model_step(merit, d)):
            return rough
        free_of_calls = Equations(merit.approximated(), lambda *_: equations.inverse, self.check_time, face)
        return rough._replace(d=share * d, equations=free_of_calls, share=share)

    def _bend(self, merit: Merit, equations: Equations, forcing: float, trial: Merit) -> Vector | None:
        """Cancels what the rows' curvature added on the way to `trial`."""
        here, there = merit.point, trial.point
        added = there.c - here.c - here.jacobian.dot(there.x - here.x)
        if max_abs(added) <= LINEAR * max_abs(np.abs(there.c) + np.abs(here.c)):
            return None
        pull = here.jacobian.tdot(equations.face.stiffness * added)
        return equations.solve(-pull, forcing, self.radius.length)

    def _predict_multipliers(self, old: Merit, direction: ModelStep, found: Found, length: float) -> None:
        """Chooses y for the next Hessian. P'(c) is a poor one: rho magnifies the rows' curvature into it.

        Far from the rows even the tangents' y is mostly violation, and may make the Hessian indefinite. The
        shift then keeps the steps short, which keeps y large. Gauss-Newton steps, which leave the violation
        out of y, break that circle.
        """
        new, point = found.merit, found.merit.point
        rows = old.point.jacobian.dot(min(1, found.step) * projected(old, direction.d))
        new.predicted_y = np.where(new.terms.stiffness > 0, old.penalty(old.point.c + rows).y, 0.0)
        self.gauss_newton = direction.convexified or (self.gauss_newton and found.step >= 1)
        if self.gauss_newton:
            estimate = new.penalty(point.c - point.excess).y
            usual = max(new.objective_slope, max_abs(estimate))
            self.gauss_newton = max_abs(new.predicted_y - estimate) > DOMINANT * usual
        if self.gauss_newton:
            new.predicted_y = estimate
            if direction.convexified:
                self.radius.tighten(point.x, length)

    def _gradient_step(self, merit: Merit) -> Found | None:
        """Along the projected gradient, which descends whatever the Hessian and the face."""
        d = np.where(_blocked(merit), 0.0, -merit.gradient / max_abs(merit.gradient))
        curvature, longest = dot(d, merit.hessian_dot(d)), self.radius.length / max(max_abs(d), TINY)
        step = -dot(merit.gradient, d) / curvature if 0 < curvature < np.inf else longest
        return projected_search(merit, min(step, longest) * d)

    def _repair(self, merit: Merit) -> Vector:
        """The multipliers after an accurate Newton step, which may be too short for x to take."""
        self.radius.open(merit.point.x)
        d = self._equations(merit, ~_blocked(merit)).solve(-merit.gradient, FORCING**3, self.radius.length)
        y, change = merit.terms.y, merit.terms.stiffness * merit.point.jacobian.dot(d)
        return y + change if max_abs(change) <= FORCING * max(1, max_abs(y)) else y

    def _equations(self, merit: Merit, free: Mask) -> Equations:
        shift = max(max_abs(free * merit.gradient) / self.radius.length, TINY)
        return Equations(
            merit, self.preconditioner, self.check_time, Face(free, merit.terms.stiffness, shift)
        )


def _blocked(merit: Merit) -> Mask:
    """The variables that the gradient presses against a bound."""
    model, x = merit.point.model, merit.point.x
    return np.where(merit.gradient > 0, x <= model.lb, x >= model.ub)


def _free_variables(merit: Merit) -> Mask:
    model, x = merit.point.model, merit.point.x
    inside, movable = (model.lb < x) & (x < model.ub), ~_blocked(merit)
    return inside if norm(inside * merit.gradient) > LEAVE_FACE * norm(movable * merit.gradient) else movable
