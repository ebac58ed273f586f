"""Runs the search, and says how it ended in the user's terms."""

import numpy as np

from ..linalg.kkt import KKT
from ..loop.restoration import name_worst
from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Result, StationarityKind, Stats, Status
from ..support.arrays import Vector
from ..support.stopping import never
from ..verdict.monitor import Monitor, Stop
from ..verdict.optimality import Residuals, user_residuals
from .pairs import Pairs
from .search import Search, Unbounded
from .stages import Candidate, Stages

_MEANINGS = {
    "strong": "strongly stationary",
    "M": "M-stationary",
    "C": "C-stationary; another start may find a lower one",
    "weak": "weakly stationary; another start may find a lower one",
}


def solve_with_pairs(
    problem: Problem, start: Evaluation, y: Vector, warm: bool, kkt: KKT, monitor: Monitor
) -> Result:
    """`start` must have finite values and derivatives."""
    pairs = Pairs(problem)
    stages = Stages(pairs, kkt, monitor)
    search = Search(stages, start)
    first = Candidate(start.x, y, start.f, start.c, np.inf)
    kind: StationarityKind | None = None
    try:
        if solution := search.run(y, warm):
            stages.return_to(solution.point, solution.residual)
            point, kind, status = solution.point, solution.multipliers.kind, Status.OPTIMAL
            message = "The optimality conditions and the pairs hold to the tolerance. "
            message += f"The point is {_MEANINGS[kind]}."
        else:
            point = stages.best or first
            status, message = _failure(pairs, point, search.infeasible, monitor.nearly_feasible)
    except (Stop, KeyboardInterrupt, MemoryError) as error:
        stop = monitor.stopped_by(error)
        status, message = stop.status, stop.message
        point = stop.point if isinstance(stop, Unbounded) else stages.best or first
    start.derivatives.steps.check_time = never
    residuals = _residuals(pairs, Evaluation(start.derivatives, point.x), point.y, monitor.nearly_feasible)
    monitor.stats.seconds["total"] = monitor.seconds
    return Result(
        point.x,
        point.f,
        point.y,
        status=status,
        message=message,
        stats=monitor.stats,
        history=monitor.history,
        stationarity_kind=kind,
        **residuals._asdict(),
    )


def _residuals(pairs: Pairs, user: Evaluation, y: Vector, tie: float) -> Residuals:
    """Those of the problem in which whatever of a pair is zero at the point must stay so."""
    side, gap = pairs.nearer_bounds(user.x)
    row = side * user.c[pairs.rows]
    tightened = pairs.restricted(side, gap <= np.maximum(row, tie), row <= np.maximum(gap, tie))
    view = Evaluation(Derivatives(Functions(tightened, Stats()), wants_matrices=False), user.x)
    # A slope may be infinite on a bound that holds its variable, which leaves no residual.
    steep = np.isinf(user.gradient) & np.equal(*tightened.bounds)
    view.assume(user.c, np.where(steep, 0, user.gradient), user.jacobian)
    residuals = user_residuals(view, y)
    violation = float(pairs.violations(user.x, user.c).max())
    return residuals._replace(z=np.where(steep, -user.gradient, residuals.z), violation=violation)


def _failure(pairs: Pairs, best: Candidate, infeasible: bool, nearly_feasible: float) -> tuple[Status, str]:
    if best.violation <= nearly_feasible:
        return (
            Status.STALLED,
            "The steps stopped making progress at a feasible point. Run check_derivatives; if the "
            "functions are noisy or not smooth here, raise tol.",
        )
    worst = name_worst(pairs.violations(best.x, best.c), pairs.problem)
    if infeasible:
        return (
            Status.INFEASIBLE,
            f"No point nearby meets the constraints, even with the pairs relaxed. The least violation seen: "
            f"{worst}. Check those rows and the bounds. Pairs are not convex, so another start may find a "
            "feasible point.",
        )
    return (
        Status.STALLED,
        f"The steps stopped making progress without a feasible point; violated are {worst}. Run "
        "check_derivatives, rescale those rows, or try another start.",
    )
