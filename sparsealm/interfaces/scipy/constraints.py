"""SciPy's three kinds of constraint, stacked into the rows of one `Problem`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # Loads scipy.optimize on first use.
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...model.failures import refuse_truth_values
from ...support.arrays import Indices, Mask, Vector, as_floats, as_vector

Function = Callable[..., Any]


@dataclass
class Block:
    """The rows of one constraint. `jac` and `hess` are None where they are left to differences."""

    name: str
    fun: Function
    lower: Vector
    upper: Vector
    jac: Any = None  # A function, or the matrix of a linear constraint.
    hess: Function | None = None
    sparsity: Any = None

    @property
    def is_linear(self) -> bool:
        return sp.issparse(self.jac)


class Sides(NamedTuple):
    """Rows as SciPy's dictionaries state them: signs * (c[rows] - limits) is zero, or at least zero."""

    rows: Indices
    signs: Vector
    limits: Vector
    is_equation: Mask

    def values(self, c: Vector) -> Vector:
        return self.signs * (c[self.rows] - self.limits)

    def multipliers(self, y: Vector, maximize: bool = False) -> Vector:
        """Of a row with two sides, the multiplier belongs to the one that it pushes against."""
        signed = self.signs * y[self.rows]
        return np.where(self.is_equation | ((signed > 0) == maximize), signed, 0.0)


class Constraints:
    def __init__(self, given: Any, start: Vector) -> None:
        given = listed(given)
        self.n = start.size
        self.blocks = [_block(item, f"constraints[{i}]", start) for i, item in enumerate(given)]
        self.calls = {"nfev": 1, "njev": 0, "nhev": 0}  # Of each block; one call has found its size.
        # As far as is known: a Jacobian that turns out sparse changes this.
        self.are_dense = bool(given) and not any(
            sp.issparse(getattr(item, "A", None))
            or getattr(item, "finite_diff_jac_sparsity", None) is not None
            for item in given
        )
        self._ends = np.cumsum([block.lower.size for block in self.blocks], dtype=int)

    def arguments(self) -> dict[str, Any]:
        """The rows as `Problem` takes them."""
        blocks = self.blocks
        if not blocks:
            return {}
        sides = ([block.lower for block in blocks], [block.upper for block in blocks])
        rows: dict[str, Any] = {"constraint_bounds": tuple(map(np.concatenate, sides))}
        if all(block.is_linear for block in blocks):
            rows["jacobian"] = sp.vstack([block.jac for block in blocks])
        elif all(block.jac is not None for block in blocks):
            rows["jacobian"] = self.jacobian
        elif all(block.sparsity is not None for block in blocks):
            rows["jacobian_sparsity"] = sp.vstack([sp.csr_array(block.sparsity) for block in blocks])
        return rows | {"constraints": self.values}

    def split(self, y: Any) -> list[Any]:
        return np.split(y, self._ends)[:-1]

    def as_dictionaries(self, equations_first: bool = False) -> Sides:
        """In SciPy's order: a block's lower sides, then its upper ones; last of all if it has equations."""
        first: list[Any] = [(np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, bool))]
        last: list[Any] = []
        for block, end in zip(self.blocks, self._ends, strict=True):
            is_equation = block.lower == block.upper
            for sign, limits, equations in (
                (1.0, block.lower, True),
                (1.0, block.lower, False),
                (-1.0, block.upper, False),
            ):
                kept = np.flatnonzero(np.isfinite(limits) & (is_equation == equations))
                side = kept + end - limits.size, np.full(kept.size, sign), limits[kept], is_equation[kept]
                (last if is_equation.any() and not equations else first).append(side)
        columns = [np.concatenate(column) for column in zip(*first, *last, strict=True)]
        order = np.argsort(~columns[-1], kind="stable") if equations_first else slice(None)
        return Sides(*(column[order] for column in columns))

    def values(self, x: Vector) -> Vector:
        self.calls["nfev"] += 1
        return np.concatenate(
            [
                as_vector(block.fun(x.copy()), f"{block.name}.fun(x)", block.lower.size)
                for block in self.blocks
            ]
        )

    def jacobian(self, x: Vector) -> Any:
        self.calls["njev"] += 1
        parts = [
            block.jac
            if block.is_linear
            else as_matrix(block.jac(x.copy()), f"{block.name}.jac(x)", (block.lower.size, self.n))
            for block in self.blocks
        ]
        self.are_dense &= all(
            block.is_linear or isinstance(part, np.ndarray)
            for block, part in zip(self.blocks, parts, strict=True)
        )
        if len(parts) == 1:
            return parts[0]
        if any(isinstance(part, LinearOperator) for part in parts):
            parts = [aslinearoperator(part) for part in parts]
            return LinearOperator(
                (self._ends[-1], self.n),
                lambda v: np.concatenate([part.matvec(v) for part in parts]),
                lambda y: sum(part.rmatvec(rows) for part, rows in zip(parts, self.split(y), strict=True)),
                dtype=float,
            )
        if any(map(sp.issparse, parts)):
            return sp.vstack([sp.csr_array(part) for part in parts])
        return np.vstack(parts)

    @property
    def has_hessians(self) -> bool:
        return all(block.is_linear or block.hess for block in self.blocks)

    def hessians(self, x: Vector, y: Vector) -> list[Any]:
        self.calls["nhev"] += 1
        return [
            as_matrix(block.hess(x.copy(), rows.copy()), f"{block.name}.hess(x, v)", (self.n, self.n))
            for block, rows in zip(self.blocks, self.split(y), strict=True)
            if block.hess
        ]


def listed(given: Any) -> list[Any]:
    if isinstance(given, Mapping | scipy.optimize.LinearConstraint | scipy.optimize.NonlinearConstraint):
        return [given]
    try:
        return list(() if given is None else given)
    except TypeError:
        raise TypeError(f"constraints must be a constraint or a list of them, not {given!r:.60}") from None


def as_matrix(value: Any, name: str, shape: tuple[int, int]) -> Any:
    """An operator as it is, or a copy of a matrix: the next function may write to the same buffer."""
    if sp.issparse(value):
        value = value.copy()
    elif not isinstance(value, LinearOperator):
        value = as_floats(value, name)
    if value.ndim < 2 and 1 in shape and np.prod(value.shape) == shape[0] * shape[1]:
        value = value.reshape(shape)
    if value.shape != shape:
        raise ValueError(f"{name} has shape {value.shape}, expected {shape}")
    return value


def with_args(function: Any, args: Sequence[Any]) -> Any:
    """None for what asks for an approximation, such as "2-point" or `BFGS()`."""
    return (lambda *first: function(*first, *args)) if callable(function) else None


def _block(given: Any, name: str, start: Vector) -> Block:
    if isinstance(given, scipy.optimize.LinearConstraint):
        matrix = sp.csr_array(given.A, dtype=float)
        if matrix.shape[1] != start.size:
            raise ValueError(f"{name}.A has {matrix.shape[1]} columns, expected {start.size}")
        return Block(name, matrix.dot, *_limits(given, name, matrix.shape[0]), matrix, sparsity=matrix)
    if isinstance(given, Mapping):
        given = _from_dictionary(given, name)
    if not isinstance(given, scipy.optimize.NonlinearConstraint):
        kinds = "a LinearConstraint, a NonlinearConstraint or a dictionary"
        raise TypeError(f"{name} must be {kinds}, not {type(given).__name__}")
    if not callable(given.fun):
        raise TypeError(f"{name} needs a function as 'fun'")
    value = given.fun(start.copy())
    refuse_truth_values(value, f"{name}.fun(x)")
    size = as_vector(value, f"{name}.fun(x)").size
    jac, hess = with_args(given.jac, ()), with_args(given.hess, ())
    return Block(name, given.fun, *_limits(given, name, size), jac, hess, given.finite_diff_jac_sparsity)


def _from_dictionary(given: Mapping[str, Any], name: str) -> Any:
    if (kind := str(given.get("type")).lower()) not in ("eq", "ineq"):
        raise ValueError(f"{name} must have the type 'eq' or 'ineq', not {given.get('type')!r}")
    fun, jac = (with_args(given.get(key), given.get("args", ())) for key in ("fun", "jac"))
    return scipy.optimize.NonlinearConstraint(fun, 0, 0 if kind == "eq" else np.inf, jac)


def _limits(given: Any, name: str, size: int) -> tuple[Vector, Vector]:
    def side(label: str) -> Vector:
        value = as_vector(getattr(given, label), f"{name}.{label}")
        return np.full(size, value[0]) if value.size == 1 else as_vector(value, f"{name}.{label}", size)

    return side("lb"), side("ub")
