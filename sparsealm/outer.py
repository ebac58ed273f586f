"""The safeguarded augmented Lagrangian loop, which calls on the accelerator whenever that may pay."""

import numpy as np

from .accelerator.fast_path import FastPath
from .accelerator.stabilized import StabilizedSteps
from .arrays import Vector, dot, max_abs
from .linalg.kkt import KKT
from .model.scaled import Point
from .monitor import Monitor, Seen, Stop
from .optimality import box_error
from .options import Options
from .result import Status


class OuterLoop:
    def __init__(self, start: Point, kkt: KKT, options: Options, monitor: Monitor) -> None:
        self.model, self.options, self.monitor = start.model, options, monitor
        self.inner = StabilizedSteps(self.model, kkt, options.tol)

    def solve(self, seen: Seen, warm: bool) -> Seen:
        if seen.optimal:
            return seen
        accelerator = FastPath(self.inner, self.monitor, warm)
        seen = accelerator.attempt(seen)
        if seen.optimal:
            return seen
        point = seen.point
        estimate = seen.y if seen.residual < 1e-2 else np.zeros(self.model.m)
        rho = max(10, _initial_penalty(point))
        previous = np.inf
        for _ in range(100):
            self.monitor.stats.outer_iterations += 1
            seen = self._minimise(seen, estimate, rho)
            if seen.optimal:
                return seen
            point = seen.point
            infeasibility = max_abs(seen.y - estimate) / rho
            violation = max_abs(point.excess)
            if (fast := accelerator.attempt(seen)).optimal:
                return fast
            if violation > self.options.tol and rho > 1e8:
                slope = box_error(
                    point.jacobian.tdot(point.excess / violation), point.x, self.model.lb, self.model.ub
                )
                if slope < 1e-6 * min(1, violation):
                    raise Stop(Status.INFEASIBLE, "infeasible", seen)
            estimate = np.clip(seen.y, -1e20, 1e20)
            if infeasibility > 0.25 * previous:
                rho *= 10
            previous = infeasibility
            if rho > 1e20:
                break
        raise Stop(Status.STALLED, "stalled")

    def _minimise(self, seen: Seen, estimate: Vector, rho: float) -> Seen:
        for count, step in enumerate(self.inner.steps(seen.point, estimate, rho)):
            if count:
                seen = self.monitor.record(step.point, step.y, "inner", rho, step.barrier)
            if seen.optimal or count >= 100 or step.error <= max_abs(step.y - estimate) / rho:
                break
        return seen


def _initial_penalty(point: Point) -> float:
    balance = 10 * max(1, abs(point.f)) / max(1, dot(point.excess, point.excess) / 2)
    return min(max(balance, 1e-8), 1e8)
