"""Runs the outer loop, and runs it again from a saddle point or in better units."""

import numpy as np

from .arrays import Vector, max_abs
from .linalg.kkt import KKT
from .model.scaled import Evaluation, Model, Scaling
from .model.scaling import choose_scaling
from .monitor import Monitor, Seen, Stop
from .outer import OuterLoop
from .result import Status
from .saddle import leave_saddle, leave_singularity

ESCAPES, RESCALINGS = 20, 2


def find_minimum(start: Evaluation, y: Vector, warm: bool, kkt: KKT, monitor: Monitor) -> Seen:
    """Returns an optimal point, or raises `Stop`."""
    scaling, rescalings = choose_scaling(start), 0
    while True:
        model = Model(start.derivatives, scaling)
        start.derivatives.typical_size = scaling.variables
        monitor.change_units()
        try:
            first = monitor.record(model.adopt(start), model.scaled_multipliers(y), "start")
            return _descend(first, warm, kkt, monitor)
        except RuntimeError as error:
            if isinstance(error.__cause__, StopIteration) and str(error).startswith("generator raised"):
                raise error.__cause__ from None  # The user's own, which our generators disguised.
            raise
        except Stop as stop:
            if stop.status != Status.STALLED or rescalings == RESCALINGS or monitor.best is None:
                raise
            # The units came from the start, which may be nothing like the place where the steps stalled.
            start, y, warm = monitor.best.point.user, np.zeros(model.m), False
            scaling, rescalings = choose_scaling(start), rescalings + 1
            if not _differ(scaling, model.scaling):
                raise


def _descend(first: Seen, warm: bool, kkt: KKT, monitor: Monitor) -> Seen:
    """Solves, and solves again from near a suspect solution for as long as that finds a lower one."""
    options = monitor.options
    loop = OuterLoop(first.point, kkt, options, monitor)
    solution, factors = loop.solve(first, warm), kkt if loop.factorizes else None
    for _ in range(ESCAPES):
        lower = None if solution.convex else leave_saddle(solution, factors, options.tol)
        start = lower or leave_singularity(solution)
        if start is None:
            break
        clearly_lower = solution.point.f - options.tol * max(1, abs(solution.point.f))
        try:
            other = loop.solve(monitor.record(start, solution.y * bool(lower), "escape"), warm=bool(lower))
        except Stop as stop:
            gave_up = stop.status in (Status.STALLED, Status.INFEASIBLE)
            if gave_up and (not lower or (monitor.best or solution).point.f >= clearly_lower):
                break
            raise
        if other.point.f >= clearly_lower:
            break
        solution = other
        if not lower and leave_singularity(solution):
            break
    return solution


def _differ(new: Scaling, old: Scaling) -> bool:
    ratios = np.r_[new.variables / old.variables, new.objective / old.objective, new.rows / old.rows]
    return max_abs(np.log10(ratios)) > 3
