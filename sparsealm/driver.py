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
    scaling = choose_scaling(start)
    for remaining in reversed(range(RESCALINGS + 1)):
        model = Model(start.derivatives, scaling)
        start.derivatives.typical_size = scaling.variables
        monitor.change_units()
        try:
            return _descend(
                monitor.record(model.adopt(start), model.scaled_multipliers(y), "start"), warm, kkt, monitor
            )
        except RuntimeError as error:
            if isinstance(error.__cause__, StopIteration) and str(error).startswith("generator raised"):
                raise error.__cause__ from None  # The user's own, which our generators disguised.
            raise
        except Stop as stop:
            if stop.status != Status.STALLED or not remaining or monitor.best is None:
                raise
            # The units came from the start, which may be nothing like the place where the steps stalled.
            start, y, warm = monitor.best.point.user, np.zeros(model.m), False
            scaling = choose_scaling(start)
            if not _differ(scaling, model.scaling):
                raise
    raise AssertionError


def _descend(first: Seen, warm: bool, kkt: KKT, monitor: Monitor) -> Seen:
    options = monitor.options
    loop = OuterLoop(first.point, kkt, options, monitor)
    solution = loop.solve(first, warm)
    for _ in range(ESCAPES):
        lower = (
            None if solution.convex else leave_saddle(solution, kkt if loop.factorizes else None, options.tol)
        )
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
