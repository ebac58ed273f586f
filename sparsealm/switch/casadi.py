"""CasADi's ways to IPOPT.

They are switched in CasADi's compiled module, where each of its Python functions and methods looks its own up
at every call. So it does not matter who has imported or subclassed what, or when.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from ..interfaces.casadi import opti as optis
from ..interfaces.casadi.library import compiled
from ..interfaces.casadi.opti_state import state_of
from ..interfaces.casadi.options import meant_for_ipopt
from ..interfaces.casadi.solver import Nlpsol
from .changes import intercept, stays_on_ipopt

Native = Callable[..., Any]
_WITH_IPOPT = {"ipopt": "IpoptInterface", "bonmin": "BonminInterface"}  # Plugins, and their classes.
_FOR_OPTI: dict[str, Native] = {
    "solve": partial(optis.solve, keywords={}),
    "solve_limited": partial(optis.solve, keywords={}, accepts_limit=True),
    "to_function": optis.to_function,
}


def switch(changes: ExitStack) -> None:
    intercept(changes, compiled, "nlpsol", _nlpsol)
    intercept(changes, compiled, "has_nlpsol", lambda native, plugin: plugin == "ipopt" or native(plugin))
    intercept(
        changes, compiled, "load_nlpsol", lambda native, plugin: None if plugin == "ipopt" else native(plugin)
    )
    intercept(changes, compiled, "Opti_solver", _opti_solver)
    for name, ours in _FOR_OPTI.items():
        intercept(changes, compiled, f"Opti_{name}", partial(_opti_method, ours))
    for name in ("qpsol", "conic", "rootfinder", "integrator"):
        intercept(changes, compiled, name, _nesting)
    for name in ("Function_load", "Function_deserialize"):
        intercept(changes, compiled, name, _stored)


def _nlpsol(native: Native, *arguments: Any) -> Any:
    match arguments:
        case name, "ipopt", nlp:
            return Nlpsol(name, nlp, {})
        case name, "ipopt", nlp, options:
            return Nlpsol(name, nlp, meant_for_ipopt(options))
    return _nesting(native, *arguments)


def _opti_solver(native: Native, opti: Any, *arguments: Any) -> None:
    native(opti, *arguments)
    state_of(opti).choose(*arguments)
    if arguments[0] != "ipopt":
        _warn_of_plugins(f"the Opti's solver {arguments[0]!r}", arguments)


def _opti_method(ours: Native, native: Native, opti: Any, *arguments: Any) -> Any:
    return (ours if state_of(opti).uses_ipopt(opti) else native)(opti, *arguments)


def _nesting(native: Native, *arguments: Any) -> Any:
    """CasADi builds a solver inside another one without a word to Python."""
    function = native(*arguments)
    _warn_of_plugins(f"the solver inside CasADi's {function.name()!r}", arguments[1:])
    return function


def _warn_of_plugins(what: str, arguments: Any) -> None:
    def names_ipopt(value: Any) -> bool:
        if isinstance(value, Mapping):
            return any(map(names_ipopt, value.values()))
        return isinstance(value, str) and value in _WITH_IPOPT

    if any(map(names_ipopt, arguments)):
        stays_on_ipopt(what)


def _stored(native: Native, *arguments: Any) -> Any:
    function = native(*arguments)
    parts = [] if function.is_null() else [function, *function.find_functions()]
    if any(part.class_name() in _WITH_IPOPT.values() for part in parts):
        stays_on_ipopt(f"the stored CasADi Function {function.name()!r}")
    return function
