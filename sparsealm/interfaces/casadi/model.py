"""A CasADi model as the functions of a `Problem`."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...linalg.sparse import Pattern, Sparse, Symmetric
from ...support.arrays import Vector
from . import tape
from .evaluation import Outputs
from .expansion import steps_before_expanding
from .layout import Layout
from .statement import Statement
from .symbolic import differentiated

_OPTIONAL = {"hessian", "parameter_slope"}
_NEVER = math.inf, math.inf


class Model:
    """Builds each function once; the values of the parameters may change.

    Args:
        withheld: The derivatives that are not wanted, "parameter_slope" among them.
        settings: Options for each `casadi.Function`, such as `jit`.
        given: The user's own `grad_f`, `jac_g` or `hess_lag`, in the form that `nlpsol` takes.
        sign: -1 to maximise.
        expand: Whether MX becomes scalar operations; None where and when that pays.
    """

    def __init__(
        self,
        statement: Statement,
        withheld: Collection[str] = (),
        settings: Mapping[str, Any] | None = None,
        given: Mapping[str, Any] | None = None,
        sign: float = 1.0,
        expand: bool | None = None,
    ) -> None:
        function = statement.function
        self.x, self.p = (Layout(function.sparsity_in(i)) for i in range(2))
        self.f, self.g = (Layout(function.sparsity_out(i)) for i in range(2))
        self.statement, self._parameters, self._sign = statement, np.zeros(self.p.size), sign
        self._unused = {
            *withheld,
            *(["parameter_slope"] * (not self.p.size)),
            *(["jacobian"] * (not self.g.size)),
        }
        self._settings = settings or {}
        self._given = {name: each for name, each in (given or {}).items() if each is not None}
        self._can_tape = tape.AVAILABLE and not self._given and not self._settings.get("jit")
        self._steps, self._due = 0, _NEVER  # Those taken, and those that pay for expanding.
        if function.is_a("MXFunction") and expand:
            self.statement = statement.expanded()
        elif function.is_a("MXFunction") and expand is None:
            self._due = steps_before_expanding(function)
        if not self.expands_after(0):
            self._adopt(self._taped(self.statement) or self._symbolic(self.statement))

    def expands_after(self, steps: int) -> bool:
        """Counts the steps of a solve. True if they have paid for expanding, and `functions` has new ones."""
        self._steps += steps
        with_tape, without = self._due
        if self._steps < (with_tape if self._can_tape else without):
            return False
        self._due = _NEVER
        try:
            expanded = self.statement.expanded()
            outputs = self._taped(expanded)
            if not outputs and self._steps < without:
                self._due = without, without
                return False
            self._adopt(outputs or self._symbolic(expanded))
        except RuntimeError:  # An operation that has no scalar form.
            return False
        self.statement = expanded
        return True

    def set_parameters(self, p: Vector) -> None:
        self._parameters[:] = p

    def functions(self, for_scipy: bool = False) -> dict[str, Any]:
        """The keywords of a `Problem`, with the solver's own matrices.

        `for_scipy` gives SciPy's instead, and the Hessian as CasADi's upper triangle.
        """
        parts: dict[str, Any] = dict(self._functions)
        if not self.g.size:
            del parts["constraints"]
        elif "jacobian" not in parts:
            parts["jacobian_sparsity"] = _ones(self._patterns["jacobian"])
        for name, kind in (("jacobian", Sparse), ("hessian", Symmetric)):
            if name in parts and for_scipy:
                ones = _ones(self._patterns[name])
                parts[name] = partial(_filled, ones.T if kind is Symmetric else ones, parts[name])
            elif name in parts:
                parts[name] = partial(_matrix, kind, self._patterns[name], parts[name])
        return parts

    def objective(self, x: Vector) -> float:
        return float(self._functions["objective"](x)[0])

    def _taped(self, statement: Statement) -> Outputs | None:
        if not (self._can_tape and statement.function.is_a("SXFunction")):
            return None
        return tape.taped(statement.function, self._parameters, self._sign, _OPTIONAL - self._unused)

    def _symbolic(self, statement: Statement) -> Outputs:
        return differentiated(
            statement, self._parameters, self._sign, self._unused, self._settings, self._given
        )

    def _adopt(self, outputs: Outputs) -> None:
        functions, self._patterns, self.rows = outputs
        self._functions = {name: each for name, each in functions.items() if name not in self._unused}
        # (x, y) -> the gradient of the Lagrangian in p, if there is one.
        self.parameter_slope = self._functions.pop("parameter_slope", None)


def _matrix(kind: type[Sparse], pattern: Pattern, values: Callable[..., Vector], *point: Vector) -> Sparse:
    return kind(pattern, values(*point))


def _ones(pattern: Pattern) -> Any:
    return Sparse(pattern, np.ones(pattern.size)).to_scipy()


def _filled(template: Any, values: Callable[..., Vector], *point: Vector) -> Any:
    """SciPy's constructor, and even `copy`, take longer than a small model does to evaluate."""
    matrix = object.__new__(type(template))
    vars(matrix).update(
        vars(template), data=values(*point), indices=template.indices.copy(), indptr=template.indptr.copy()
    )
    return matrix
