"""Solves one CasADi model for numbers: any start, parameters and bounds."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...parametric import Sensitivity, sensitivity
from ...problem import Problem, with_bounds
from ...result import Iterate, Record, Result, Stats, Status
from ...support.arrays import Vector, max_abs
from ..inspection import Inspector
from ..ipopt.solver import IpoptSolver
from ..ipopt.status import CROSSED_BOUNDS, IPOPT_STATUS
from .library import IllPosed
from .model import Model
from .options import Settings
from .simple_bounds import Moved, Sides, SimpleBounds
from .statement import Statement
from .stats import describe, progress
from .transfer import Transfer

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
DEFAULTS = (0.0, 0.0, -np.inf, np.inf, -np.inf, np.inf, 0.0, 0.0)
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
_SORTED = sorted(OUTPUTS)  # As in CasADi's dictionaries.
CONSTANT_VIOLATION = 1e-4  # IPOPT's default `constr_viol_tol`, by which it judges a model without variables.

_Limits = tuple[Sides, Sides, str]  # Of x and of g, and what is wrong with them.
Found = dict[str, Vector]  # The outputs, flat.
Watcher = Callable[[int, Found], bool]  # Gets each step's number and outputs; True stops the solve.


class NumericSolver:
    """Calls from several threads take turns."""

    def __init__(self, name: str, nlp: Any, options: Mapping[str, Any]) -> None:
        self.name = name
        self.settings = settings = Settings.of(options)
        self.sign = -1.0 if settings.ipopt.maximize else 1.0
        withheld = settings.ipopt.withheld | (set() if settings.calc_lam_p else {"parameter_slope"})
        self.model = model = Model(
            Statement.of(nlp),
            withheld,
            settings.for_functions,
            settings.derivatives,
            self.sign,
            settings.expand,
        )
        x, p, g = model.x, model.p, model.g
        self.inputs = x, p, x, x, g, g, x, g
        self._layouts = dict(zip(INPUTS, self.inputs, strict=True))
        self.outputs = dict(zip(OUTPUTS, (x, model.f, g, x, g, p), strict=True))
        if x.size:
            self.problem = self._problem()
            self._solver = IpoptSolver(self.problem, settings.ipopt, self.sign)
        detects = settings.detect_simple_bounds and x.size and g.size
        self._simple_bounds = SimpleBounds(model.statement) if detects else None
        self.lock, self._is_solving = threading.RLock(), False
        self._stats: Callable[[], dict[str, Any]] | None = None
        self._writer = Transfer((), [self.outputs[name] for name in _SORTED])
        self._readers: dict[tuple[str, ...], Transfer] = {}  # By the arguments that come as DM.
        self._steps = 0  # Of the last solve, until the model has counted them.
        self._latest_limits: tuple[bytes, _Limits] | None = None

    def read(self, arguments: Mapping[str, Any]) -> list[Vector]:
        """The inputs in order, flat."""
        layouts = self._layouts
        for name in arguments:
            if name not in layouts:
                raise TypeError(f"{self.name} has no argument {name!r}; choose from {', '.join(INPUTS)}")
        vectors = {}
        if names := tuple(name for name, value in arguments.items() if layouts[name].fits(value)):
            if names not in self._readers:
                self._readers[names] = Transfer([layouts[name] for name in names], ())
            found, _ = self._readers[names].exchange([arguments[name] for name in names], ())
            vectors = dict(zip(names, found, strict=True))
        try:
            return [
                vectors[name] if name in vectors else layout.read(arguments.get(name), name, default)
                for layout, name, default in zip(self.inputs, INPUTS, DEFAULTS, strict=True)
            ]
        except ValueError as error:
            raise IllPosed(error) from None

    def solve(self, inputs: list[Vector], watcher: Watcher | None = None) -> Found:
        with self.lock:
            if self._is_solving:  # Refused before new parameters could reach the solve under way.
                raise RuntimeError(f"{self.name} cannot be called from inside its own solve")
            self._stats, wall, cpu = None, time.perf_counter(), time.process_time()
            self._is_solving = True
            try:
                result, status, found = self._solve(inputs, watcher)
            finally:
                self._stats, self._is_solving = None, False
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            self._stats = partial(describe, result, status, wall, cpu, self.sign)
        if self.settings.print_time:
            print(f"{self.name}: t_proc {cpu:.3g} s, t_wall {wall:.3g} s, {result.stats.iterations} steps")
        if self.settings.error_on_fail and not result.success:
            raise RuntimeError(f"{self.name} failed with {status}: {result.message}")
        return found

    def matrices(self, found: Found) -> dict[str, Any]:
        _, made = self._writer.exchange([], [found[name] for name in _SORTED])
        return dict(zip(_SORTED, made, strict=True))

    def sensitivity(self, inputs: list[Vector], x: Vector, lam_g: Vector) -> Sensitivity:
        """At what a successful solve has returned for these inputs, whose parameters the model must have."""
        (_, _, lbx, ubx, lbg, ubg, _, _), limits = inputs, self.settings.ipopt.bounds
        result = replace(_unsolved(x, np.nan, 0, Status.OPTIMAL, ""), y=self.sign * lam_g)
        return sensitivity(with_bounds(self.problem, limits(lbx, ubx), limits(lbg, ubg)), result)

    def stats(self) -> dict[str, Any]:
        if self._stats is None:
            raise RuntimeError(f"{self.name} has no stats, since no call has finished")
        return self._stats()

    def _problem(self) -> Problem:
        n, m = self.model.x.size, self.model.g.size
        limits = (np.zeros(m), np.zeros(m)) if m else None
        return Problem(x0=np.zeros(n), constraint_bounds=limits, **self.model.functions())

    def _limits(self, lbx: Vector, ubx: Vector, lbg: Vector, ubg: Vector) -> _Limits:
        """They seldom change between two calls."""
        key = b"".join(map(np.ndarray.tobytes, (lbx, ubx, lbg, ubg)))
        if self._latest_limits is None or self._latest_limits[0] != key:
            bounds, rows = self.settings.ipopt.bounds(lbx, ubx), self.settings.ipopt.bounds(lbg, ubg)
            self._latest_limits = key, (bounds, rows, _crossing(bounds, "x") or _crossing(rows, "g"))
        return self._latest_limits[1]

    def _solve(self, inputs: list[Vector], watcher: Watcher | None) -> tuple[Result, str, Found]:
        (x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0), ipopt = inputs, self.settings.ipopt
        steps, self._steps = self._steps, 0
        if steps and self.model.expands_after(steps):
            self.problem = self._problem()
            self._solver.restate(self.problem)
        self.model.set_parameters(p)
        (bounds, rows, fault), y = self._limits(lbx, ubx, lbg, ubg), lam_g0 if self.sign > 0 else -lam_g0
        moved = None
        if fault:
            if self.settings.inputs_check:
                raise IllPosed(f"Ill-posed problem: {fault}")
            result, status = _unsolved(x0, np.nan, y.size, Status.INFEASIBLE, fault), CROSSED_BOUNDS[0]
        else:
            # The bounds' multipliers follow from x and y, but they too say that the start is a warm one.
            warm = ipopt.starts_warm(y, lam_x0)
            if self._simple_bounds:
                moved = self._simple_bounds.moved(self.model.p.matrix(p), bounds, rows)
                bounds, rows, y = moved.bounds, moved.row_bounds, moved.kept(y)
            if x0.size:
                report = self._reporter(bounds, rows, moved, watcher)
                result = self._solver.solve(x0, y if warm else None, report, bounds, rows)
                self._steps = result.stats.iterations + 1
            else:
                result = self._judge_constants(rows)
            status = IPOPT_STATUS[result.status][0]
        return result, status, self._solution(result.x, result.fun, result.y, result.z, moved)

    def _judge_constants(self, rows: Sides) -> Result:
        nothing = np.empty(0)
        f, g = self.model.objective(nothing), self.model.rows(nothing)
        if not np.isfinite([f, *g]).all():
            status = Status.EVALUATION_ERROR
        elif max_abs(g - np.clip(g, *rows)) > (self.settings.ipopt.violation or CONSTANT_VIOLATION):
            status = Status.INFEASIBLE
        else:
            status = Status.OPTIMAL
        return _unsolved(
            nothing, f, g.size, status, "There are no variables, so the model was only evaluated."
        )

    def _solution(self, x: Vector, f: float, y: Vector, z: Vector, moved: Moved | None) -> Found:
        model, sign = self.model, self.sign
        if moved:
            y, z = moved.to_rows(y, z)
        rows = _or_nan(partial(model.rows, x), model.g.size)
        if model.parameter_slope:
            slope = _or_nan(partial(model.parameter_slope, x, y), model.p.size)
        else:
            slope = np.full(model.p.size, np.nan)
        if sign < 0:
            f, y, z, slope = -f, -y, -z, -slope
        return {"f": np.array([f]), "g": rows, "lam_g": y, "lam_p": -slope, "lam_x": z, "x": x}

    def _reporter(
        self, bounds: Sides, rows: Sides, moved: Moved | None, watcher: Watcher | None
    ) -> Callable[[Iterate], bool] | None:
        settings = self.settings
        if watcher is None and settings.iteration_callback is None:
            return None
        inspector, history = Inspector(with_bounds(self.problem, bounds, rows)), list[Record]()
        self._stats = partial(progress, history, self.sign)

        def report(iterate: Iterate) -> bool:
            history.append(Record(**{name: vars(iterate)[name] for name in Record.__dataclass_fields__}))
            if iterate.iteration % settings.iteration_callback_step:
                return False
            z = inspector.residuals(inspector.at(iterate.x, iterate.fun), iterate.y).z
            found = self._solution(iterate.x, iterate.fun, iterate.y, z, moved)
            return (watcher or self._call_back)(iterate.iteration, found)

        return report

    def _call_back(self, _: int, found: Found) -> bool:
        """Hands an iterate to the user's Function, which stops the solve by returning a nonzero."""
        callback = self.settings.iteration_callback
        matrices = self.matrices(found)
        wanted: list[Any] = [matrices[name] if callback.numel_in(i) else [] for i, name in enumerate(OUTPUTS)]
        try:
            return bool(callback.call(wanted)[0])
        except RuntimeError:
            if self.settings.iteration_callback_ignore_errors:
                return False
            raise


def _crossing(sides: Sides, kind: str) -> str:
    lower, upper = sides
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if sound.all():
        return ""
    i = sound.argmin()
    return (
        f"the bounds lb{kind}[{i}] = {lower[i]} and ub{kind}[{i}] = {upper[i]} are crossed or leave no value."
    )


def _unsolved(x: Vector, f: float, rows: int, status: Status, message: str) -> Result:
    return Result(
        x, f, np.zeros(rows), np.zeros(x.size), status, message, np.nan, np.nan, np.nan, Stats(), []
    )


def _or_nan(evaluate: Any, size: int) -> Vector:
    """A failed integrator in a by-product must not cost the solution."""
    try:
        return evaluate()
    except FloatingPointError:
        return np.full(size, np.nan)
