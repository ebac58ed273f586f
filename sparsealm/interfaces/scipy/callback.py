"""SciPy's three forms of callback, and the state that trust-constr hands to its own."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from ...linalg.sparse import Jacobian, Sparse
from ...problem import Problem
from ...result import Iterate
from ..inspection import Inspector
from .constraints import Constraints, Function

_COSTLY = ("grad", "lagrangian_grad", "optimality", "constr", "jac", "v")


class State(OptimizeResult):
    """Fields that cost calls of the user's functions are filled in when one is first read."""

    def __init__(self, fields: dict[str, Any], costly: Callable[[], dict[str, Any]]) -> None:
        super().__init__(fields)
        self.__dict__["_costly"] = costly

    def __missing__(self, name: str) -> Any:
        if name not in _COSTLY:
            raise KeyError(name)
        return self.completed()[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (dict(self.completed()),)

    def completed(self) -> "State":
        if costly := self.__dict__.pop("_costly", None):
            self.update(costly())
        return self


class Reporter:
    """The solver's callback. It has `problem` count its calls, so make it before the solve."""

    def __init__(
        self, callback: Function, inspector: Inspector, rows: Constraints, has_bounds: bool, method: Any
    ) -> None:
        self._callback, self._inspector, self._rows, self._has_bounds = callback, inspector, rows, has_bounds
        self._calls = _count_calls(inspector.problem)
        self._is_trust_constr = str(method).lower() == "trust-constr"
        try:
            parameters = inspect.signature(callback).parameters
        except ValueError:  # Some built-in functions have none.
            parameters = inspect.Signature().parameters
        positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
        takes_two = len(positional) > 1 or any(p.kind == p.VAR_POSITIONAL for p in parameters.values())
        needs_two = sum(p.default is p.empty for p in positional) == 2
        self._takes_result = set(parameters) == {"intermediate_result"}
        self._takes_state = needs_two or (takes_two and self._is_trust_constr)

    def __call__(self, iterate: Iterate) -> bool:
        if iterate.iteration == 0:
            return False
        try:  # Trust-constr alone heeds what is returned, and has every field ready.
            if self._takes_state:
                return bool(self._callback(iterate.x.copy(), self._state(iterate).completed()))
            if self._takes_result and self._is_trust_constr:
                return bool(self._callback(intermediate_result=self._state(iterate).completed()))
            if self._takes_result:
                self._callback(intermediate_result=self._state(iterate))
            else:
                self._callback(iterate.x)
        except StopIteration:
            return True
        return False

    def _state(self, iterate: Iterate) -> State:
        is_interior = self._has_bounds or np.less(*self._inspector.problem.constraint_bounds).any()
        fields = {
            "x": iterate.x.copy(),
            "fun": iterate.fun,
            "nit": iterate.iteration,
            "niter": iterate.iteration,
            "constr_violation": iterate.violation,
            "execution_time": iterate.seconds,
            "constr_penalty": iterate.penalty,
            "barrier_parameter": iterate.barrier,
            "status": None,
            "method": "tr_interior_point" if is_interior else "equality_constrained_sqp",
            # The nearest that a line search has to these.
            "tr_radius": iterate.step_norm,
            "barrier_tolerance": iterate.barrier,
            "cg_niter": 0,
            "cg_stop_cond": 0,
        }
        return State(fields | self._counts(), partial(self._costly, iterate))

    def _counts(self) -> dict[str, Any]:
        rows, of_bounds = self._rows, [0] * self._has_bounds
        return self._calls | {
            f"constr_{name}": [0 if block.is_linear else count for block in rows.blocks] + of_bounds
            for name, count in rows.calls.items()
        }

    def _costly(self, iterate: Iterate) -> dict[str, Any]:
        point, y, rows = self._inspector.at(iterate.x, iterate.fun), iterate.y, self._rows
        z = self._inspector.residuals(point, y).z
        slope = point.gradient + point.jacobian.tdot(y) + z
        jacobians = [
            _block_of(point.jacobian, kept, y.size, z.size) for kept in rows.split(np.arange(y.size))
        ]
        jacobians += [sp.eye_array(z.size, format="csr")] * self._has_bounds
        return self._counts() | {
            "grad": point.gradient,
            "lagrangian_grad": slope,
            "optimality": np.abs(slope).max(),
            "constr": rows.split(point.c) + [iterate.x.copy()] * self._has_bounds,
            "jac": [part.toarray() if rows.are_dense and sp.issparse(part) else part for part in jacobians],
            "v": rows.split(y) + [z] * self._has_bounds,
        }


def _block_of(jacobian: Jacobian, kept: Any, m: int, n: int) -> Any:
    if isinstance(jacobian, Sparse):
        return jacobian.to_scipy()[kept]
    return LinearOperator(
        (kept.size, n),
        lambda v: jacobian.dot(np.ravel(v))[kept],
        lambda y: jacobian.tdot(np.bincount(kept, np.ravel(y), m).astype(float)),
        dtype=float,
    )


def _count_calls(problem: Problem) -> dict[str, int]:
    calls = {"nfev": 0, "njev": 0, "nhev": 0}

    def counted(key: str, function: Function, *arguments: Any) -> Any:
        calls[key] += 1
        return function(*arguments)

    for name, key in {"objective": "nfev", "gradient": "njev", "hessian": "nhev", "hessp": "nhev"}.items():
        if (function := getattr(problem, name)) is not None:
            setattr(problem, name, partial(counted, key, function))
    return calls
