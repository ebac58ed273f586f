"""A CasADi model as the functions of a `Problem`."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...linalg.sparse import Pattern, Sparse, Symmetric
from ...support.arrays import Vector
from . import tape
from .layout import Layout
from .statement import Statement
from .symbolic import differentiated

_OPTIONAL = {"hessian", "parameter_slope"}


class Model:
    """Builds each function once; the values of the parameters may change.

    Args:
        withheld: The derivatives that are not wanted, "parameter_slope" among them.
        settings: Options for each `casadi.Function`, such as `jit`.
        given: The user's own `grad_f`, `jac_g` or `hess_lag`, in the form that `nlpsol` takes.
        sign: -1 to maximise.
    """

    def __init__(
        self,
        statement: Statement,
        withheld: Collection[str] = (),
        settings: Mapping[str, Any] | None = None,
        given: Mapping[str, Any] | None = None,
        sign: float = 1.0,
    ) -> None:
        function, settings = statement.function, settings or {}
        self.x, self.p = (Layout(function.sparsity_in(i)) for i in range(2))
        self.f, self.g = (Layout(function.sparsity_out(i)) for i in range(2))
        self._parameters = parameters = np.zeros(self.p.size)
        unused = {*withheld, *(["parameter_slope"] * (not self.p.size)), *(["jacobian"] * (not self.g.size))}
        given = {name: each for name, each in (given or {}).items() if each is not None}
        outputs = None
        if tape.AVAILABLE and function.is_a("SXFunction") and not given and not settings.get("jit"):
            outputs = tape.taped(function, parameters, sign, _OPTIONAL - unused)
        functions, self._patterns, self.rows = outputs or differentiated(
            statement, parameters, sign, unused, settings, given
        )
        self._functions = {name: each for name, each in functions.items() if name not in unused}
        # (x, y) -> the gradient of the Lagrangian in p, if there is one.
        self.parameter_slope = self._functions.pop("parameter_slope", None)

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
