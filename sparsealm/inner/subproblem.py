"""Functions f(x) + P(c(x)) to minimise over the bounds. The inner solvers see nothing else."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from ..linalg.sparse import Hessian, Sparse, Symmetric
from ..model.scaled import Point
from ..support.arrays import Vector, dot, max_abs
from ..support.caching import cached_property
from ..verdict.optimality import box_error
from .penalties import Terms

TINY = 1e-100  # Stands for zero where that would be divided by; its square is still a number.
DROWNED = 1e-11  # A change under this share of the value's terms has few digits left after rounding.
NEGLIGIBLE = 1e-30  # A weight that leaves nothing of the objective, and overflows no multiplier.


@dataclass(eq=False)
class Merit:
    """The augmented Lagrangian at one point.

    Its gradient is grad f + J'y and its Hessian is H + J'DJ, with y = P'(c), D = P''(c) and H the
    Hessian of f + y.c. Only H may come from differences; J'DJ, which grows with rho, is exact.
    """

    point: Point
    penalty: Callable[[Vector], Terms]
    predicted_y: Vector | None = None  # Stands for y in H, if a solver sets it before H is first used.

    def at(self, x: Vector) -> "Merit":
        """The same function at the projection of x on the bounds."""
        model = self.point.model
        return type(self)(model.at(model.project(x)), self.penalty)

    @cached_property
    def terms(self) -> Terms:
        return self.penalty(self.point.c)

    @cached_property
    def value(self) -> float:
        """Infinite wherever a function is not finite."""
        value = self._objective() + self.terms.value if self.point.has_finite_values() else np.inf
        return value if np.isfinite(value) else np.inf

    @cached_property
    def magnitude(self) -> float:
        """The size of the terms that were summed into `value`, which sets its rounding error."""
        return 1 + abs(self.point.f) + dot(np.abs(self.terms.y), 1 + np.abs(self.point.c))

    @cached_property
    def gradient(self) -> Vector:
        return self.point.lagrangian_gradient(self.terms.y)

    @cached_property
    def error(self) -> float:
        return box_error(self.gradient, self.point.x, self.point.model.lb, self.point.model.ub)

    @property
    def objective_slope(self) -> float:
        return self.point.gradient_norm

    @property
    def hessian_y(self) -> Vector:
        return self.terms.y if self.predicted_y is None else self.predicted_y

    @cached_property
    def lagrangian_hessian(self) -> Hessian:
        """H, without the entries that are infinite at a bound: the line search makes up for them."""
        hessian = self._hessian()
        if isinstance(hessian, Symmetric) and not np.isfinite(hessian.values.sum()):
            return Symmetric(hessian.pattern, np.nan_to_num(hessian.values, posinf=0, neginf=0))
        return hessian

    def approximated(self) -> "Merit":
        """With a Hessian whose products cost no calls."""
        twin = copy(self)
        twin.lagrangian_hessian = self.lagrangian_hessian.approximation
        return twin

    def hessian_dot(self, v: Vector) -> Vector:
        product, jacobian = self.lagrangian_hessian.dot(v), self.point.jacobian
        if self.point.model.m == 0:
            return product
        return product + jacobian.tdot(self.terms.stiffness * jacobian.dot(v))

    def hessian_diagonal(self, stiffness: Vector) -> Vector:
        """|diag H| + diag(J' stiffness J) to precondition with; ones if J is known only by products."""
        if not isinstance(jacobian := self.point.jacobian, Sparse):
            return np.ones(self.point.x.size)
        squares = Sparse(jacobian.pattern, jacobian.values**2)
        return np.abs(self.lagrangian_hessian.sparse.diagonal) + squares.tdot(stiffness)

    def change_to(self, trial: "Merit") -> float:
        """trial.value - value; by the trapezoid rule on the gradients where rounding could hide it."""
        change = trial.value - self.value
        if abs(change) <= DROWNED * self.magnitude:
            change = dot(self.gradient + trial.gradient, trial.point.x - self.point.x) / 2
        return change if np.isfinite(change) else np.inf

    def _objective(self) -> float:
        return self.point.f

    def _hessian(self) -> Hessian:
        return self.point.hessian(self.hessian_y)


class PenaltyAlone(Merit):
    """P(c(x)) without the objective."""

    @cached_property
    def magnitude(self) -> float:
        return self.terms.value

    @cached_property
    def gradient(self) -> Vector:
        return self.point.jacobian.tdot(self.terms.y)

    @property
    def objective_slope(self) -> float:
        return 0.0

    def _objective(self) -> float:
        return 0.0

    def _hessian(self) -> Hessian:
        # Users give only the Hessian of f + y.c, so drown f in a huge y.
        weight = NEGLIGIBLE * max(max_abs(self.hessian_y), TINY)
        return self.point.hessian(self.hessian_y / weight).times(weight)


def steps_to_bounds(x: Vector, d: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """For each entry, the t at which x + t d meets a bound."""
    return np.where(d != 0, (np.where(d > 0, upper, lower) - x) / d, np.inf)
