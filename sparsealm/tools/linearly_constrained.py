"""The linearly constrained Lagrangian method (Izmailov and Kurennoy, section 4).

With l(x) the linearisation of the rows at the current point and d(x) = c(x) - l(x), a step solves

    minimise f(x) + y.d(x) + rho/2 |d(x)|^2   subject to   cl <= l(x) <= cu,   lb <= x <= ub

and takes the multipliers of the linear rows for the next y. This is the paper's (1.7) with a slack for
each inequality, and those slacks eliminated. The paper's method is local. Here rho rises when a step does
not pay, and the violation alone is minimised when the linearised rows are inconsistent.
"""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inner.penalties import PHR
from ..inner.truncated_newton import TruncatedNewton
from ..linalg.kkt import KKT
from ..linalg.ranks import across_ranks
from ..linalg.sparse import Hessian, Sparse, Symmetric
from ..loop.restoration import Restoration
from ..loop.run import Request, checked_options, run
from ..model.derivatives import Derivatives
from ..model.scaled import Evaluation, Model, Point
from ..model.scaling import choose_scaling
from ..problem import Problem
from ..result import Result, Stats, Status
from ..solver import solve
from ..support.arrays import Vector, dot, max_abs
from ..support.deferred import splinalg
from ..verdict.assessment import Assessment, Verdict
from ..verdict.monitor import Callback, Monitor
from ..verdict.progress import Progress

FIRST_PENALTY = 1.0  # In scaled units the rows then weigh as much as the objective.
PENALTY_FACTOR = 10  # A subproblem is dear, so the penalty moves by whole orders.
NEAR = 0.1  # A scaled violation within which the linearisation can be trusted.
FAR = 1 / NEAR  # A step that raises the violation this many times has left where it means anything.
SUBPROBLEM_STEPS = 300  # A subproblem that needs more is better replaced by the next.
SUBPROBLEM_SHARE = 0.1  # Of the tolerance, so that a subproblem's error does not decide the verdict.
RESTORE_EVERY = 5  # Subproblems without progress; the higher penalties between have then had their chance.
PATIENCE = 3 * RESTORE_EVERY  # Subproblems in a row without progress.
LONGEST_ROW = 50  # The square of a longer row would fill the Hessian.


@across_ranks
def linearly_constrained_lagrangian(
    problem: Problem,
    x0: ArrayLike | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Finds a local minimum through subproblems with linearised rows, each handed to `solve`.

    Near a regular solution it converges quadratically, even if the gradients are only Lipschitz.
    The arguments are those of `solve`. The history, the log, `callback` and `max_iter` see one step
    for each subproblem, in the phase "outer"; `stats.inner_iterations` counts the steps within them.
    """
    if isinstance(problem, Problem) and problem.complementarity.size:
        raise ValueError("this method takes no complementarity pairs; use solve, or state them as products")
    monitor = Monitor(checked_options(problem, options), Stats(), callback)
    derivatives = Derivatives.for_solve(problem, monitor.stats, monitor.options)
    request = Request.checked(problem, x0, warm_start, callback)
    return run(partial(_iterate, problem), request, derivatives, monitor)


def _iterate(problem: Problem, user: Evaluation, y: Vector, warm: Result | None, monitor: Monitor) -> Verdict:
    """Even a stationary start gets a step: it may be a saddle."""
    user.derivatives.prefer_accuracy()  # The subproblems take these derivatives for exact.
    model, rho = Model(user.derivatives, choose_scaling(user)), FIRST_PENALTY
    user.derivatives.typical_size = model.scaling.variables
    assessed = start = monitor.record(model.adopt(user), model.scaled_multipliers(y), "start")
    progress = Progress()
    while progress.idle < PATIENCE:
        subproblem = Subproblem(problem, assessed.point, assessed.y, rho)
        result = _solve_subproblem(subproblem, warm, monitor)
        point, before, warm = model.adopt(subproblem.at(result.x)), assessed, None
        is_solved = result.status not in (Status.UNBOUNDED, Status.INFEASIBLE)
        accepted = is_solved and _is_acceptable(point, assessed.point)
        if result.status == Status.UNBOUNDED:  # The monitor ends the solve if the rows hold there.
            monitor.record(point, assessed.y, "outer", rho)
        elif accepted:
            assessed, warm = monitor.record(point, model.scaled_multipliers(result.y), "outer", rho), result
        if assessed.optimal:
            return Verdict.optimal(assessed)
        stuck = result.status != Status.UNBOUNDED and np.array_equal(point.x, before.point.x)
        if stuck and assessed.violation <= monitor.nearly_feasible and assessed.residual >= before.residual:
            break  # No penalty changes the slope at the centre.
        progress.follow(assessed)
        violation, idle = max_abs(assessed.point.excess), progress.idle
        if not accepted or (
            idle and violation > max(NEAR * assessed.residual, max_abs(before.point.excess) / 2)
        ):
            rho *= PENALTY_FACTOR
        elif violation < NEAR**2 * assessed.residual and assessed.residual > before.residual / 2:
            rho /= PENALTY_FACTOR  # It holds the steps too close to the rows.
        is_due = result.status == Status.INFEASIBLE or (idle + 1) % RESTORE_EVERY == 0
        if is_due and assessed.violation > monitor.nearly_feasible:
            if isinstance(found := _restore(assessed, start, monitor), Verdict):
                return found
            assessed, warm = found, None
    message = "The subproblems stopped making progress. Start nearer, or use solve."
    return Verdict(Status.STALLED, message, monitor.best)


def _is_acceptable(point: Point, centre: Point) -> bool:
    """Far from the rows their linearisation says little, so a step that goes there is discarded."""
    near = max_abs(point.excess) <= FAR * max(1, max_abs(centre.excess))
    return near and point.is_finite()


def _solve_subproblem(subproblem: "Subproblem", warm: Result | None, monitor: Monitor) -> Result:
    options, stats = monitor.options, monitor.stats
    left = None if options.max_time is None else max(options.max_time - monitor.seconds, 0)
    own = replace(
        options, tol=SUBPROBLEM_SHARE * options.tol, max_iter=SUBPROBLEM_STEPS, max_time=left, verbose=False
    )
    result = solve(subproblem.problem(), warm_start=warm, **vars(own))
    stats.outer_iterations += 1
    stats.inner_iterations += result.stats.iterations
    stats.analyses += result.stats.analyses
    stats.factorizations += result.stats.factorizations
    stats.linear_solves += result.stats.linear_solves
    if result.stats.factorizations:
        stats.linear_solver = result.stats.linear_solver
    for phase in ("analysis", "factorization", "solve"):
        stats.seconds[phase] += result.stats.seconds[phase]
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    monitor.check_time()
    return result


def _restore(assessed: Assessment, start: Assessment, monitor: Monitor) -> Assessment | Verdict:
    """A feasible point, where the linearised rows are consistent; or the verdict that there is none."""
    model, solver = assessed.point.model, monitor.options.linear_solver
    with closing(KKT(solver, monitor.stats, monitor.check_time)) as kkt:
        factorizes = solver != "none" and isinstance(assessed.point.jacobian, Sparse)
        newton = TruncatedNewton(PHR(model), kkt if factorizes else None, monitor.check_time)
        return Restoration(newton, monitor).find_feasible(assessed, start) or assessed


class Subproblem:
    """The subproblem at `centre`, in the user's units; only the penalty weighs the rows in scaled ones."""

    def __init__(self, original: Problem, centre: Point, y: Vector, rho: float) -> None:
        self.original, model = original, centre.model
        self.centre = self._latest = centre.user
        self.y, self.weights = (
            model.user_multipliers(y),
            rho * model.scaling.rows**2 / model.scaling.objective,
        )
        self._curvature: tuple[Evaluation, Hessian] | None = None

    def problem(self) -> Problem:
        centre, original = self.centre, self.original
        rows, keywords = centre.jacobian, dict[str, Any](hessp=self._hessp)
        if isinstance(rows, Sparse):
            jacobian = rows.to_scipy()
            if isinstance(self._lagrangian_hessian(centre), Symmetric):
                keywords = {"hessian": self._hessian}
        else:
            jacobian = splinalg.LinearOperator((original.m, original.n), rows.dot, rows.tdot, dtype=float)
        if original.m:
            keywords.update(
                constraints=self._linear,
                jacobian=jacobian,
                constraint_bounds=original.constraint_bounds,
                y0=self.y,
            )
        return Problem(self._objective, centre.x, gradient=self._gradient, bounds=original.bounds, **keywords)

    def at(self, x: Vector) -> Evaluation:
        if not np.array_equal(x, self._latest.x):
            self._latest = Evaluation(self.centre.derivatives, x)
        return self._latest

    def _linear(self, x: Vector) -> Vector:
        return self.centre.c + self.centre.jacobian.dot(x - self.centre.x)

    def _multipliers(self, user: Evaluation) -> Vector:
        return self.y + self.weights * (user.c - self._linear(user.x))

    def _objective(self, x: Vector) -> float:
        user = self.at(x)
        departure = user.c - self._linear(x)
        return user.f + dot(departure, self.y + self.weights * departure / 2)

    def _gradient(self, x: Vector) -> Vector:
        y = self._multipliers(user := self.at(x))
        return user.gradient + (user.jacobian.tdot(y) - self.centre.jacobian.tdot(y))

    def _lagrangian_hessian(self, user: Evaluation) -> Hessian:
        if self._curvature is None or self._curvature[0] is not user:
            self._curvature = user, user.hessian(self._multipliers(user))
        return self._curvature[1]

    def _hessp(self, x: Vector, _y: Vector, v: Vector) -> Vector:
        user, before = self.at(x), self.centre.jacobian
        bend = self.weights * (user.jacobian.dot(v) - before.dot(v))
        return self._lagrangian_hessian(user).dot(v) + user.jacobian.tdot(bend) - before.tdot(bend)

    def _hessian(self, x: Vector, _y: Vector) -> Any:
        """H + rho D'D, with D the Jacobian of d, less its long rows. D vanishes as the steps shrink."""
        hessian = self._lagrangian_hessian(user := self.at(x))
        stored = hessian.sparse
        assert isinstance(user.jacobian, Sparse) and isinstance(self.centre.jacobian, Sparse)
        change = user.jacobian.to_scipy() - self.centre.jacobian.to_scipy()
        short = np.flatnonzero(np.diff(change.indptr) <= LONGEST_ROW)
        change = change[short]
        return (
            stored.to_scipy() + change.T @ change.multiply(self.weights[short, None])
            if change.nnz
            else stored.to_scipy()
        )
