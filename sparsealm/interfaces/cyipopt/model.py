"""A model class written for cyipopt, as a `Problem`. cyipopt itself is not needed."""

import sys
from collections.abc import Callable, Iterable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...problem import Problem
from ...support.arrays import Indices, Vector, as_floats
from ..ipopt.options import Translation
from ..order import Order
from .exceptions import CyIpoptEvaluationError


def from_cyipopt(model: Any, x0: Any, lb: Any, ub: Any, cl: Any, cu: Any) -> Problem:
    problem = state_model(model, x0, (lb, ub), (cl, cu), Translation())
    Order(problem)
    return problem


def state_model(model: Any, x0: Any, bounds: Any, row_bounds: Any, options: Translation) -> Problem:
    """Without the derivatives that the options withhold; their structures still count."""

    unused = options.withheld | ({"hessianstructure"} if options.withhold_hessian else set())

    def method(name: str) -> Any:
        return None if name in unused else getattr(model, name, None)

    if not callable(method("objective")):
        raise TypeError(f"problem_obj must have a method `objective`, and {type(model).__name__} has none")
    bounds = _limits(bounds, ("lb", "ub"), options)
    free = Problem(model.objective, x0, bounds=bounds)
    n, start = free.n, np.clip(free.x0, *free.bounds)

    given = [side for side in row_bounds if side is not None]
    if vectors := [side for side in given if np.ndim(side)]:
        m = np.size(vectors[0])
    else:
        values = method("constraints") and model.constraints(start)
        m = 0 if values is None else np.size(values)
    if m and not given:
        raise ValueError("problem_obj has constraints, so it needs cl or cu")
    if (m or np.size(given)) and not method("constraints"):
        raise TypeError("cl or cu was given, but problem_obj has no method `constraints`")

    parts: dict[str, Any] = {}
    if method("gradient"):
        parts["gradient"] = partial(_values, model.gradient, "gradient", n)
    if m:
        parts["constraints"] = partial(_values, model.constraints, "constraints", m)
        parts["constraint_bounds"] = _limits(row_bounds, ("cl", "cu"), options)
    for name, shape in {"jacobian": (m, n), "hessian": (n, n)}.items():
        if shape[0] and method(name):
            parts[name] = _Matrix(model, name, shape)
        elif shape[0] and method(f"{name}structure"):
            parts[f"{name}_sparsity"] = _Matrix(model, name, shape).pattern
    return Problem(partial(_values, model.objective, "objective", 1), x0, bounds=bounds, **parts)


def reread_structures(functions: Iterable[Any]) -> None:
    """cyipopt asks for them at each solve, so they may change between two."""
    for matrix in functions:
        if isinstance(matrix, _Matrix) and not matrix.is_dense:
            matrix.read_structure()


class _Matrix:
    """Puts the flat values of `model.jacobian` or `model.hessian` in their places."""

    def __init__(self, model: Any, name: str, shape: tuple[int, int]) -> None:
        self.model, self.name, self.shape = model, name, shape
        self.read_structure()

    def read_structure(self) -> None:
        name, shape = self.name, self.shape
        structure = getattr(self.model, f"{name}structure", None)
        self.is_dense = structure is None
        if structure is not None:
            rows, cols = _indices(structure(), f"{name}structure()", shape)
        elif name == "hessian":
            rows, cols = np.tril_indices(shape[0])
        else:
            rows, cols = np.indices(shape).reshape(2, -1)
        if name == "hessian":  # IPOPT takes (i, j) and (j, i) for the same entry, and adds them.
            rows, cols = np.maximum(rows, cols), np.minimum(rows, cols)
        self.pattern = sp.coo_array(
            (np.ones(rows.size), (rows.astype(np.int32), cols.astype(np.int32))), shape
        )

    def __call__(self, x: Vector, y: Vector | None = None) -> Any:
        arguments = (x,) if y is None else (x, y, 1.0)
        values = _values(getattr(self.model, self.name), self.name, self.pattern.data.size, *arguments)
        matrix = copy(self.pattern)  # SciPy's constructor checks for longer than a small model evaluates.
        matrix.data = as_floats(values, f"problem_obj.{self.name}").ravel()
        if self.is_dense:
            matrix.eliminate_zeros()
        return matrix


def _values(method: Callable[..., Any], name: str, size: int, *arguments: Any) -> Any:
    """What a method returns, flat but unconverted; NaN if it declares that it cannot be evaluated here."""
    try:
        values = method(*arguments)
    except (
        CyIpoptEvaluationError,
        getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", CyIpoptEvaluationError),
    ):
        return np.full(size, np.nan)
    array = values if isinstance(values, np.ndarray) else as_floats(values, f"problem_obj.{name}")
    if array.size != size:
        raise ValueError(f"problem_obj.{name} returned {array.size} values, expected {size}")
    return np.ravel(values) if array.ndim > 1 else values


def _indices(structure: Any, name: str, shape: tuple[int, int]) -> tuple[Indices, Indices]:
    """As in cyipopt only the first two items count, so what `scipy.sparse.find` returns will do."""
    try:
        items = structure if hasattr(structure, "__getitem__") else tuple(structure)
        rows, cols = (np.ravel(items[side]).astype(int) for side in (0, 1))
    except (TypeError, ValueError, LookupError):
        raise TypeError(f"problem_obj.{name} must return (rows, columns), not {structure!r:.60}") from None
    if rows.size != cols.size:
        raise ValueError(f"problem_obj.{name} has {rows.size} rows but {cols.size} columns")
    if (bad := np.flatnonzero((rows < 0) | (rows >= shape[0]) | (cols < 0) | (cols >= shape[1]))).size:
        entry = f"({rows[bad[0]]}, {cols[bad[0]]})"
        raise ValueError(f"problem_obj.{name} names the entry {entry}, outside a matrix of shape {shape}")
    return rows, cols


def _limits(sides: Any, names: tuple[str, str], options: Translation) -> tuple[Vector, Vector]:
    def side(value: Any, name: str, absent: float) -> Vector:
        entries = np.array(value, dtype=object)
        array = as_floats(np.where(np.equal(entries, np.array(None)), absent, entries), name)
        return array.ravel() if array.ndim else array

    lower, upper = map(side, sides, names, (-np.inf, np.inf))
    if lower.ndim and upper.ndim and lower.size != upper.size:
        raise ValueError(f"{names[0]} has {lower.size} entries, but {names[1]} has {upper.size}")
    return options.bounds(lower, upper)
