"""Solves the problem of a CasADi `Opti`, and writes the solution back into it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .library import ca
from .solver import Nlpsol

_KEPT_AS = "_sparsealm"  # The attribute of an Opti that holds what was built for it.


class OptiSolution:
    """Stands in for CasADi's `OptiSol`. Later changes of the `Opti` leave it as it is."""

    def __init__(self, opti: Any, stats: dict[str, Any]) -> None:
        self.opti, self._stats = opti.copy(), stats

    def value(self, expression: Any, *values: Any) -> Any:
        """Of any expression in the variables, the parameters and the duals."""
        return self.opti.value(expression, *values)

    def value_variables(self) -> Any:
        return self.opti.value_variables()

    def value_parameters(self) -> Any:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)

    def __repr__(self) -> str:
        return f"OptiSolution({self._stats['return_status']}, iter_count={self._stats['iter_count']})"


class _Built:
    """The solver of one statement of an Opti's problem, under one set of options."""

    def __init__(self, opti: Any, options: dict[str, Any]) -> None:
        _check_kinds(opti)
        self.expressions, self.options = _expressions(opti), _snapshot(options)
        self.limits = ca.Function("limits", [opti.p], [opti.lbg, opti.ubg])
        nlp = dict(zip("xpfg", self.expressions, strict=False))
        self.solver = Nlpsol("opti", nlp, {"calc_lam_p": False} | options | {"error_on_fail": False})

    def fits(self, opti: Any, options: dict[str, Any]) -> bool:
        """An Opti hands out the same nodes until its problem changes."""
        pairs = zip(_expressions(opti), self.expressions, strict=True)
        same = all(ca.is_equal(new, old) or new.numel() == old.numel() == 0 for new, old in pairs)
        return same and _snapshot(options) == self.options


def solve(opti: Any, options: dict[str, Any]) -> OptiSolution:
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
    shared = ca.OptiAdvanced(opti)  # `opti.advanced` would be a copy.
    if shared.problem_dirty():
        vars(opti).pop(_KEPT_AS, None)
        shared.bake()
    built = vars(opti).get(_KEPT_AS)
    if built is None or not built.fits(shared, options):
        built = vars(opti)[_KEPT_AS] = _Built(shared, options)

    x0, p, lam_g0 = (_values(shared, kind) for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G))
    if not p.is_regular():
        _refuse_parameters(shared)
    lbg, ubg = built.limits(p)
    found = built.solver(x0=x0, p=p, lbg=lbg, ubg=ubg, lam_g0=lam_g0)
    _write_back(shared, found)
    stats = built.solver.stats()
    if not stats["success"] and options.get("error_on_fail", True):
        raise RuntimeError(
            f"Solver failed, and return_status is {stats['return_status']!r}: {stats['message']} "
            "opti.debug.value gives the best point seen."
        )
    return OptiSolution(opti, stats)


def _expressions(opti: Any) -> tuple[Any, ...]:
    return opti.x, opti.p, opti.f, opti.g, opti.lbg, opti.ubg


def _values(opti: Any, kind: int) -> Any:
    return ca.veccat(ca.DM(0, 1), *opti.active_values(kind))


def _write_back(opti: Any, found: dict[str, Any]) -> None:
    """An Opti expects a solution in the units of `set_linear_scale`. This solver has chosen its own."""
    x = (found["x"] - opti.x_linear_scale_offset) / opti.x_linear_scale
    opti.res({"x": x, "lam_g": found["lam_g"] * opti.g_linear_scale / opti.f_linear_scale})


def _check_kinds(opti: Any) -> None:
    for constraint in opti.constraints():
        if opti.get_meta_con(constraint).type == ca.OPTI_PSD:
            raise ValueError(f"a matrix inequality is not supported; use vec: {opti.describe(constraint)}")
    for symbol in opti.active_symvar(ca.OPTI_VAR):
        if opti.get_meta(symbol).domain != ca.OPTI_DOMAIN_REAL:
            raise ValueError(f"sparsealm has no integer variables: {opti.describe(symbol)}")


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
