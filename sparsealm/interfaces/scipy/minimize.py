"""`minimize`: the arguments and the result of `scipy.optimize.minimize`."""

import warnings
from collections import Counter
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields
from typing import Any

import numpy as np
import scipy  # Loads scipy.optimize on first use.
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...options import Options
from ...problem import Problem
from ...result import Result, Status
from ...solver import solve
from ...support.arrays import Vector, as_vector
from ..inspection import Inspector
from ..order import Order
from .constraints import Constraints, Function, as_matrix, with_args

# SciPy's methods agree on 0, 1 and 99; 2 and 3 are those of BFGS, and 4 that of SLSQP and trust-constr.
STATUS_CODES = {
    Status.OPTIMAL: 0,
    Status.ITERATION_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.STALLED: 2,
    Status.EVALUATION_ERROR: 3,
    Status.INFEASIBLE: 4,
    Status.UNBOUNDED: 5,
    Status.INTERRUPTED: 99,
}


def minimize(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> "scipy.optimize.OptimizeResult":
    """Stands in for `scipy.optimize.minimize`, or serves as its `method`.

    `method` only chooses the form of the callback. Options go in `options` or as keywords:
    `maxiter`, `disp`, and those of `solve`.
    """
    settings = _settings({"tol": tol, **(options or {}), **keywords})
    if not (callable(callback) or callback is None):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    problem, rows = state_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    inspector, has_bounds, reporter = Inspector(problem), bounds is not None, None
    if callback is not None:
        from .callback import Reporter  # It imports scipy.optimize, which is slow to load.

        reporter = Reporter(callback, inspector, rows, has_bounds, method)
    order = Order(problem)
    return _result(solve(problem, callback=reporter, **settings), inspector, order, rows, has_bounds)


def state_problem(
    fun: Function, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any
) -> tuple[Problem, Constraints]:
    for name, function in {"fun": fun, "hessp": hessp}.items():
        if not callable(function) and (function is not None or name == "fun"):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    objective, gradient = with_args(fun, args), with_args(jac, args)
    if jac is True:
        objective, gradient = value_and_slope(objective)

    free = Problem(objective, x0, bounds=_bounds(bounds, np.size(x0)))
    start = np.clip(free.x0, *free.bounds)
    with np.errstate(all="ignore"):
        rows = Constraints(constraints, start)
        if callable(hess) and rows.has_hessians:  # They are tried at the start, and so must follow these.
            objective, gradient = _called_at(objective, start), gradient and _called_at(gradient, start)
            if callable(rows.arguments().get("jacobian")):
                rows.jacobian(start)
        second = _second_derivatives(with_args(hess, args), with_args(hessp, args), rows, start)
        return Problem(
            objective, x0, gradient=gradient, bounds=free.bounds, **rows.arguments(), **second
        ), rows


def value_and_slope(function: Function) -> tuple[Function, Function]:
    """Two functions from one that returns both, which is called once at a point."""
    both = _remembering(function)
    return (lambda x: _pair(both(x))[0]), (lambda x: _pair(both(x))[1])


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in options.items() if value is not None}
    if "maxiter" in options:
        limit = options.pop("maxiter")
        options["max_iter"] = int(min(limit, 1e18)) if isinstance(limit, float) else limit
    if options.pop("disp", False):
        options["verbose"] = True
    known = {option.name for option in fields(Options)}
    for name in options.keys() - known:  # Such as another method's `ftol`: SciPy warns and goes on.
        try:
            Options.from_keywords({name: options.pop(name)})
        except TypeError as error:
            warnings.warn(f"Ignoring the {error}", scipy.optimize.OptimizeWarning, stacklevel=3)
    Options.from_keywords(options)
    return options


def _bounds(bounds: Any, size: int) -> Any:
    if bounds is None or isinstance(bounds, scipy.optimize.Bounds):
        return bounds
    pairs = np.array(bounds if isinstance(bounds, np.ndarray) else _listed(bounds), dtype=object)
    if pairs.size == 0:
        return None
    if pairs.shape[:2] not in ((size, 2), (1, 2)) or pairs.size != 2 * len(pairs):
        raise ValueError(f"bounds must be a Bounds, or a (min, max) pair for each of the {size} variables")
    return tuple(np.broadcast_to(pairs.reshape(-1, 2), (size, 2)).T)


def _listed(bounds: Any) -> list[Any]:
    try:
        return list(bounds)
    except TypeError:
        raise TypeError(f"bounds must be a Bounds or (min, max) pairs, not {bounds!r:.60}") from None


def _pair(value: Any) -> Any:
    if not isinstance(value, tuple | list) or len(value) < 2:
        raise TypeError("with jac=True, fun must return the value and the gradient")
    return value


def _remembering(function: Function) -> Function:
    """Calls `function` only when its arguments differ from the last ones."""
    last: list[Any] = []

    def remembered(*arguments: Vector) -> Any:
        if not (last and all(map(np.array_equal, arguments, last[0]))):
            last[:] = [argument.copy() for argument in arguments], function(*arguments)
        return last[1]

    return remembered


def _called_at(function: Function, start: Vector) -> Function:
    """Calls `function` now, and keeps its value for the solver's first call."""
    kept = [deepcopy(function(start.copy()))]
    return lambda x: kept.pop() if kept and np.array_equal(x, start) else function(x)


def _second_derivatives(
    hess: Function | None, hessp: Function | None, rows: Constraints, start: Vector
) -> dict[str, Any]:
    """The Hessian of the Lagrangian if each term is a matrix, and its products if each is at least known."""
    if not (hess or hessp) or not rows.has_hessians:
        return {}
    n = start.size

    def terms(x: Vector, y: Vector) -> list[Any]:
        if hess:
            return [as_matrix(hess(x.copy()), "hess(x)", (n, n)), *rows.hessians(x, y)]
        return rows.hessians(x, y)

    remembered = _remembering(terms)

    def product(x: Vector, y: Vector, v: Vector) -> Vector:
        products = [np.ravel(term @ v) for term in remembered(x, y)]
        if hessp and not hess:
            products.append(as_vector(hessp(x, v), "hessp(x, p)", n))
        return np.sum(products, axis=0)

    ones = np.ones(sum(block.lower.size for block in rows.blocks))
    if not hess or any(isinstance(term, LinearOperator) for term in terms(start, ones)):
        return {"hessp": product}
    return {"hessian": lambda x, y: _sum(terms(x, y))}


def _sum(terms: list[Any]) -> Any:
    """Keeps stored zeros, which SciPy's own sum would drop, so that the pattern lasts."""
    if len(terms) == 1:
        return terms[0]
    terms = [_lower_triangle(term) for term in terms]
    if not any(map(sp.issparse, terms)):
        return sum(terms[1:], terms[0])
    entries = [(term.data, term.row, term.col) for term in map(sp.coo_array, terms)]
    values, rows, cols = map(np.concatenate, zip(*entries, strict=True))
    return sp.coo_array((values, (rows, cols)), terms[0].shape)


def _lower_triangle(term: Any) -> Any:
    """Of a matrix that is whole or either triangle, so that terms of different forms can be added."""
    if not sp.issparse(term):
        return np.tril(term if np.tril(term, -1).any() else term.T)
    term = sp.coo_array(term)
    return sp.tril(term if term.data[term.row > term.col].any() else term.T)


def _result(
    result: Result, inspector: Inspector, order: Order, rows: Constraints, has_bounds: bool
) -> "scipy.optimize.OptimizeResult":
    gradient = np.full(result.x.size, np.nan)
    if np.isfinite(result.fun):
        with np.errstate(all="ignore"):
            gradient = inspector.at(result.x, result.fun).gradient
    calls = Counter(result.stats.evaluations) + Counter(inspector.stats.evaluations) + order.extra
    return scipy.optimize.OptimizeResult(
        x=result.x,
        fun=result.fun,
        jac=gradient,
        success=result.success,
        status=STATUS_CODES[result.status],
        message=result.message,
        nit=result.stats.iterations,
        nfev=calls.get("objective", 0),
        njev=calls.get("gradient", 0),
        nhev=calls.get("hessian", 0) + calls.get("hessp", 0),
        optimality=result.stationarity,
        constr_violation=result.violation,
        maxcv=result.violation,
        v=rows.split(result.y) + [result.z] * has_bounds,
        multipliers=-rows.as_dictionaries(equations_first=True).multipliers(result.y),  # SLSQP's f - m.c.
    )
