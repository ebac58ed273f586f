"""Solves the problem of a CasADi `Opti`, and writes the solution back into it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from .library import IllPosed, ca
from .numeric import Found
from .opti_state import Followed, State, state_of
from .options import nested
from .solver import Nlpsol

_KINDS = (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G)


class OptiSolution(ca.OptiSol):
    """Stands in for CasADi's `OptiSol`. Later changes of the `Opti` leave it as it is."""

    def __init__(self, opti: Any) -> None:
        self._copy = Followed.copy(opti)

    def _opti(self) -> Any:
        return self._copy

    def value(self, expression: Any, *values: Any) -> Any:
        """Of any expression in the variables, the parameters and the duals."""
        return self._copy.value(expression, *values)

    def value_variables(self) -> Any:
        return self._copy.value_variables()

    def value_parameters(self) -> Any:
        return self._copy.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._copy.stats()

    def __repr__(self) -> str:
        stats = self.stats()
        return f"OptiSolution({stats['return_status']}, iter_count={stats['iter_count']})"

    __str__ = __repr__


class _Built:
    """The solver of one statement of an Opti's problem, under one set of options."""

    def __init__(self, opti: Any, options: dict[str, Any]) -> None:
        _check_kinds(opti)
        self.expressions, self.options = _expressions(opti), _snapshot(options)
        self.limits = ca.Function("limits", [opti.p], [opti.lbg, opti.ubg])
        nlp = dict(zip("xpfg", self.expressions, strict=False))
        self.solver = Nlpsol("solver", nlp, {"calc_lam_p": False} | options)

    def fits(self, opti: Any, options: dict[str, Any]) -> bool:
        """An Opti hands out the same nodes until its problem changes."""
        pairs = zip(_expressions(opti), self.expressions, strict=True)
        same = all(ca.is_equal(new, old) or new.numel() == old.numel() == 0 for new, old in pairs)
        return same and _snapshot(options) == self.options

    def arguments(self, x0: Any, p: Any, lam_g0: Any) -> dict[str, Any]:
        lbg, ubg = self.limits(p)
        return {"x0": x0, "p": p, "lbg": lbg, "ubg": ubg, "lam_g0": lam_g0}


class _Wrapped(ca.Function):
    """A Function that calls a solver and, as CasADi's does, has that solver's `stats`."""

    def __init__(self, solver: Nlpsol, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._solver = solver

    def stats(self, *_: int) -> dict[str, Any]:
        return self._solver.stats()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self


def solve(opti: Any, keywords: dict[str, Any], accepts_limit: bool = False) -> OptiSolution:
    """`keywords` override the options that `opti.solver` was given for IPOPT."""
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
    state = state_of(opti)
    options = nested(state.options if state.uses_ipopt(opti) else {}, keywords, {"error_on_fail": False})
    shared = ca.OptiAdvanced(opti)  # `opti.advanced` would be a copy.
    built = _built(shared, state, options)
    x0, p, lam_g0 = (ca.veccat(ca.DM(0, 1), *shared.active_values(kind)) for kind in _KINDS)
    if not p.is_regular():
        _refuse_parameters(shared)

    numeric, raised = built.solver.numeric, list[Exception]()

    def watch(step: int, found: Found) -> bool:
        """As in CasADi, an exception stops the solve."""
        _write_back(shared, numeric.matrices(found))
        try:
            state.callback.call(step)
        except Exception as error:
            raised.append(error)
        return bool(raised) and not numeric.settings.iteration_callback_ignore_errors

    state.stats = numeric.stats
    found = numeric.solve(numeric.read(built.arguments(x0, p, lam_g0)), watch if state.callback else None)
    _write_back(shared, numeric.matrices(found))
    stats = numeric.stats()
    state.stats = partial(dict, stats)
    accepted = stats["success"] or (accepts_limit and stats["unified_return_status"] == "SOLVER_RET_LIMITED")
    if not accepted and keywords.get("error_on_fail", True):
        raise RuntimeError(
            f"Solver failed, and return_status is {stats['return_status']!r}: {stats['message']} "
            "opti.debug.value gives the best point seen."
        ) from (raised[-1] if raised else None)
    return OptiSolution(opti)


def to_function(opti: Any, name: str, *arguments: Any) -> Any:
    """Takes the arguments of `Opti.to_function`, in any of their forms."""
    *parts, settings = arguments if isinstance(arguments[-1], Mapping) else (*arguments, {})
    if isinstance(parts[0], Mapping):
        parts = [*([parts[0][key] for key in keys] for keys in parts[1:]), *parts[1:]]
    inputs, outputs = ([ca.MX(part) for part in side] for side in parts[:2])
    if not all(part.is_valid_input() for part in inputs):
        raise IllPosed("each argument of to_function must be purely symbolic")

    state, shared = state_of(opti), ca.OptiAdvanced(opti)
    built = _built(shared, state, nested({"error_on_fail": False}, state.options))
    given = {hash(symbol) for part in inputs for symbol in part.primitives()}

    def values(kind: int) -> Any:
        """What is no argument keeps the value that it has now."""
        pairs = zip(shared.active_symvar(kind), shared.active_values(kind), strict=True)
        return ca.veccat(ca.MX(0, 1), *(symbol if hash(symbol) in given else now for symbol, now in pairs))

    x0, p, lam_g0 = map(values, _KINDS)
    found = built.solver(**built.arguments(x0, p, lam_g0))
    symbols = [ca.veccat(ca.MX(0, 1), *shared.active_symvar(kind)) for kind in _KINDS]
    results = ca.Function("results", symbols, outputs).call([found["x"], p, found["lam_g"]])
    return _Wrapped(built.solver, name, inputs, results, *parts[2:], settings)


def _built(shared: Any, state: State, options: dict[str, Any]) -> _Built:
    if shared.problem_dirty():
        state.built = None
        shared.bake()
    if state.built is None or not state.built.fits(shared, options):
        state.built = _Built(shared, options)
    return state.built


def _expressions(opti: Any) -> tuple[Any, ...]:
    return opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg


def _write_back(opti: Any, found: dict[str, Any]) -> None:
    """An Opti expects a solution in the units of `set_linear_scale`. This solver has chosen its own."""
    x = (found["x"] - opti.x_linear_scale_offset) / opti.x_linear_scale
    opti.res(found | {"x": x, "lam_g": found["lam_g"] * opti.g_linear_scale / opti.f_linear_scale})


def _check_kinds(opti: Any) -> None:
    faults = {
        ca.OPTI_PSD: "a matrix inequality is not supported; use vec",
        ca.OPTI_UNKNOWN: "a constraint needs one of ==, >= and <=",
    }
    for constraint in opti.constraints():
        if fault := faults.get(opti.get_meta_con(constraint).type):
            raise IllPosed(f"{fault}: {opti.describe(constraint)}")
    for symbol in opti.active_symvar(ca.OPTI_VAR):
        if opti.get_meta(symbol).domain == ca.OPTI_DOMAIN_INTEGER:
            raise IllPosed(f"sparsealm has no integer variables: {opti.describe(symbol)}")


def _refuse_parameters(opti: Any) -> None:
    for symbol, value in zip(opti.active_symvar(ca.OPTI_PAR), opti.active_values(ca.OPTI_PAR), strict=True):
        if not value.is_regular():
            raise RuntimeError(f"a parameter has no finite value from set_value: {opti.describe(symbol)}")


def _snapshot(value: Any) -> Any:
    """What can be compared with later options, even if the caller changes these."""
    if isinstance(value, Mapping):
        return {key: _snapshot(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_snapshot(entry) for entry in value]
    return value.__hash__() if isinstance(value, ca.Function) else value
