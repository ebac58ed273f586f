"""When `accelerator="auto"` takes stabilized steps, and when it gives way to the outer loop."""

import numpy as np

from ..arrays import max_abs
from ..monitor import Monitor, Seen
from .stabilized import StabilizedSteps


class FastPath:
    def __init__(self, steps: StabilizedSteps, monitor: Monitor, warm: bool) -> None:
        self.steps, self.monitor, self.warm = steps, monitor, warm
        self.trigger = np.inf

    def attempt(self, seen: Seen) -> Seen:
        violation, first = max_abs(seen.point.excess), self.trigger == np.inf
        if violation > max(self.trigger, self.monitor.options.tol):
            return seen
        state = self.steps.state
        reached = self._run(seen, min(1e-2, seen.residual) if self.warm and first else None)
        if not (reached.optimal or first):
            self.steps.state, reached = state, seen
        self.trigger = 0.1 * max_abs(reached.point.excess)
        return reached

    def _run(self, seen: Seen, mu: float | None) -> Seen:
        best_violation, best_f, best_residual, idle = np.inf, np.inf, np.inf, 0
        for step in self.steps.accelerate(seen.point, seen.y, mu):
            seen = self.monitor.record(step.point, step.y, "accelerator", 1 / self.steps.sigma, step.barrier)
            idle += 1
            f = seen.point.f
            if seen.residual < 0.9 * best_residual:
                best_residual, idle = seen.residual, 0
            if seen.violation < 0.9 * best_violation:
                best_violation, idle = seen.violation, 0
            if seen.violation < 1e-4 and f < best_f - 1e-10 * abs(f):
                best_f, idle = f, 0
            if seen.optimal or idle > 100:
                break
        return seen
