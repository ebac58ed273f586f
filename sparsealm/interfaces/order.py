"""Calls a model's functions in the order that other solvers keep: values first, then their derivatives.

Models rely on that. CVXPY's derivatives ignore x, and hold at the point of the last values.
"""

from collections import Counter
from functools import partial
from typing import Any

from ..problem import Problem
from ..support.arrays import Vector

_VALUES, _SLOPES = ("objective", "constraints"), ("gradient", "jacobian")
_FOLLOWS = (
    dict.fromkeys(_VALUES, ())
    | dict.fromkeys(_SLOPES, _VALUES)
    | dict.fromkeys(("hessian", "hessp"), _VALUES + _SLOPES)
)


class Order:
    """Takes the place of a problem's functions. `extra` counts the calls made for the order's sake."""

    def __init__(self, problem: Problem) -> None:
        given = {name: getattr(problem, name) for name in _FOLLOWS}
        self.functions = {name: function for name, function in given.items() if callable(function)}
        self.extra = Counter[str]()
        self._point, self._called = b"", set[str]()
        for name in self.functions:
            setattr(problem, name, partial(self._call, name))

    def _call(self, name: str, x: Vector, *others: Vector) -> Any:
        if (point := x.tobytes()) != self._point:
            self._point, self._called = point, set()
        for earlier in _FOLLOWS[name]:
            if earlier not in self._called and earlier in self.functions:
                self.extra[earlier] += 1
                self._call(earlier, x.copy())
        value = self.functions[name](x, *others)
        self._called.add(name)
        return value
