"""Calls of CasADi's functions through buffers, which spare the conversions of a plain call."""

import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from ...support.arrays import Vector
from .tape import Tape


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
        self.tape: Tape | None = None
        self.forget()

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.function, self._parameters)

    def run_from(self, tape: Tape | None) -> None:
        """In this thread, if there is a tape."""
        if tape is not self.tape and tape:
            self.tape, self._evaluate = tape, tape.bound_to(self._inputs, self._outputs)

    def forget(self) -> None:
        self._point: bytes | None = None
        self._served = set[int]()

    def output(self, index: int, x: Vector, y: Vector | None = None) -> Vector:
        self._inputs[0][:] = x
        point = self._inputs[0].tobytes()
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


class Matrix:
    """An output as a SciPy matrix. Its columns become the rows, unless `by_columns`."""

    def __init__(self, evaluator: Evaluator, index: int, by_columns: bool = False) -> None:
        self._evaluator, self._index = evaluator, index
        matrix = as_pattern(evaluator.function.sparsity_out(index))
        self._template = matrix if by_columns else matrix.T

    def __call__(self, x: Vector, y: Vector | None = None) -> Any:
        # SciPy's constructor, and even `copy`, take longer than a small model does to evaluate.
        template, data = self._template, self._evaluator.output(self._index, x, y)
        matrix = object.__new__(type(template))
        vars(matrix).update(
            vars(template), data=data, indices=template.indices.copy(), indptr=template.indptr.copy()
        )
        return matrix


def as_pattern(sparsity: Any) -> Any:
    layout = (np.array(sparsity.row(), np.int32), np.array(sparsity.colind(), np.int32))
    return sp.csc_array((np.ones(sparsity.nnz()), *layout), sparsity.shape)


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
            _reraise(error)
        if buffer.ret():
            for array in outputs:
                array.fill(np.nan)

    return evaluate


def _reraise(error: RuntimeError) -> NoReturn:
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
