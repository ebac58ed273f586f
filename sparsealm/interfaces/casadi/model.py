"""A CasADi model with the derivatives that CasADi can build for it."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...support.arrays import Vector
from .evaluation import Evaluator, Matrix, as_pattern
from .layout import Layout
from .library import ca
from .statement import Statement
from .tape import Tape, record

LONGEST_TAPE = 1e6  # Operations. Recording takes a few microseconds for each.


class Model:
    """Builds each function once; the values of the parameters may change.

    Args:
        settings: Options for each `casadi.Function`, such as `jit`.
        given: The user's own `grad_f`, `jac_g` or `hess_lag`, in the form that `nlpsol` takes.
        sign: -1 to maximise.
    """

    def __init__(
        self,
        statement: Statement,
        settings: Mapping[str, Any] | None = None,
        given: Mapping[str, Any] | None = None,
        sign: float = 1.0,
    ) -> None:
        self.x, self.p, self.g = (Layout(part.sparsity()) for part in (statement.x, statement.p, statement.g))
        self.f = Layout(statement.f.sparsity())
        self._settings, self._given, self._sign = dict(settings or {}), given or {}, sign
        self._x, self._p, f, g = statement.with_dense_variables()
        self._f, self._g, self._y = sign * f, ca.vec(g), type(g).sym("y", self.g.size)
        self._lagrangian = self._f + ca.dot(self._y, self._g)
        self._parameters = np.zeros(self.p.size)
        self._tapes: list[Tape | None] = []
        self._evaluators: list[Evaluator] = []
        self._values = self._evaluator("values", [self._f, self._g])

    def set_parameters(self, p: Any) -> None:
        self._parameters[:] = self.p.read(p, "p")
        for evaluator in self._evaluators:
            evaluator.forget()

    def speed_up(self) -> None:
        """Records the functions, once, and has this thread evaluate them from their tapes."""
        if self._settings.get("jit"):
            return
        self._tapes = self._tapes or [record(each.function, LONGEST_TAPE) for each in self._evaluators]
        for evaluator, tape in zip(self._evaluators, self._tapes, strict=True):
            evaluator.run_from(tape)

    def functions(self, withheld: Collection[str] = (), hessian_by_columns: bool = False) -> dict[str, Any]:
        """The keywords of a `Problem`. A derivative that is `withheld` or that a Callback lacks is left out.

        The Hessian is CasADi's upper triangle `by_columns`, and else the lower one, which is read fastest.
        """
        parts: dict[str, Any] = {"objective": partial(self._values.output, 0)}
        if self.g.size:
            parts["constraints"] = partial(self._values.output, 1)
        gradient = None if "gradient" in withheld else _if_possible(self._gradient)
        jacobian = (
            _if_possible(self._transposed_jacobian) if self.g.size and "jacobian" not in withheld else None
        )
        if built := [slope for slope in (gradient, jacobian) if slope is not None]:
            slopes = self._evaluator("slopes", built)
        if gradient is not None:
            parts["gradient"] = partial(slopes.output, 0)
        if jacobian is not None:
            parts["jacobian"] = Matrix(slopes, len(built) - 1)
        elif self.g.size:
            parts["jacobian_sparsity"] = as_pattern(self._values.function.jac_sparsity(1, 0))
        if "hessian" not in withheld and (hessian := _if_possible(self._hessian)) is not None:
            parts["hessian"] = Matrix(self._evaluator("hessian", [hessian], self._y), 0, hessian_by_columns)
        return parts

    def objective(self, x: Vector) -> float:
        return float(self._values.latest(0, x)[0])

    def rows(self, x: Vector) -> Vector:
        """g(x), which costs nothing at the point where a solve has just ended."""
        return self._values.latest(1, x)

    def parameter_slope(self) -> Callable[[Vector, Vector], Vector] | None:
        """(x, y) -> the gradient of the Lagrangian in p, if there is one."""
        slope = _if_possible(lambda: ca.gradient(self._lagrangian, self._p)) if self.p.size else None
        if slope is None:
            return None
        return partial(
            self._evaluator("parameter_slope", [ca.project(slope, self.p.sparsity)], self._y).output, 0
        )

    def _gradient(self) -> Any:
        if given := self._given.get("grad_f"):
            return ca.densify(self._sign * given.call([self._x, self._p])[-1])
        return ca.densify(ca.gradient(self._f, self._x))

    def _transposed_jacobian(self) -> Any:
        if given := self._given.get("jac_g"):
            return given.call([self._x, self._p])[-1].T
        return ca.jacobian(self._g, self._x).T

    def _hessian(self) -> Any:
        if given := self._given.get("hess_lag"):
            return ca.triu(given(self._x, self._p, self._sign, self._y))
        return ca.triu(ca.hessian(self._lagrangian, self._x)[0])

    def _evaluator(self, name: str, outputs: list[Any], *multipliers: Any) -> Evaluator:
        function = ca.Function(name, [self._x, self._p, *multipliers], outputs, self._settings)
        self._evaluators.append(Evaluator(function, self._parameters))
        return self._evaluators[-1]


def _if_possible(derivative: Callable[[], Any]) -> Any:
    try:
        return derivative()
    except RuntimeError as error:
        if "Derivatives cannot be calculated" in str(error):
            return None
        raise
