"""The problem that the algorithms solve: scaled, without its fixed variables, evaluated once a point."""

from dataclasses import dataclass
from math import isfinite
from typing import TypeVar

import numpy as np

from ..kernels import errors
from ..linalg.sparse import (
    Compact,
    Hessian,
    Jacobian,
    Operator,
    Pattern,
    Sparse,
    Symmetric,
    SymmetricOperator,
)
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Indices, Mask, Vector, all_finite, max_abs, sum_abs
from .derivatives import Derivatives

Matrix = TypeVar("Matrix", bound=Sparse)
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Scaling:
    """Scaled x is x / variables; scaled f is objective * f; scaled c is rows * c.

    Variables are scaled by powers of two, so a scaled point within the bounds is exactly within them.
    """

    variables: Vector
    objective: float
    rows: Vector
    tight: Vector | None = None  # For rows with no interior, the sign of a constant that would give them one.

    @classmethod
    def identity(cls, n: int, m: int) -> "Scaling":
        return cls(np.ones(n), 1.0, np.ones(m))


class Evaluation:
    """The user's functions at one point, in the user's units, each called at most once."""

    def __init__(self, derivatives: Derivatives, x: Vector, f: float | None = None) -> None:
        self.derivatives, self.x, self._f = derivatives, x, f
        self._c: Vector | None = None
        self._gradient: Vector | None = None
        self._jacobian: Jacobian | None = None

    def assume(self, c: Vector, gradient: Vector, jacobian: Jacobian) -> None:
        """In place of calls."""
        self._c, self._gradient, self._jacobian = c, gradient, jacobian

    @property
    def problem(self) -> Problem:
        return self.derivatives.functions.problem

    @property
    def f(self) -> float:
        if self._f is None:
            self._f = self.derivatives.functions.objective(self.x)
        return self._f

    @property
    def known_f(self) -> float:
        """f if it has been evaluated, and else NaN: the objective may be what was interrupted."""
        return np.nan if self._f is None else self._f

    @property
    def c(self) -> Vector:
        if self._c is None:
            self._c = self.derivatives.functions.constraints(self.x)
        return self._c

    @property
    def gradient(self) -> Vector:
        if self._gradient is None:
            f = np.nan if self.problem.gradient else self.f
            self._gradient = self.derivatives.gradient(self.x, f)
        return self._gradient

    @property
    def jacobian(self) -> Jacobian:
        if self._jacobian is None:
            self._jacobian = self.derivatives.jacobian(self.x, self.c)
        return self._jacobian

    def hessian(self, y: Vector) -> Hessian:
        return self.derivatives.hessian(self.x, y, self.gradient, self.jacobian)


class Model:
    """Minimise f(x) subject to lb <= x <= ub and cl <= c(x) <= cu, in scaled units, with lb < ub."""

    def __init__(self, derivatives: Derivatives, scaling: Scaling) -> None:
        self.derivatives, self.scaling = derivatives, scaling
        self.problem = problem = derivatives.functions.problem
        lb, ub = problem.bounds
        self.free: Indices | slice = (
            slice(None) if np.count_nonzero(lb < ub) == lb.size else np.flatnonzero(lb < ub)
        )
        self.sizes = scaling.variables[self.free]
        # Where the units are the user's, so are the arrays: a large model cannot afford the copies.
        self._keeps_x = isinstance(self.free, slice) and _are_ones(self.sizes)
        self._keeps_rows = _are_ones(scaling.rows)
        self.lb, self.ub = self._scaled_x(lb), self._scaled_x(ub)
        self.cl, self.cu = map(self.scaled_rows, problem.constraint_bounds)
        self.n, self.m = self.lb.size, problem.m
        self.objective_scale, self.gradient_scale = scaling.objective, scaling.objective * self.sizes
        self.scale_jacobian = _Rescaler(slice(None), scaling.rows, self.free, scaling.variables)
        self.scale_hessian = _Rescaler(
            self.free, scaling.objective * scaling.variables, self.free, scaling.variables
        )
        # As many equations as variables, and no other rows.
        self.is_square = self.m == self.n and not np.count_nonzero(self.cl < self.cu)

    @property
    def stats(self) -> Stats:
        return self.derivatives.functions.stats

    def at(self, x: Vector) -> "Point":
        """The point at scaled x, which must lie within the bounds. Every search heeds the time limit here."""
        self.derivatives.steps.check_time()
        user_x = x if self._keeps_x else self._expand(x, self.problem.bounds[0])
        return Point(self, x, Evaluation(self.derivatives, user_x))

    def adopt(self, user: Evaluation) -> "Point":
        """The point of an evaluation that was made in the user's units."""
        return Point(self, self._scaled_x(user.x), user)

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lb), self.ub)

    def user_multipliers(self, y: Vector) -> Vector:
        return self.scaled_rows(y) / self.objective_scale

    def scaled_multipliers(self, y: Vector) -> Vector:
        return y * self.scaling.objective / self.scaling.rows

    def scaled_rows(self, c: Vector) -> Vector:
        return c if self._keeps_rows else self.scaling.rows * c

    def scaled_gradient(self, gradient: Vector) -> Vector:
        return self.gradient_scale * (gradient if self._keeps_x else gradient[self.free])

    def scale_operator(self, jacobian: Operator) -> Operator:
        return Operator(
            lambda v: self.scaling.rows * jacobian.dot(self.user_direction(v)),
            lambda y: self.sizes * jacobian.tdot(self.scaling.rows * y)[self.free],
        )

    def scale_products(self, hessian: SymmetricOperator) -> SymmetricOperator:
        return SymmetricOperator(
            lambda v: self.scaled_gradient(hessian.dot(self.user_direction(v))),
            self.scale_compact(hessian.approximation),
        )

    def scale_compact(self, matrix: Compact) -> Compact:
        basis = matrix.basis if self._keeps_x else matrix.basis[:, self.free] * self.sizes
        return Compact(self.scale_hessian(matrix.sparse), basis, self.scaling.objective * matrix.middle)

    def user_direction(self, v: Vector) -> Vector:
        return self._expand(v, np.zeros(self.problem.n))

    def _scaled_x(self, x: Vector) -> Vector:
        return x if self._keeps_x else x[self.free] / self.sizes

    def _expand(self, x: Vector, fixed: Vector) -> Vector:
        if self._keeps_x:
            return x
        if self.n == self.problem.n:
            return x * self.sizes
        full = fixed.copy()
        full[self.free] = x * self.sizes
        return full


class Point:
    """The scaled functions at one point, evaluated when first asked for. Any may be NaN or infinite."""

    def __init__(self, model: Model, x: Vector, user: Evaluation) -> None:
        self.model, self.x, self.user = model, x, user
        self._c: Vector | None = None
        self._excess: Vector | None = None
        self._row_sizes: Vector | None = None
        self._gradient_norm: float | None = None
        self._gradient: Vector | None = None
        self._jacobian: Jacobian | None = None
        self._y: Vector | None = None
        self._slope: Vector = _NOTHING

    @property
    def f(self) -> float:
        return self.model.objective_scale * self.user.f

    @property
    def c(self) -> Vector:
        if self._c is None:
            self._c = self.model.scaled_rows(self.user.c)
        return self._c

    @property
    def gradient(self) -> Vector:
        if self._gradient is None:
            self._gradient = self.model.scaled_gradient(self.user.gradient)
        return self._gradient

    @property
    def gradient_norm(self) -> float:
        if self._gradient_norm is None:
            self._gradient_norm = max_abs(self.gradient)
        return self._gradient_norm

    @property
    def jacobian(self) -> Jacobian:
        if self._jacobian is None:
            given, model = self.user.jacobian, self.model
            self._jacobian = (
                model.scale_jacobian(given) if isinstance(given, Sparse) else model.scale_operator(given)
            )
        return self._jacobian

    def hessian(self, y: Vector) -> Hessian:
        """The Hessian of f + y.c."""
        model = self.model
        hessian = self.user.hessian(model.user_multipliers(y))
        if isinstance(hessian, Symmetric):
            return model.scale_hessian(hessian)
        return model.scale_compact(hessian) if isinstance(hessian, Compact) else model.scale_products(hessian)

    def lagrangian_gradient(self, y: Vector) -> Vector:
        """grad f + J'y. The last one is kept, for a `y` that is the same object; do not change either."""
        if y is not self._y:
            self._y, self._slope = y, self.gradient + self.jacobian.tdot(y) if y.size else self.gradient
        return self._slope

    @property
    def excess(self) -> Vector:
        """How far each row lies above its upper bound (positive) or below its lower one (negative)."""
        if self._excess is None:
            self._excess = errors.excess(self.c, self.model.cl, self.model.cu)
        return self._excess

    @property
    def row_sizes(self) -> Vector:
        """The size of each row's terms, which sets its rounding error."""
        if self._row_sizes is None:
            jacobian = self.jacobian.magnitudes() if isinstance(self.jacobian, Sparse) else self.jacobian
            self._row_sizes = np.abs(jacobian.dot(np.abs(self.x))) + np.abs(self.c)
        return self._row_sizes

    def shed(self) -> None:
        """Frees the largest arrays that can be had again without a call, for a point that is only kept."""
        self._y = self._gradient = self._jacobian = None
        self._slope = _NOTHING

    def is_finite(self) -> bool:
        return self.has_finite_values() and self.has_finite_derivatives()

    def has_finite_values(self) -> bool:
        return isfinite(self.f + sum_abs(self.c))

    def has_finite_derivatives(self) -> bool:
        jacobian = self.jacobian
        entries = jacobian.values if isinstance(jacobian, Sparse) else jacobian.tdot(np.ones(self.model.m))
        return isfinite(self.gradient_norm) and all_finite(entries)


class _Rescaler:
    """Keeps some rows and columns of a matrix and scales them; the index work is done once a pattern."""

    def __init__(self, rows: Indices | slice, left: Vector, cols: Indices | slice, right: Vector) -> None:
        self.rows, self.left, self.cols, self.right = rows, left, cols, right
        self._source: Pattern | None = None
        self._is_identity = _are_ones(left) and _are_ones(right)  # Then the values are shared.

    def __call__(self, matrix: Matrix) -> Matrix:
        if matrix.pattern is not self._source:
            self._learn(matrix.pattern)
        values = matrix.values
        if not self._is_identity:
            values = matrix.pattern.layout.scaled(values, self.left, self.right)
        return type(matrix)(self._target, values if self._kept is None else values[self._kept])

    def _learn(self, source: Pattern) -> None:
        self._source = self._target = source
        self._kept: Mask | None = None
        if isinstance(self.cols, slice):
            return
        (rows, m), (cols, n) = _renumber(self.rows, source.shape[0]), _renumber(self.cols, source.shape[1])
        cols = cols[source.cols]
        self._kept = np.repeat(rows >= 0, np.diff(source.indptr)) & (cols >= 0)
        before = np.zeros(source.size + 1, np.int32)  # How many are kept before each entry.
        np.cumsum(self._kept, out=before[1:])
        indptr = before[source.indptr[np.append(rows >= 0, True)]]
        self._target = Pattern.compressed(indptr, cols[self._kept], (m, n))


def _are_ones(factors: Vector) -> bool:
    return errors.span(factors) == (1, 1)


def _renumber(kept: Indices | slice, size: int) -> tuple[Indices, int]:
    numbers = np.full(size, -1, np.int32)
    count = numbers[kept].size
    numbers[kept] = np.arange(count)
    return numbers, count
