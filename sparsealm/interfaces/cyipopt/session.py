"""Solves one problem under IPOPT's options, and tells of it in cyipopt's words."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...problem import Problem, with_bounds
from ...result import Iterate, Result
from ...support.arrays import Vector
from ..inspection import Inspector
from ..ipopt.options import Translation
from ..ipopt.solver import IpoptSolver
from ..ipopt.status import CROSSED_BOUNDS, IPOPT_STATUS
from ..ipopt.units import Units
from ..order import Order

# Word for word cyipopt's: Pyomo looks the whole message up to learn the status.
STATUS_MESSAGES = {
    0: b"Algorithm terminated successfully at a locally optimal point, satisfying the convergence tolerances "
    b"(can be specified by options).",
    2: b"Algorithm converged to a point of local infeasibility. Problem may be infeasible.",
    3: b"Algorithm proceeds with very little progress.",
    4: b"It seems that the iterates diverge.",
    5: b"The user call-back function intermediate_callback (see Section 3.3.4 in the documentation) returned "
    b"false, i.e., the user code requested a premature termination of the optimization.",
    -1: b"Maximum number of iterations exceeded (can be specified by an option).",
    -4: b"Maximum CPU time exceeded.",
    -11: b"Invalid problem definition.",
    -13: b"Algorithm received an invalid number (such as NaN or Inf) from the NLP; see also option "
    b"check_derivatives_for_naninf.",
}
LOGGER = logging.getLogger("cyipopt")


def crossed_bounds(x0: Vector, rows: int) -> dict[str, Any]:
    """The `info` of a problem that has a lower bound above an upper one."""
    LOGGER.info("A lower bound lies above its upper bound.")
    _, status = CROSSED_BOUNDS
    multipliers = {"mult_g": np.zeros(rows), "mult_x_L": np.zeros(x0.size), "mult_x_U": np.zeros(x0.size)}
    ending = {"obj_val": np.nan, "status": status, "status_msg": STATUS_MESSAGES[status]}
    return {"x": x0, "g": np.full(rows, np.nan)} | multipliers | ending


class Session:
    """Keeps the solver between calls. `scaling` counts only if the options ask for the user's scaling."""

    def __init__(self, problem: Problem, options: Translation, scaling: Units | None = None) -> None:
        limits = options.bounds(*problem.bounds), options.bounds(*problem.constraint_bounds)
        self.problem, self.options = with_bounds(problem, *limits), options
        self.order = Order(self.problem)
        if scaling is None or not options.user_scaling:
            scaling = Units.uniform(problem)
        self._units = scaling._replace(objective=-scaling.objective) if options.maximize else scaling
        scaled = self._units.applied_to(self.problem)
        options = replace(options, keywords=self._units.tightening(options.keywords))
        self._solver, self._inspector = IpoptSolver(scaled, options, self._units.objective), Inspector(scaled)
        self.iterate: Iterate | None = None  # During a call of `intermediate`.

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
        result = self._solver.solve(x0 * units.variables, warm, report if intermediate else None)
        with np.errstate(all="ignore"):
            rows = self._inspector.at(result.x).c
        status = IPOPT_STATUS[result.status][1]
        info = self._point(result.x, rows, result.y, result.z, units)
        LOGGER.info(result.message)
        ending = {"status": status, "status_msg": STATUS_MESSAGES[status]}
        return result, info | {"obj_val": result.fun / units.objective} | ending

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
