"""Chooses among the multipliers of a branch where they are not unique."""

import numpy as np

from ..linalg.sparse import Sparse
from ..model.scaled import Evaluation
from ..problem import Problem
from ..support.arrays import Vector
from ..support.deferred import sp

LARGEST = 20_000  # Variables and rows; beyond, the simplex method would cost more than the solve.


def least_multipliers(
    branch: Problem, user: Evaluation, y: Vector, costs: tuple[Vector, Vector], tol: float
) -> Vector | None:
    """The y that minimises costs.(y, z) among those that balance the gradient at `user` as `y` does.

    Interior steps end amid the set of multipliers, while the zeros of M-stationarity lie on its edge.
    """
    if not isinstance(user.jacobian, Sparse) or branch.n + branch.m > LARGEST:
        return None
    from scipy.optimize import Bounds, LinearConstraint, milp  # Slow to import, and seldom needed.

    lb, ub = branch.bounds
    free = lb < ub
    by_y = -sp.csr_array(user.jacobian.to_scipy().T)[free]  # How z changes with y.
    z = by_y @ y - user.gradient[free]
    low, high = _changes(z, user.x[free], lb[free], ub[free], tol)
    change = milp(
        costs[0] + by_y.T @ costs[1][free],
        constraints=LinearConstraint(by_y, low, high) if free.any() else None,
        bounds=Bounds(*_changes(y, user.c, *branch.constraint_bounds, tol)),
    ).x
    return None if change is None else y + change


def _changes(
    multipliers: Vector, v: Vector, lower: Vector, upper: Vector, tol: float
) -> tuple[Vector, Vector]:
    """A multiplier may always shrink to zero, and grow only against an active bound."""
    return (
        np.where(v - lower <= tol, -np.inf, np.minimum(-multipliers, 0)),
        np.where(upper - v <= tol, np.inf, np.maximum(-multipliers, 0)),
    )
