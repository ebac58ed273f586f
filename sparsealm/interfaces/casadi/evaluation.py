"""Calls of CasADi's functions through buffers, which spare the conversions of a plain call."""

import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...linalg.sparse import Pattern
from ...support.arrays import Vector


class Outputs(NamedTuple):
    """A model's functions of x, or of x and y, by their names in a `Problem`. Each gives a new flat array."""

    functions: dict[str, Callable[..., Vector]]
    patterns: dict[str, Pattern]  # Of the Jacobian, and of the Hessian's lower triangle.
    latest_rows: Callable[[Vector], Vector]  # Costs nothing at the point where a solve has just ended.


class Evaluator(threading.local):
    """A function of x, p and perhaps y, bound once to arrays of its own in each thread.

    One evaluation at a point serves each output once, so outputs that are wanted together share the work.
    """

    def __init__(self, function: Any, parameters: Vector) -> None:
        self.function, self._parameters = function, parameters
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._inputs[1] = parameters
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._evaluate = _bound(function, self._inputs, self._outputs)
        self._point: bytes | None = None
        self._served = set[int]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.function, self._parameters)

    def output(self, index: int, x: Vector, y: Vector | None = None) -> Vector:
        self._inputs[0][:] = x
        point = self._inputs[0].tobytes() + self._parameters.tobytes()
        if y is not None:
            self._inputs[2][:] = y
        if y is not None or index in self._served or point != self._point:
            self._run(point)
        self._served.add(index)
        return self._outputs[index].copy()

    def latest(self, index: int, x: Vector) -> Vector:
        """As `output`, for a caller who knows that no data have changed since the last evaluation."""
        self._served.discard(index)
        return self.output(index, x)

    def _run(self, point: bytes) -> None:
        self._point = None
        self._served.clear()
        self._evaluate()
        self._point = point


def transposed_pattern(sparsity: Any) -> Pattern:
    """CasADi's columns become the rows."""
    indptr, cols = (np.array(part, np.int32) for part in (sparsity.colind(), sparsity.row()))
    return Pattern.compressed(indptr, cols, sparsity.shape[::-1])


def _bound(function: Any, inputs: list[Vector], outputs: list[Vector]) -> Callable[[], None]:
    """CasADi's own evaluation. Its buffer holds bare pointers, so the arrays must outlive it."""
    buffer, run = function.buffer()
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    for i, array in enumerate(outputs):
        buffer.set_res(i, array.data)

    def evaluate() -> None:
        try:
            run()
        except RuntimeError as error:
            reraise(error)
        if buffer.ret():
            for array in outputs:
                array.fill(np.nan)

    return evaluate


def reraise(error: RuntimeError) -> NoReturn:
    """CasADi reports everything as a RuntimeError; only its text tells whose fault it is."""
    text = str(error)
    if text.endswith("KeyboardInterrupt"):
        raise KeyboardInterrupt from None
    if "callback_internal.cpp" not in text:
        raise FloatingPointError("a CasADi function, such as an integrator, failed at this point") from error
    # CasADi has had Python print the Callback's exception, which leaves it here.
    own = getattr(sys, "last_value", None)
    if isinstance(own, Exception) and text.rstrip().endswith(f": {own}".rstrip()):
        raise own from None
    raise error
