"""What `nlpsol` returns."""

import threading
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...problem import Problem, with_bounds
from ...result import Iterate, Result, Status
from ...solver import Solver
from ...support.arrays import Vector
from ..inspection import Inspector
from ..ipopt.status import IPOPT_STATUS
from .expansion import pays_to_expand
from .model import Model
from .options import Settings
from .statement import Statement

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
# Recording a tape takes a few microseconds an operation. Any model may spend a moment on that, and one with
# parameters, which is there to be solved many times, a few seconds.
LONGEST_TAPE, LONGEST_REPEATED_TAPE = 1e5, 1e6
_UNIFIED_STATUS = {
    Status.OPTIMAL: "SOLVER_RET_SUCCESS",
    Status.ITERATION_LIMIT: "SOLVER_RET_LIMITED",
    Status.TIME_LIMIT: "SOLVER_RET_LIMITED",
}
_CALLS = {
    "f": "objective",
    "g": "constraints",
    "grad_f": "gradient",
    "jac_g": "jacobian",
    "hess_l": "hessian",
}
_HISTORY = {"obj": "fun", "inf_pr": "violation", "inf_du": "residual", "mu": "barrier", "d_norm": "step_norm"}


class Nlpsol:
    """Solves one CasADi model for any start, parameters and bounds. Calls from several threads take turns."""

    def __init__(self, name: str, nlp: Any, options: Mapping[str, Any]) -> None:
        if isinstance(nlp, str):
            raise TypeError(f"sparsealm.nlpsol takes (name, nlp, options); leave out {nlp!r}")
        self._name, self._options = name, dict(options) if isinstance(options, Mapping) else options
        self._settings = settings = Settings.of(options)
        self._statement = _prepared(Statement.of(nlp), settings.expand)
        self._sign = -1.0 if settings.ipopt.maximize else 1.0
        longest = LONGEST_REPEATED_TAPE if self._statement.p.nnz() else LONGEST_TAPE
        self._model = model = Model(
            self._statement, settings.for_functions, settings.derivatives, self._sign, longest
        )
        self._problem = Problem(
            x0=np.zeros(model.x.size),
            constraint_bounds=(np.zeros(model.g.size),) * 2 if model.g.size else None,
            **model.functions(with_hessian=not settings.ipopt.withhold_hessian),
        )
        self._solver = Solver(self._problem, **settings.ipopt.keywords)
        self._parameter_slope = model.parameter_slope() if settings.calc_lam_p else None
        self._lock, self._is_solving = threading.RLock(), False
        self._latest: tuple[Result, float, float] | None = None
        if settings.ipopt.notice and not settings.ipopt.silent:
            print(settings.ipopt.notice)

    def __call__(self, *positional: Any, **named: Any) -> Any:
        """Returns a dictionary of DM for keywords, and as in CasADi a tuple for all eight in order."""
        if not positional:
            return self.call(named)
        if named or len(positional) != len(INPUTS):
            raise TypeError(f"{self._name} takes keywords, or all of {', '.join(INPUTS)} in order")
        found = self.call(dict(zip(INPUTS, positional, strict=True)))
        return tuple(found[name] for name in OUTPUTS)

    def call(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        for name in arguments:
            if name not in INPUTS:
                raise TypeError(f"{self._name} has no argument {name!r}; choose from {', '.join(INPUTS)}")
        with self._lock:
            if self._is_solving:  # Refused before new parameters could reach the solve under way.
                raise RuntimeError(f"{self._name} cannot be called from inside its own solve")
            self._latest, wall, cpu = None, time.perf_counter(), time.process_time()
            self._is_solving = True
            try:
                result = self._solve(arguments)
            finally:
                self._is_solving = False
            found = self._solution(result.x, result.fun, result.y, result.z)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            self._latest = result, wall, cpu
        if self._settings.print_time:
            print(f"{self._name}: t_proc {cpu:.3g} s, t_wall {wall:.3g} s, {result.stats.iterations} steps")
        if self._settings.error_on_fail and not result.success:
            raise RuntimeError(f"{self._name} failed with {IPOPT_STATUS[result.status][0]}: {result.message}")
        return found

    def stats(self) -> dict[str, Any]:
        """CasADi's account of the latest call, and sparsealm's own `message`."""
        if self._latest is None:
            raise RuntimeError(f"{self._name} has no stats, since no call has finished")
        return _describe(*self._latest, self._sign)

    def name(self) -> str:
        return self._name

    def __repr__(self) -> str:
        model = self._model
        return f"nlpsol({self._name!r}, x[{model.x.size}], p[{model.p.size}], g[{model.g.size}])"

    def __reduce__(self) -> tuple[Any, ...]:
        return Nlpsol, (self._name, self._statement.function(), self._options)

    def _solve(self, arguments: Mapping[str, Any]) -> Result:
        x, g, get, limits = self._model.x, self._model.g, arguments.get, self._settings.ipopt.bounds
        self._model.set_parameters(get("p"))
        y = self._sign * g.read(get("lam_g0"), "lam_g0")
        # The bounds' multipliers follow from x and y, but they too say that the start is a warm one.
        warm = self._settings.ipopt.starts_warm(y, x.read(get("lam_x0"), "lam_x0"))
        bounds = limits(x.read(get("lbx"), "lbx", -np.inf), x.read(get("ubx"), "ubx", np.inf))
        row_bounds = limits(g.read(get("lbg"), "lbg", -np.inf), g.read(get("ubg"), "ubg", np.inf))
        report = None
        if self._settings.iteration_callback is not None:
            report = partial(self._report, Inspector(with_bounds(self._problem, bounds, row_bounds)))
        return self._solver.solve(x.read(get("x0"), "x0"), y if warm else None, bounds, row_bounds, report)

    def _solution(self, x: Vector, f: float, y: Vector, z: Vector) -> dict[str, Any]:
        model, sign = self._model, self._sign
        rows = _or_nan(partial(model.rows, x), model.g.size)
        slope = np.full(model.p.size, np.nan)
        if self._parameter_slope:
            slope = _or_nan(partial(self._parameter_slope, x, y), model.p.size)
        return {
            "f": model.f.matrix(np.array([sign * f])),
            "g": model.g.matrix(rows),
            "lam_g": model.g.matrix(sign * y),
            "lam_p": model.p.matrix(-sign * slope),
            "lam_x": model.x.matrix(sign * z),
            "x": model.x.matrix(x),
        }

    def _report(self, inspector: Inspector, iterate: Iterate) -> bool:
        """Hands an iterate to the user's Function, which stops the solve by returning a nonzero."""
        settings = self._settings
        if iterate.iteration % settings.iteration_callback_step:
            return False
        z = inspector.residuals(inspector.at(iterate.x, iterate.fun), iterate.y).z
        found = self._solution(iterate.x, iterate.fun, iterate.y, z)
        callback = settings.iteration_callback
        wanted: list[Any] = [found[name] if callback.numel_in(i) else [] for i, name in enumerate(OUTPUTS)]
        try:
            return bool(callback.call(wanted)[0])
        except RuntimeError:
            if settings.iteration_callback_ignore_errors:
                return False
            raise


def _describe(result: Result, wall: float, cpu: float, sign: float) -> dict[str, Any]:
    history = {key: [getattr(record, name) for record in result.history] for key, name in _HISTORY.items()}
    return {
        "success": result.success,
        "return_status": IPOPT_STATUS[result.status][0],
        "unified_return_status": _UNIFIED_STATUS.get(result.status, "SOLVER_RET_UNKNOWN"),
        "message": result.message,
        "iter_count": result.stats.iterations,
        "iterations": history | {"obj": [sign * value for value in history["obj"]]},
        "t_wall_total": wall,
        "t_proc_total": cpu,
        **{f"n_call_nlp_{key}": result.stats.evaluations.get(name, 0) for key, name in _CALLS.items()},
    }


def _prepared(statement: Statement, expand: bool | None) -> Statement:
    function = statement.function()
    if function.is_a("MXFunction") and (pays_to_expand(function) if expand is None else expand):
        try:
            statement = Statement.of(function.expand())
        except RuntimeError:  # An operation that has no scalar form.
            if expand:
                raise
    return statement.without_repeats()


def _or_nan(evaluate: Any, size: int) -> Vector:
    """A failed integrator in a by-product must not cost the solution."""
    try:
        return evaluate()
    except FloatingPointError:
        return np.full(size, np.nan)
