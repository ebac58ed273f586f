"""The statement of a nonlinear program, checked once."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .support.arrays import Indices, Vector, as_finite_vector, as_floats, as_vector
from .support.deferred import is_operator, is_sparse, sp


class Problem:
    """Minimise f(x) subject to lb <= x <= ub and cl <= c(x) <= cu.

    A derivative that is left out is taken by differences. No function is called outside the bounds.

    Args:
        objective: x -> f(x).
        x0: The starting point; it may lie outside the bounds.
        gradient: x -> (n,).
        bounds: (lb, ub), arrays or scalars; None or an infinity for no bound.
        constraints: x -> (m,).
        jacobian: x -> (m, n) sparse matrix, array or LinearOperator; or a constant one.
        constraint_bounds: (cl, cu), like `bounds`; cl = cu is an equation.
        hessian: (x, y) -> Hessian of f + y.c, whole or either triangle.
        hessp: (x, y, v) -> that Hessian times v.
        hessian_preconditioner: A sparse approximation of that Hessian, or (x, y) -> one. It speeds up
            the solve where the Hessian itself is dense, and has no bearing on the answer.
        jacobian_sparsity, hessian_sparsity: Patterns, for derivatives taken by differences.
        complementarity: (row, variable) pairs. c[row] must be >= 0 where the variable is at its
            lower bound, <= 0 at its upper bound and 0 between them. Such a row has no bounds.
        y0: Starting multipliers of the rows.
        variable_names, constraint_names: Names for messages.
    """

    def __init__(
        self,
        objective: Callable[[Vector], Any],
        x0: ArrayLike,
        *,
        gradient: Callable[[Vector], Any] | None = None,
        bounds: Any = None,
        constraints: Callable[[Vector], Any] | None = None,
        jacobian: Any = None,
        constraint_bounds: Any = None,
        hessian: Callable[[Vector, Vector], Any] | None = None,
        hessp: Callable[[Vector, Vector, Vector], Any] | None = None,
        hessian_preconditioner: Any = None,
        jacobian_sparsity: Any = None,
        hessian_sparsity: Any = None,
        complementarity: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
    ) -> None:
        if not callable(objective):
            raise TypeError(f"objective must be a function, not {type(objective).__name__}")
        optional = {"gradient": gradient, "constraints": constraints, "hessian": hessian, "hessp": hessp}
        for name, function in optional.items():
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function or None, not {type(function).__name__}")
        self.objective, self.gradient, self.constraints = objective, gradient, constraints
        self.hessian, self.hessp = hessian, hessp

        self.x0 = as_finite_vector(x0, "x0")
        self.n = n = self.x0.size
        if n == 0:
            raise ValueError("x0 is empty; a problem needs at least one variable")
        self.bounds = _limits((None, None) if bounds is None else bounds, "bounds", n)

        if constraints is None:
            for name, value in {"jacobian": jacobian, "constraint_bounds": constraint_bounds}.items():
                if value is not None:
                    raise ValueError(f"{name} was given without constraints")
            self.constraint_bounds = (np.empty(0), np.empty(0))
        elif constraint_bounds is None:
            raise ValueError("constraints need constraint_bounds=(cl, cu); use (0, 0) for equations")
        else:
            rows = self._count_rows(constraints, constraint_bounds)
            self.constraint_bounds = _limits(constraint_bounds, "constraint_bounds", rows)
        self.m = m = self.constraint_bounds[0].size

        self.jacobian = _jacobian(jacobian, (m, n))
        self.hessian_preconditioner = _preconditioner(hessian_preconditioner, n)
        self.jacobian_sparsity = _pattern(jacobian_sparsity, "jacobian_sparsity", (m, n))
        self.hessian_sparsity = _pattern(hessian_sparsity, "hessian_sparsity", (n, n))
        self.complementarity = self._pairs(complementarity)
        self.y0 = None if y0 is None else as_finite_vector(y0, "y0", m)
        self.variable_names = _names(variable_names, "variable_names", n)
        self.constraint_names = _names(constraint_names, "constraint_names", m)

    @classmethod
    def from_cyipopt(
        cls, problem_obj: Any, x0: ArrayLike, lb: Any = None, ub: Any = None, cl: Any = None, cu: Any = None
    ) -> "Problem":
        """The problem of an object with cyipopt's methods. A bound of 1e19 or beyond is no bound."""
        from .interfaces.cyipopt.model import from_cyipopt

        return from_cyipopt(problem_obj, x0, lb, ub, cl, cu)

    @classmethod
    def from_casadi(
        cls,
        nlp: Any,
        x0: Any = None,
        *,
        lbx: Any = None,
        ubx: Any = None,
        lbg: Any = None,
        ubg: Any = None,
        p: Any = None,
        lam_g0: Any = None,
    ) -> "Problem":
        """The problem of the dictionary for CasADi's `nlpsol`, and the arguments of a call to it."""
        from .interfaces.casadi.problem import from_casadi

        return from_casadi(nlp, x0, lbx, ubx, lbg, ubg, p, lam_g0)

    @classmethod
    def from_jax(
        cls,
        objective: Callable[[Any], Any],
        x0: ArrayLike,
        *,
        bounds: Any = None,
        constraints: Callable[[Any], Any] | None = None,
        constraint_bounds: Any = None,
    ) -> "Problem":
        """The problem of functions that JAX can compile, with exact sparse derivatives in float64."""
        from .interfaces.jax.problem import from_jax

        return from_jax(objective, x0, bounds, constraints, constraint_bounds)

    def __repr__(self) -> str:
        equations = np.count_nonzero(np.equal(*self.constraint_bounds))
        return f"Problem(variables={self.n}, equations={equations}, inequalities={self.m - equations})"

    def _count_rows(self, constraints: Callable[[Vector], Any], limits: Any) -> int:
        for side in _sides(limits, "constraint_bounds"):
            if np.ndim(side):
                return int(np.size(side))
        with np.errstate(all="ignore"):  # Scalar bounds do not say, so ask the function.
            return as_vector(constraints(np.clip(self.x0, *self.bounds)), "constraints(x)").size

    def _pairs(self, value: ArrayLike | None) -> Indices:
        if value is None or np.size(value) == 0:
            return np.empty((0, 2), int)
        pairs = np.array(value)
        if pairs.dtype.kind not in "iu" or pairs.ndim != 2 or pairs.shape[1] != 2:
            raise TypeError("complementarity must be a sequence of (row, variable) pairs of integers")
        for indices, kind, size in zip(pairs.T, ("row", "variable"), (self.m, self.n), strict=True):
            if (bad := indices[(indices < 0) | (indices >= size)]).size:
                raise ValueError(f"complementarity names {kind} {bad[0]}, but there are {size} {kind}s")
        rows = pairs[:, 0]
        if (bad := np.flatnonzero(np.bincount(rows) > 1)).size:
            raise ValueError(f"complementarity names row {bad[0]} twice")
        cl, cu = self.constraint_bounds
        if (bad := rows[np.isfinite(cl[rows]) | np.isfinite(cu[rows])]).size:
            raise ValueError(f"complementarity row {bad[0]} must have infinite constraint_bounds")
        return pairs.astype(int)


def with_bounds(problem: Problem, bounds: Any, constraint_bounds: Any) -> Problem:
    """The same problem within other limits; None keeps its own."""
    if bounds is None and constraint_bounds is None:
        return problem
    changed = copy(problem)
    if bounds is not None:
        changed.bounds = _limits(bounds, "bounds", problem.n)
    if constraint_bounds is not None:
        changed.constraint_bounds = _limits(constraint_bounds, "constraint_bounds", problem.m)
        if problem.complementarity.size:
            changed.complementarity = changed._pairs(problem.complementarity)
    return changed


def _sides(limits: Any, name: str) -> tuple[Any, Any]:
    if hasattr(limits, "lb") and hasattr(limits, "ub"):
        return np.squeeze(limits.lb), np.squeeze(limits.ub)
    try:
        lower, upper = limits
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (lower, upper) of arrays or scalars, not a pair for each"
        ) from None
    return lower, upper


def _limits(limits: Any, name: str, size: int) -> tuple[Vector, Vector]:
    given = _sides(limits, name)
    labels = f"the lower side of {name}", f"the upper side of {name}"
    lower, upper = _side(given[0], labels[0], -np.inf, size), _side(given[1], labels[1], np.inf, size)
    if np.count_nonzero((lower <= upper) & (lower < np.inf) & (upper > -np.inf)) == size:
        return lower, upper
    for side, label, impossible in zip((lower, upper), labels, (np.inf, -np.inf), strict=True):
        if (bad := np.flatnonzero(np.isnan(side) | (side == impossible))).size:
            raise ValueError(f"{label} is {side[bad[0]]} at index {bad[0]}")
    i = np.argmax(lower > upper)
    raise ValueError(f"{name} are crossed at index {i}: lower {lower[i]} > upper {upper[i]}")


def _side(value: Any, label: str, absent: float, size: int) -> Vector:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        value = np.array(value, dtype=object)
        value = np.where(np.equal(value, np.array(None)), absent, value)
    return as_vector(value, label, size) if value.ndim else np.full(size, as_floats(value, label))


def _matrix(value: Any, name: str, shape: tuple[int, int]) -> Any:
    matrix = value if is_sparse(value) else np.atleast_2d(as_floats(value, name))
    if matrix.shape != shape:
        raise ValueError(f"{name} has shape {matrix.shape}, expected {shape}")
    return sp.csr_array(matrix, dtype=float, copy=True)


def _jacobian(value: Any, shape: tuple[int, int]) -> Any:
    if is_operator(value) and value.shape != shape:
        raise ValueError(f"jacobian has shape {value.shape}, expected {shape}")
    return value if value is None or callable(value) else _matrix(value, "jacobian", shape)


def _preconditioner(value: Any, n: int) -> Any:
    if is_operator(value):
        raise TypeError("hessian_preconditioner must be a sparse matrix, not a LinearOperator")
    return value if value is None or callable(value) else _matrix(value, "hessian_preconditioner", (n, n))


def _pattern(value: Any, name: str, shape: tuple[int, int]) -> Any:
    """Ones at the stored entries: a stored zero may be a derivative that vanishes only here."""
    if value is None:
        return None
    pattern = _matrix(value, name, shape)
    pattern.sum_duplicates()
    pattern.data[:] = 1
    return pattern


def _names(names: Sequence[str] | None, name: str, size: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if not hasattr(names, "__len__"):
        raise TypeError(f"{name} must be a sequence of names, not {type(names).__name__}")
    if len(names) != size:
        raise ValueError(f"{name} has {len(names)} entries, expected {size}")
    return tuple(map(str, names))
