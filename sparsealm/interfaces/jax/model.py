"""The problems that functions of (x, p) state, for all values of p: what runs in `argmin`'s callbacks."""

from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...parametric import Sensitivity, sensitivity_at
from ...problem import Problem
from ...solver import solve
from ...support.arrays import Vector
from .callback import is_float
from .problem import Function, compiled_parts, jax


class Traced:
    """A function of (x, *data), traced once in double precision.

    It may close over values that an outer `jit` or `grad` traces. Those are appended to `data`, since a
    callback can only be handed them.
    """

    def __init__(self, function: Function, x: Any, data: list[Any]) -> None:
        with jax.enable_x64(True):
            doubles = [jax.ShapeDtypeStruct(a.shape, float if is_float(a) else a.dtype) for a in (x, *data)]
            trace = jax.make_jaxpr(function)(*doubles)
        self._jaxpr, self._count, self.size = trace.jaxpr, len(data), trace.out_avals[0].size
        self._constants = [None if isinstance(each, jax.core.Tracer) else each for each in trace.consts]
        data += [each for each in trace.consts if isinstance(each, jax.core.Tracer)]

    def __call__(self, x: Any, *data: Any) -> Any:
        captured = iter(data[self._count :])
        constants = [
            next(captured).astype(variable.aval.dtype) if value is None else value
            for variable, value in zip(self._jaxpr.constvars, self._constants, strict=True)
        ]
        return jax.core.eval_jaxpr(self._jaxpr, constants, x, *data[: self._count])[0]


class Model:
    """The `inputs` of a call are the four sides of the limits, and then values for `data`."""

    def __init__(self, f: Traced, c: Traced, options: dict[str, Any]) -> None:
        self._f, self._c, self._options = f, c, options
        self._parts: dict[str, Any] | None = None
        self._weigh = jax.jit(partial(_data_weights, f, c))
        # The rows of a Jacobian share their factors. A call takes these out, so no two threads use them.
        self._last: deque[tuple[tuple[Vector, ...], Sensitivity]] = deque(maxlen=1)

    def solve(self, x0: Vector, *inputs: Vector) -> list[Vector]:
        result = solve(self._problem(x0, *inputs), **self._options)
        if not result.success:
            raise RuntimeError(f"argmin ended as {result.status}: {result.message}")
        return [result.x, result.y]

    def pull_back(self, weights: Vector, x0: Vector, x: Vector, y: Vector, *inputs: Vector) -> list[Any]:
        """The gradient of weights.x in each input that is a float."""
        key, found = (x, y, *inputs), None
        with suppress(IndexError):
            known, factors = self._last.pop()
            found = factors if all(map(np.array_equal, known, key)) else None
        found = found or sensitivity_at(self._problem(x0, *inputs), x, y)
        pulled = found.reverse(weights)
        self._last.append((key, found))
        on_data = self._weigh(found.x, found.y, pulled.gradient, pulled.constraints, *inputs[4:])
        return [*pulled.bounds, *pulled.constraint_bounds, *on_data]

    def _problem(self, x0: Vector, lb: Vector, ub: Vector, cl: Vector, cu: Vector, *data: Vector) -> Problem:
        rows = {"constraint_bounds": (cl, cu)} if cl.size else {}
        statement: dict[str, Any] = {"x0": x0, "bounds": (lb, ub), **rows}
        if self._parts is None:  # Only now are there numbers, by which a Hessian is judged too full.
            outline = Problem(self._f, constraints=self._c if rows else None, **statement)
            self._parts = compiled_parts(self._f, self._c, outline, data)
        arrays = jax.device_put(data)  # Once, and not at every call of a function.
        statement |= {name: partial(part, data=arrays) for name, part in self._parts.items()}
        return Problem(**statement)


def _data_weights(f: Traced, c: Traced, x: Any, y: Any, on_gradient: Any, on_rows: Any, *data: Any) -> Any:
    def weighted(x: Any, *data: Any) -> Any:
        slope = jax.grad(lambda x: f(x, *data) + y @ c(x, *data))(x)
        return on_gradient @ slope + on_rows @ c(x, *data)

    floats = [1 + k for k, each in enumerate(data) if is_float(each)]
    return jax.grad(weighted, floats)(x, *data) if floats else []
