"""The pairs as products that may be positive, at a price or up to a limit.

A paired row is split into slacks, c = s_lower - s_upper with s >= 0, one for each finite bound of its
variable. The pair holds when each slack times the variable's distance from that bound is zero. The
products are bilinear, so they add one entry each to the Hessian however dense the row is.
"""

from typing import Any

import numpy as np

from ..linalg.sparse import Sparse
from ..model.functions import Functions
from ..problem import Problem
from ..support.arrays import Indices, Vector
from ..support.deferred import sp, splinalg
from .pairs import LOWER, UPPER, Pairs


class Relaxation:
    """A problem in w = (x, s), with the user's rows and then a row for each product."""

    def __init__(self, pairs: Pairs, functions: Functions) -> None:
        self.user, self.functions = pairs.problem, functions
        self._paired = pairs.rows
        lower, upper = np.isfinite(pairs.lb), np.isfinite(pairs.ub)
        self._rows = np.r_[pairs.rows[lower], pairs.rows[upper]]
        self._variables = np.r_[pairs.variables[lower], pairs.variables[upper]]
        self._bounds = np.r_[pairs.lb[lower], pairs.ub[upper]]
        self._signs = np.repeat([float(LOWER), UPPER], [lower.sum(), upper.sum()])
        self.n, self.m, self.size = self.user.n, self.user.m, self._rows.size
        self._slacks, self._products = (first + np.arange(self.size) for first in (self.n, self.m))
        self.problem, self.price = self._state(), 0.0

    def set_terms(self, limit: float, price: float) -> None:
        """Changes `problem` in place, so that what was learnt of its derivatives' patterns is kept."""
        self.problem.constraint_bounds[1][self.m :], self.price = limit, price

    def lift(self, x: Vector, c: Vector, y: Vector) -> tuple[Vector, Vector]:
        return np.r_[x, np.maximum(self._signs * c[self._rows], 0)], np.r_[y, np.zeros(self.size)]

    def user_values(self, w: Vector, f: float, rows: Vector) -> tuple[float, Vector]:
        return f - self.price * float(rows[self.m :].sum()), rows[: self.m] + self._split(w)

    def products(self, w: Vector) -> Vector:
        return self._gaps(w) * w[self.n :]

    def _state(self) -> Problem:
        """A derivative that the user left out is left out here too."""
        user, zeros, ones = self.user, np.zeros(self.size), np.ones(self.size)
        cl, cu = (side.copy() for side in user.constraint_bounds)
        cl[self._paired] = cu[self._paired] = 0
        jacobian_pattern = hessian_pattern = None
        if user.jacobian_sparsity is not None:
            rows, cols, values = sp.find(user.jacobian_sparsity)
            jacobian_pattern = self._bordered(rows, cols, values, ones, ones)
        if user.hessian_sparsity is not None:
            rows, cols, values = sp.find(user.hessian_sparsity)
            hessian_pattern = self._coupled(rows, cols, values, ones)
        return Problem(
            self._objective,
            np.r_[user.x0, zeros],
            gradient=None if user.gradient is None else self._gradient,
            bounds=(np.r_[user.bounds[0], zeros], np.r_[user.bounds[1], zeros + np.inf]),
            constraints=self._constraints,
            jacobian=None if user.jacobian is None else self._jacobian,
            constraint_bounds=(np.r_[cl, zeros - np.inf], np.r_[cu, zeros]),
            hessian=None if user.hessian is None else self._hessian,
            hessp=None if user.hessp is None else self._hessp,
            hessian_preconditioner=None if user.hessian_preconditioner is None else self._preconditioner,
            jacobian_sparsity=jacobian_pattern,
            hessian_sparsity=hessian_pattern,
        )

    def _gaps(self, w: Vector) -> Vector:
        return self._signs * (w[self._variables] - self._bounds)

    def _split(self, w: Vector) -> Vector:
        return np.bincount(self._rows, self._signs * w[self.n :], self.m).astype(float, copy=False)

    def _objective(self, w: Vector) -> float:
        return self.functions.objective(w[: self.n]) + self.price * self.products(w).sum()

    def _gradient(self, w: Vector) -> Vector:
        pull = np.bincount(self._variables, self._signs * w[self.n :], self.n)
        return np.concatenate(
            [self.functions.gradient(w[: self.n]) + self.price * pull, self.price * self._gaps(w)]
        )

    def _constraints(self, w: Vector) -> Vector:
        return np.concatenate([self.functions.constraints(w[: self.n]) - self._split(w), self.products(w)])

    def _jacobian(self, w: Vector) -> Any:
        n, m, own = self.n, self.m, self.functions.jacobian(w[: self.n])
        slopes = self._signs * w[n:], self._gaps(w)
        if isinstance(own, Sparse):
            return self._bordered(own.pattern.rows, own.pattern.cols, own.values, *slopes)
        nothing, zeros = np.empty(0, int), np.zeros(self.size)
        border = self._bordered(nothing, nothing, np.empty(0), *slopes)
        return splinalg.LinearOperator(
            border.shape,
            matvec=lambda v: border @ v + np.concatenate([own.dot(v[:n]), zeros]),
            rmatvec=lambda y: border.T @ y + np.concatenate([own.tdot(y[:m]), zeros]),
            dtype=float,
        )

    def _hessian(self, w: Vector, y: Vector) -> Any:
        own = self.functions.hessian(w[: self.n], y[: self.m])
        return self._coupled(own.pattern.rows, own.pattern.cols, own.values, self._curvatures(y))

    def _preconditioner(self, w: Vector, y: Vector) -> Any:
        own = self.functions.preconditioner(w[: self.n], y[: self.m])
        return own and self._coupled(own.pattern.rows, own.pattern.cols, own.values, self._curvatures(y))

    def _hessp(self, w: Vector, y: Vector, v: Vector) -> Vector:
        n, curvatures = self.n, self._curvatures(y)
        own = self.functions.hessp(w[:n], y[: self.m], v[:n])
        coupling = np.bincount(self._variables, curvatures * v[n:], n)
        return np.concatenate([own + coupling, curvatures * v[self._variables]])

    def _curvatures(self, y: Vector) -> Vector:
        return self._signs * (y[self.m :] + self.price)

    def _bordered(self, rows: Indices, cols: Indices, values: Vector, by_x: Vector, by_s: Vector) -> Any:
        """The user's Jacobian, with the slacks' columns and the products' rows."""
        rows = np.concatenate([rows, self._rows, self._products, self._products])
        cols = np.concatenate([cols, self._slacks, self._variables, self._slacks])
        values = np.concatenate([values, -self._signs, by_x, by_s])
        return sp.coo_array((values, (rows, cols)), (self.m + self.size, self.n + self.size))

    def _coupled(self, rows: Indices, cols: Indices, values: Vector, curvatures: Vector) -> Any:
        """The user's Hessian, with the products' entries below the diagonal."""
        places = np.concatenate([rows, self._slacks]), np.concatenate([cols, self._variables])
        return sp.coo_array((np.concatenate([values, curvatures]), places), (self.n + self.size,) * 2)
