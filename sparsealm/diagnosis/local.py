"""The problem near a result, in units that do not depend on how the user scaled it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.sparse import Sparse, Symmetric
from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Result, Stats
from ..support.arrays import Vector, as_finite_vector, max_abs
from ..support.deferred import sp, splinalg

MARGIN = 10  # An error that is estimated from the point itself is right only in its order of magnitude.
CLOSE = 1e-6  # A solve at the default tolerance leaves an active constraint nearer than this.
DIFFERENCE_STEP = 1e-6  # Only the size of a row's curvature is wanted, so any short step will do.
# An operator whose pattern is not sparse is read a column at a time, up to this many.
MOST_COLUMNS = 1000


class LocalModel:
    """Rows and bounds are stacked as m + n constraints, each turned towards its nearer limit.

    A variable is measured by its size. A constraint is measured by its gradient or its curvature,
    whichever is larger, so that a gradient that vanishes at the solution stays small. The Lagrangian is
    measured by its largest first or second derivative.
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        self.problem, (lb, ub) = problem, problem.bounds
        self.n, self.m = problem.n, problem.m
        self.x = x = as_finite_vector(result.x, "result.x", self.n)
        y = as_finite_vector(result.y, "result.y", self.m)
        if (outside := np.flatnonzero((x < lb) | (x > ub))).size:
            raise ValueError(f"result.x[{outside[0]}] is outside the bounds; is it a result of this problem?")
        self.rng = np.random.default_rng(0)
        typical = np.minimum(np.where(problem.x0 == 0, 1, np.abs(problem.x0)), np.minimum(ub - lb, 1))
        self._sizes = np.maximum(np.abs(x), np.where(lb == ub, 1, typical))
        self._derivatives = Derivatives(Functions(problem, Stats()), wants_matrices=True, hessians="sparse")
        self._derivatives.typical_size = self._sizes
        self._here = here = Evaluation(self._derivatives, x)
        if not np.isfinite(here.f + here.c.sum()):
            raise ValueError("the objective or a constraint is not finite at result.x: nothing to diagnose")

        self._jacobian = jacobian = self._jacobian_at(here)
        curvature = self._jacobian_change(self.random_steps(DIFFERENCE_STEP)) / DIFFERENCE_STEP
        row_sizes = np.maximum(splinalg.norm(jacobian, axis=1), curvature)
        row_sizes[row_sizes == 0] = 1
        values, units = np.concatenate([here.c, x]), np.concatenate([row_sizes, self._sizes])
        lower, upper = self._limits()
        side = np.where(values - lower < upper - values, -1.0, 1.0)
        self.slack = np.minimum(values - lower, upper - values) / units
        self.equation = lower == upper
        # An infinite slope holds a variable on its bound as firmly as an equation would.
        self.equation[self.m :] |= (self.slack[self.m :] == 0) & np.isinf(here.gradient)
        self._row_factors = (side / units)[: self.m]
        blocks = [sp.diags_array(self._row_factors) @ jacobian, sp.diags_array(side[self.m :])]
        self.normals = sp.vstack(blocks, format="csr")

        self.knows_hessian = True
        gradient = _finite(here.gradient) * self._sizes
        own, whole = (self._hessian_at(here, weights) for weights in (0 * y, y))
        objective_size = max(max_abs(gradient), max_abs(own.data))
        self._unit = unit = max(objective_size, max_abs(whole.data)) or 1.0
        self.gradient, self.objective_size = gradient / unit, objective_size / unit or 1.0
        self.objective_hessian, self.hessian = own / unit, whole / unit

        # What the rows leave of the gradient is for the bounds to balance.
        push = -(gradient + jacobian.T @ y) / unit
        self.multipliers = np.concatenate([y / self._row_factors / unit, side[self.m :] * push])
        wrong_sign = (self.multipliers < 0) & ~self.equation
        self.violation = max_abs(np.minimum(self.slack, 0))
        self.dual_error = max_abs(self.multipliers * np.where(wrong_sign, 1, np.clip(self.slack, 0, 1)))

    def random_steps(self, radius: float) -> list[Vector]:
        """Two of them, for along one a row might happen not to change."""
        shape = (2, self.n)
        return list(radius * self.rng.uniform(0.5, 1, shape) * self.rng.choice([-1, 1], shape))

    def normal_change(self, steps: list[Vector]) -> Vector:
        """The most that each constraint's gradient changes over these steps."""
        return np.concatenate([np.abs(self._row_factors) * self._jacobian_change(steps), np.zeros(self.n)])

    def hessian_at(self, multipliers: Vector, step: Vector | None = None) -> Any:
        """The lower triangle of the Lagrangian's Hessian, here or a step away."""
        point = self._here if step is None else self._moved(step)
        y = multipliers[: self.m] * self._row_factors * self._unit
        return self._hessian_at(point, y) / self._unit

    def _limits(self) -> tuple[Vector, Vector]:
        """With each complementarity pair held on the branch that the point is on."""
        (lb, ub), (cl, cu) = self.problem.bounds, self.problem.constraint_bounds
        lower, upper = np.concatenate([cl, lb]), np.concatenate([cu, ub])
        rows, variables = self.problem.complementarity.T
        c, x, low, high = self._here.c[rows], self.x[variables], lb[variables], ub[variables]
        gap = np.minimum(x - low, high - x)
        held = rows[np.abs(c) <= np.maximum(gap, CLOSE)]
        lower[held] = upper[held] = 0
        pinned = variables[gap <= np.maximum(np.abs(c), CLOSE)]
        lower[self.m + pinned] = upper[self.m + pinned] = self.x[pinned]
        return lower, upper

    def _moved(self, step: Vector) -> Evaluation:
        """A step away, but at most half way to a bound, at which a function may be singular."""
        x, (lb, ub) = self.x, self.problem.bounds
        room = np.minimum(x - lb, ub - x) / 2
        return Evaluation(self._derivatives, x + np.clip(_finite(step) * self._sizes, -room, room))

    def _jacobian_change(self, steps: list[Vector]) -> Vector:
        change = np.zeros(self.m)
        for step in steps:
            moved = self._jacobian_at(self._moved(step), keep_faults=True) - self._jacobian
            change = np.maximum(change, _finite(splinalg.norm(moved, axis=1)))
        return change

    def _jacobian_at(self, point: Evaluation, keep_faults: bool = False) -> Any:
        jacobian = point.jacobian
        if isinstance(jacobian, Sparse):
            matrix = jacobian.to_scipy()
        elif self.n <= MOST_COLUMNS:
            matrix = _by_columns(jacobian.dot, self.n)
        else:
            raise ValueError("diagnose needs a sparse jacobian, but this one is an operator of a dense one")
        matrix.data = (matrix.data if keep_faults else _finite(matrix.data)) * self._sizes[matrix.indices]
        return matrix

    def _hessian_at(self, point: Evaluation, y: Vector) -> Any:
        hessian = point.hessian(y)
        if isinstance(hessian, Symmetric):
            lower = Sparse.to_scipy(hessian)
        elif self.n <= MOST_COLUMNS:
            lower = sp.tril(_by_columns(hessian.dot, self.n), format="csr")
        else:
            self.knows_hessian = False
            lower = Sparse.to_scipy(hessian.sparse)
        lower.data = _finite(lower.data)
        sizes = sp.diags_array(self._sizes)
        return sizes @ lower @ sizes


def _by_columns(dot: Callable[[Vector], Vector], n: int) -> Any:
    return sp.vstack([sp.csr_array(dot(np.eye(1, n, j)[0])[None]) for j in range(n)]).T.tocsr()


def _finite(values: Vector) -> Vector:
    """A derivative may be infinite on a bound; the variable is then held there, and its column is unused."""
    return np.where(np.isfinite(values), values, 0.0)
