"""What is asked of a worker, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .check import TOLERANCE

SUFFIXES = (".nl", ".mat")
NEAR_MINIMUM = 1e-4  # Published minima often have five digits.
FALSE_ERROR = (
    100 * TOLERANCE
)  # A smaller KKT error may come from a solver's own scaling, and is no false claim.


@dataclass(frozen=True)
class Task:
    """One problem for one solver.

    `start` is "cold", or for sparsealm on a family: "changed", cold after a change of the data; "result" or
    "multipliers", the same from the `Result`, or from x and y, before the change; "solution", from its own.
    """

    problem: str  # FAMILY:SIZE, or the path of a file.
    group: str = ""  # The folder or the set that it came from.
    minimum: float = math.nan  # The published one.
    solver: str = "sparsealm"
    checkout: Path | None = None  # The folder that sparsealm is imported from, if not this one.
    options: dict[str, Any] = field(default_factory=dict)  # Of sparsealm.
    derivatives: str = "hessian"
    units: float = 0  # See `restate`.
    jitter: float = 0
    seed: int = 0
    start: str = "cold"
    seconds: float = 10
    timed: bool = True  # Or for counts only: one solve on one thread, with CPU time for a clock.
    repeats: int = 5  # At most, of a short timed solve.
    prepare: Callable[[], Any] | None = None  # Called in the solve's own process, before the solve.

    @property
    def is_file(self) -> bool:
        return self.problem.endswith(SUFFIXES)

    @property
    def name(self) -> str:
        return Path(self.problem).stem if self.is_file else self.problem


@dataclass
class Run:
    task: Task
    status: str  # What the solver says; or "crashed", or "unreadable".
    variables: int = 0
    rows: int = 0
    seconds: float = math.nan  # Everything after the callbacks are built; the median of the repeats.
    function_seconds: float = math.nan  # The part of that in the callbacks.
    repeats: int = 0
    megabytes: float = math.nan  # Peak resident memory of the process during the first solve.
    idle_megabytes: float = math.nan  # Before the model is built.
    objective: float = math.nan
    violation: float = math.nan
    error: float = math.nan
    steps: int = 0
    values: int = 0  # Calls of the objective.
    gradients: int = 0
    products: int = 0  # With a dense Hessian.
    hessians: int = 0  # With products, the points at which they are asked for.
    factorizations: int = 0  # This and the next are sparsealm's alone.
    phases: dict[str, float] = field(default_factory=dict)

    @property
    def solved(self) -> bool:
        """Feasible, and a KKT point or as low as the published minimum."""
        return self._acceptable(TOLERANCE) and not self.timed_out

    @property
    def at_minimum(self) -> bool:
        return self.violation <= TOLERANCE and self._excess <= NEAR_MINIMUM and not self.timed_out

    @property
    def false_success(self) -> bool:
        return self.status == "optimal" and not self._acceptable(FALSE_ERROR)

    @property
    def timed_out(self) -> bool:
        return self.status == "time_limit" or self.seconds > self.task.seconds

    @property
    def verdict(self) -> str:
        if self.solved:
            return "solved"
        if self.timed_out:
            return "time limit"
        return "failed the check" if self.status == "optimal" else self.status.replace("_", " ")

    @property
    def _excess(self) -> float:
        return (self.objective - self.task.minimum) / max(1, abs(self.task.minimum))

    def _acceptable(self, error: float) -> bool:
        return self.violation <= TOLERANCE and (self.error <= error or self._excess <= TOLERANCE)
