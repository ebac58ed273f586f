"""`argmin`: a solve as a JAX operation. It runs in a callback, and so does its derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...options import Options
from .callback import call_back, is_float
from .model import Model, Traced
from .problem import Function, checked_functions, jax, jnp


def argmin(
    objective: Callable[[Any, Any], Any],
    x0: Any,
    p: Any,
    constraints: Callable[[Any, Any], Any] | None = None,
    bounds: Any = None,
    constraint_bounds: Any = None,
    **options: Any,
) -> Any:
    """The local minimiser of objective(x, p), found from x0 and with its shape.

    It can be differentiated in reverse with respect to `p`, which is any pytree of arrays, and to both
    pairs of limits. As under `jax.jit`, the same functions, shapes and options compile once. The other
    arguments are those of `Problem`, and the options those of `solve`. A solve that fails raises an error.
    """
    if not callable(objective) or not (constraints is None or callable(constraints)):
        raise TypeError("objective and constraints must be functions of (x, p)")
    if (constraints is None) != (constraint_bounds is None):
        raise ValueError("constraints and constraint_bounds=(cl, cu) go together; use (0, 0) for equations")
    Options.from_keywords(options)
    limits = *_sides(bounds, "bounds"), *_sides(constraint_bounds, "constraint_bounds")
    return _argmin(objective, constraints, tuple(sorted(options.items())), jnp.asarray(x0, float), p, limits)


def _sides(limits: Any, name: str) -> list[Any]:
    """As arrays, with infinities for None."""
    if hasattr(limits, "lb"):
        limits = limits.lb, limits.ub
    if limits is not None and not (hasattr(limits, "__len__") and len(limits) == 2):
        raise ValueError(f"{name} must be a pair (lower, upper) of arrays or scalars, not a pair for each")

    def filled(side: Any, absent: float) -> Any:
        entries = jax.tree.map(lambda v: absent if v is None else v, side, is_leaf=lambda v: v is None)
        return jnp.asarray(entries, float)

    return list(map(filled, (None, None) if limits is None else limits, (-np.inf, np.inf)))


@partial(jax.jit, static_argnames=("objective", "constraints", "options"))
def _argmin(
    objective: Function, constraints: Function | None, options: Any, x0: Any, p: Any, limits: Any
) -> Any:
    data, tree = jax.tree.flatten(p)
    count, shape = len(data), x0.shape

    def flat(which: int, x: Any, *data: Any) -> Any:
        p = jax.tree.unflatten(tree, data[:count])
        rows = constraints and (lambda x: constraints(x.reshape(shape), p))
        return checked_functions(lambda x: objective(x.reshape(shape), p), rows)[which](x)

    f, c = (Traced(partial(flat, which), x0.ravel(), data) for which in range(2))
    model = Model(f, c, dict(options))

    def spread(side: Any, name: str, shape: tuple[int, ...]) -> Any:
        try:
            return jnp.broadcast_to(side, shape).ravel()
        except ValueError:
            raise ValueError(f"a side of {name} has shape {side.shape}, expected {shape}") from None

    limits = [spread(side, "bounds", x0.shape) for side in limits[:2]] + [
        spread(side.ravel(), "constraint_bounds", (c.size,)) for side in limits[2:]
    ]

    def forward(x0: Any, *inputs: Any) -> tuple[Any, Any]:
        shapes = [jax.ShapeDtypeStruct((size,), x0.dtype) for size in (x0.size, c.size)]
        x, y = call_back(model.solve, shapes, x0, *inputs)
        return x, (x0, x, y, inputs)

    def backward(saved: Any, weights: Any) -> tuple[Any, ...]:
        *point, inputs = saved
        found = iter(call_back(model.pull_back, list(filter(is_float, inputs)), weights, *point, *inputs))
        return None, *(next(found) if is_float(each) else None for each in inputs)

    solved = jax.custom_vjp(lambda *arguments: forward(*arguments)[0])
    solved.defvjp(forward, backward)
    return solved(x0.ravel(), *limits, *data).reshape(x0.shape)
