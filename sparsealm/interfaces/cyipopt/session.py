"""Solves one problem under IPOPT's options, and tells of it in cyipopt's words."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...problem import Problem, with_bounds
from ...result import Iterate, Result, Status
from ...solver import Solver
from ...support.arrays import Vector
from ..inspection import Inspector
from ..ipopt.options import Translation
from ..ipopt.status import IPOPT_STATUS
from ..ipopt.units import Units

# Scripts search these for the key words of cyipopt's own.
_WORDS = {
    Status.OPTIMAL: b"Algorithm terminated successfully at a locally optimal point.",
    Status.INTERRUPTED: b"The user asked for a premature termination.",
    Status.ITERATION_LIMIT: b"Maximum number of iterations exceeded.",
    Status.TIME_LIMIT: b"Maximum CPU time exceeded.",
    Status.INFEASIBLE: b"The problem may be infeasible.",
    Status.STALLED: b"The steps make very little progress.",
    Status.UNBOUNDED: b"The iterates diverge.",
    Status.EVALUATION_ERROR: b"A function returned an invalid number.",
}
STATUS_MESSAGES = {IPOPT_STATUS[status][1]: words for status, words in _WORDS.items()}
_WITH_A_CAUSE = (Status.INFEASIBLE, Status.STALLED, Status.UNBOUNDED, Status.EVALUATION_ERROR)


class Session:
    """Keeps the solver between calls. `scaling` counts only if the options ask for the user's scaling."""

    def __init__(self, problem: Problem, options: Translation, scaling: Units | None = None) -> None:
        limits = options.bounds(*problem.bounds), options.bounds(*problem.constraint_bounds)
        self.problem, self.options = with_bounds(problem, *limits), options
        if options.withhold_hessian:
            self.problem.hessian = self.problem.hessp = None
        if scaling is None or not options.user_scaling:
            scaling = Units.uniform(problem)
        self._units = scaling._replace(objective=-scaling.objective) if options.maximize else scaling
        scaled = self._units.applied_to(self.problem)
        self._solver, self._inspector = Solver(scaled, **options.keywords), Inspector(scaled)
        self.iterate: Iterate | None = None  # During a call of `intermediate`.
        if options.notice and not options.silent:
            print(options.notice)

    def solve(
        self, x0: Vector, y0: Vector | None, intermediate: Callable[..., Any] | None
    ) -> tuple[Result, dict[str, Any]]:
        """The result in the solver's units, and cyipopt's `info`."""
        units = self._units

        def report(iterate: Iterate) -> bool:
            assert intermediate is not None
            self.iterate = iterate
            try:
                answer = intermediate(*self._progress(iterate))
            finally:
                self.iterate = None
            return answer is not None and not answer

        warm = None if y0 is None else y0 * units.objective / units.rows
        result = self._solver.solve(x0 * units.variables, warm, callback=report if intermediate else None)
        with np.errstate(all="ignore"):
            rows = self._inspector.at(result.x).c
        status = IPOPT_STATUS[result.status][1]
        info = self._point(result.x, rows, result.y, result.z, units)
        message = _WORDS[result.status]
        if result.status in _WITH_A_CAUSE:
            message += b" " + result.message.encode()
        return result, info | {
            "obj_val": result.fun / units.objective,
            "status": status,
            "status_msg": message,
        }

    def current_iterate(self, scaled: bool) -> dict[str, Vector]:
        point, y, z = self._current()
        return self._point(point.x, point.c, y, z, self._seen_in(scaled))

    def current_violations(self, scaled: bool) -> dict[str, Vector]:
        point, y, z = self._current()
        (lb, ub), (cl, cu) = self._inspector.problem.bounds, self._inspector.problem.constraint_bounds
        s, d, r = self._seen_in(scaled)
        x, c = point.x, point.c
        gap = np.where(y > 0, cu - c, c - cl)
        return {
            "x_L_violation": np.maximum(lb - x, 0) / d,
            "x_U_violation": np.maximum(x - ub, 0) / d,
            "compl_x_L": -z * np.where(z < 0, x - lb, 0) / s,
            "compl_x_U": z * np.where(z > 0, ub - x, 0) / s,
            "grad_lag_x": (point.gradient + point.jacobian.tdot(y) + z) * d / s,
            "g_violation": np.abs(c - np.clip(c, cl, cu)) / r,
            "compl_g": np.abs(y) * np.where(np.isfinite(gap), gap, 0) / s,
        }

    def close(self) -> None:
        self._solver.close()

    def _current(self) -> tuple[Any, Vector, Vector]:
        assert self.iterate is not None
        point, y = self._inspector.at(self.iterate.x, self.iterate.fun), self.iterate.y
        return point, y, self._inspector.residuals(point, y).z

    def _seen_in(self, scaled: bool) -> Units:
        return Units.uniform(self.problem) if scaled else self._units

    @staticmethod
    def _point(x: Vector, c: Vector, y: Vector, z: Vector, units: Units) -> dict[str, Any]:
        s, d, r = units
        lower, upper = np.maximum(-z, 0) * d / s, np.maximum(z, 0) * d / s
        return {"x": x / d, "g": c / r, "mult_g": y * r / s, "mult_x_L": lower, "mult_x_U": upper}

    def _progress(self, iterate: Iterate) -> tuple[Any, ...]:
        """The arguments of `intermediate`. No record is kept of regularization, step lengths or trials."""
        mode, stepped = int(iterate.phase == "inner"), iterate.iteration > 0
        errors = iterate.violation, iterate.residual
        steps = iterate.step_norm, 0.0, float(stepped), float(stepped), int(stepped)
        return mode, iterate.iteration, iterate.fun / self._units.objective, *errors, iterate.barrier, *steps
