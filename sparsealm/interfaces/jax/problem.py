"""Functions written in JAX, as a `Problem`. asdex finds and colours the patterns of their derivatives.

A traced function takes x and then any `data`. Those are arguments, so new values compile nothing.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...problem import Problem
from ...support.arrays import Vector
from ...support.truth import truth_value_error

try:
    import asdex
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError(f"this needs JAX and asdex ({error}): pip install 'sparsealm[jax]'") from error

Function = Callable[..., Any]
Data = Sequence[Any]
NEAR = 0.1  # How far from the start a generic point lies.
AGREEMENT = 1e-4  # Between two ways to one product; an adaptive integrator takes other steps for each.
SAMPLED_COLUMNS = 15  # Each costs a product.
JUDGED_QUANTILE = 0.75  # A few full columns do no harm.
LARGEST_HESSIAN = 1e7  # In nonzeros. Beyond it, products cost less than the pattern.


def from_jax(
    objective: Function,
    x0: Any,
    bounds: Any,
    constraints: Function | None,
    constraint_bounds: Any,
) -> Problem:
    statement = {"bounds": bounds, "constraint_bounds": constraint_bounds}
    with jax.enable_x64(True):
        rows = partial(_blank_rows, constraints) if callable(constraints) else constraints
        checked = Problem(objective, x0, constraints=rows, **statement)
        x = checked.x0
        f, c = checked_functions(objective, constraints)
        jax.eval_shape(f, x)
        if (m := jax.eval_shape(c, x).size) != checked.m:
            raise ValueError(f"constraints(x) has {m} entries, but constraint_bounds has {checked.m}")
        parts = compiled_parts(f, c, checked)
    return Problem(x0=checked.x0, **statement, **parts)


def checked_functions(objective: Function, constraints: Function | None) -> tuple[Function, Function]:
    """A scalar and a flat vector of floats, or an error that says what else the user's functions return."""
    return partial(_scalar, objective), partial(_rows, constraints)


def _blank_rows(constraints: Function, x: Vector) -> Vector:
    """For counting them, which a trace does without compiling each operation."""
    return np.zeros(jax.eval_shape(partial(_rows, constraints), x).size)


def compiled_parts(f: Function, c: Function, problem: Problem, data: Data = ()) -> dict[str, Any]:
    """The functions and the best derivatives that JAX has, as keywords of a `Problem`. Each takes `data=`."""
    x, y, m = np.clip(problem.x0, *problem.bounds), np.ones(problem.m), problem.m
    parts: dict[str, Any] = {
        "objective": _Compiled(f),
        "gradient": _first_possible([partial(_gradient, f), partial(_all_forward, f)], x, *data),
    }
    modes = [
        mode
        for mode, product, v in (("fwd", _forward, x), ("rev", _reverse, y))
        if m and _first_possible([partial(product, c)], x, v, *data)
    ]
    if m:
        parts |= {"constraints": _Compiled(c), "jacobian": _without_pattern(c, modes, (m, problem.n))}
    gradient = partial(_lagrangian_gradient, f, c)
    parts["hessp"] = hessp = _first_possible([partial(_hessian_product, gradient)], x, y, x, *data)
    try:
        if modes:
            jacobian = _sparse_jacobian(c, modes, x, *data)
            if len(modes) == 1:
                _confirm(jacobian, c, modes[0], problem, data)
            parts["jacobian"] = jacobian
        if hessp and not _is_too_full(partial(hessp, data=data), problem):
            parts["hessian"] = _sparse_hessian(gradient, x, y, *data)
    except NotImplementedError as error:
        reason = str(error).splitlines()[0]
        warnings.warn(f"from_jax found no pattern and will use products: {reason}", stacklevel=4)
    return {name: part for name, part in parts.items() if part}


def _first_possible(derivatives: Iterable[Function], *arguments: Vector) -> "_Compiled | None":
    """`custom_vjp` and `odeint` have no forward mode, `while_loop` no reverse one, and a callback neither."""
    for derivative in map(_Compiled, derivatives):
        with suppress(TypeError, ValueError, NotImplementedError):  # The function itself has been traced.
            derivative.lower(*arguments)
            return derivative
    return None


def _without_pattern(c: Function, modes: list[str], shape: tuple[int, int]) -> Any:
    """The Jacobian by products if both kinds can be had; else whole, or by differences."""
    if len(modes) == 2:
        return _Operator(c, shape)
    return _Compiled(partial(_all_forward if "fwd" in modes else _all_reverse, c)) if modes else None


class _Compiled:
    """Runs a function compiled and in float64. The switch is local to the call and the thread."""

    def __init__(self, function: Function) -> None:
        self.function, self._compiled = function, jax.jit(function)

    def __call__(self, *arguments: Vector, data: Data = ()) -> Vector:
        with jax.enable_x64(True):
            return np.asarray(self._compiled(*(np.asarray(argument, float) for argument in arguments), *data))

    def lower(self, *arguments: Vector) -> None:
        """Raises what a call would, short of compiling. Tracing alone misses a missing forward mode."""
        self._compiled.lower(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Compiled, (self.function,)


class _Matrix:
    """A sparse matrix from a function for its values."""

    def __init__(self, values: Function, rows: Any, cols: Any, shape: tuple[int, int]) -> None:
        self.values, self.shape = _Compiled(values), shape
        self.places = (rows.astype(np.int32), cols.astype(np.int32))

    def __call__(self, *arguments: Vector, data: Data = ()) -> Any:
        return sp.coo_array((self.values(*arguments, data=data), self.places), self.shape, copy=True)


class _Operator:
    """The Jacobian by its products."""

    def __init__(self, c: Function, shape: tuple[int, int]) -> None:
        self.shape, self.products = shape, [_Compiled(partial(mode, c)) for mode in (_forward, _reverse)]

    def __call__(self, x: Vector, data: Data = ()) -> LinearOperator:
        matvec, rmatvec = (partial(product, np.array(x), data=data) for product in self.products)
        return LinearOperator(self.shape, matvec, rmatvec, dtype=float)


def _detected(function: Function, *arguments: Vector) -> Any:
    try:
        return asdex.jacobian_sparsity(function, *arguments)
    except (ValueError, IndexError, KeyError, AssertionError) as error:  # As on the nested loops of `odeint`.
        raise NotImplementedError(f"asdex failed with {error!r}") from error


def _confirm(jacobian: _Matrix, c: Function, mode: str, problem: Problem, data: Data) -> None:
    """asdex reads a pattern from the function, but a custom rule may have entries outside it."""
    x, y = _generic_point(problem)
    matrix, v = jacobian(x, data=data), y if mode == "rev" else np.resize(y, x.size)
    matrix, product = (matrix.T, _reverse) if mode == "rev" else (matrix, _forward)
    expected = _Compiled(partial(product, c))(x, v, data=data)
    if (np.abs(matrix @ v - expected) > AGREEMENT * np.abs(expected).max()).any():
        raise NotImplementedError("a custom derivative has entries that its function does not explain")


def _generic_point(problem: Problem) -> tuple[Vector, Vector]:
    """Variables near the start and multipliers, with no special zeros."""
    random, x = np.random.default_rng(0), np.clip(problem.x0, *problem.bounds)
    x = np.clip(x + random.uniform(-NEAR, NEAR, problem.n), *problem.bounds)
    return x, random.uniform(1, 2, problem.m)


def _sparse_jacobian(c: Function, modes: list[str], *arguments: Any) -> _Matrix:
    """Long rows by reverse mode and the rest by forward: one of each kind alone costs n colours."""
    found = _detected(c, *arguments)
    rows, cols, (m, n) = found.rows, found.cols, found.shape
    lengths = np.bincount(rows, minlength=m)
    longest_first = np.append(np.sort(lengths)[::-1], 0)
    colours = np.arange(m + 1) + longest_first  # At least, with this many rows taken in reverse.
    reverse = lengths[rows] > longest_first[colours.argmin()]
    if len(modes) == 1:
        reverse[:] = "rev" in modes
    elif np.bincount(cols, minlength=n).max() < colours.min():
        reverse[:] = True
    parts = [(rows[kept], cols[kept], {"mode": mode}) for kept, mode in ((reverse, "rev"), (~reverse, "fwd"))]
    order = np.argsort(~reverse, kind="stable")
    return _Matrix(partial(_jacobian_values, c, parts, (m, n)), rows[order], cols[order], (m, n))


def _sparse_hessian(gradient: Function, *arguments: Any) -> _Matrix:
    found = _detected(gradient, *arguments)
    pattern = sp.csr_array((np.ones(found.nnz), (found.rows, found.cols)), found.shape)
    rows, cols = (pattern + pattern.T).nonzero()
    lower = rows >= cols
    return _Matrix(partial(_hessian_values, gradient, rows, cols), rows[lower], cols[lower], found.shape)


def _is_too_full(hessp: Function, problem: Problem) -> bool:
    """Judges the Hessian by a few of its columns, at a point with no special zeros."""
    n = problem.n
    if n * n <= LARGEST_HESSIAN:
        return False
    x, y = _generic_point(problem)
    columns = (
        hessp(x, y, np.arange(n) == j) for j in np.random.default_rng(0).integers(n, size=SAMPLED_COLUMNS)
    )
    return bool(
        np.quantile([np.sum(np.abs(column) > 0) for column in columns], JUDGED_QUANTILE) * n > LARGEST_HESSIAN
    )


# What is traced. These are no closures, so that a problem can be pickled.


def _scalar(objective: Function, x: Any) -> Any:
    value = jnp.asarray(objective(jnp.asarray(x)))
    if value.dtype == bool:
        raise truth_value_error("objective(x)")
    if value.size != 1:
        raise ValueError(f"objective(x) must be a scalar, not of shape {value.shape}")
    return value.reshape(()).astype(float)


def _rows(constraints: Function | None, x: Any) -> Any:
    values = () if constraints is None else constraints(jnp.asarray(x))
    blocks = [jnp.ravel(block) for block in (values if isinstance(values, list | tuple) else [values])]
    for i, block in enumerate(blocks):
        if block.dtype == bool:
            raise truth_value_error(f"constraints(x)[{i}]")
    return jnp.concatenate(blocks, dtype=float) if blocks else jnp.zeros(0)


def _gradient(f: Function, x: Any, *data: Any) -> Any:
    return jax.grad(f)(x, *data)


def _forward(c: Function, x: Any, v: Any, *data: Any) -> Any:
    return jax.jvp(lambda x: c(x, *data), (x,), (v.ravel(),))[1]


def _reverse(c: Function, x: Any, y: Any, *data: Any) -> Any:
    return jax.vjp(lambda x: c(x, *data), x)[1](y.ravel())[0]


def _all_forward(function: Function, x: Any, *data: Any) -> Any:
    return jax.jacfwd(function)(x, *data)


def _all_reverse(function: Function, x: Any, *data: Any) -> Any:
    return jax.jacrev(function)(x, *data)


def _lagrangian_gradient(f: Function, c: Function, x: Any, y: Any, *data: Any) -> Any:
    return _gradient(f, x, *data) + _reverse(c, x, y, *data)


def _hessian_product(gradient: Function, x: Any, y: Any, v: Any, *data: Any) -> Any:
    return _forward(gradient, x, v, y, *data)


def _jacobian_values(function: Function, parts: list[Any], shape: tuple[int, int], x: Any, *data: Any) -> Any:
    """The entries of each of `parts` in turn: its rows, its columns, and how to colour them."""
    values = [jnp.zeros(0)]
    for rows, cols, settings in parts:
        if rows.size:
            pattern = asdex.SparsityPattern.from_coo(rows, cols, shape)
            with warnings.catch_warnings(action="ignore", category=asdex.DenseColoringWarning):
                colouring = asdex.jacobian_coloring_from_sparsity(pattern, **settings)
            part = partial(_only, np.bincount(rows, minlength=shape[0]) > 0, function, data)
            compressed = asdex.compressed_jacobian_from_coloring(part, colouring)(x)
            values.append(asdex.decompress_data(compressed, colouring))
    return jnp.concatenate(values)


def _only(rows: Any, function: Function, data: Data, x: Any) -> Any:
    """The rows of another part would add to those that share their colour."""
    return jnp.where(rows, function(x, *data), 0)


def _hessian_values(gradient: Function, rows: Any, cols: Any, x: Any, y: Any, *data: Any) -> Any:
    whole = [(rows, cols, {"symmetric": True})]
    return _jacobian_values(gradient, whole, (x.size, x.size), x, y, *data)[rows >= cols]
