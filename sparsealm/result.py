"""What a solve reports."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from .support.arrays import Vector

StationarityKind = Literal["strong", "M", "C", "weak"]


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"
    INTERRUPTED = "interrupted"


@dataclass
class Stats:
    """Counts and times of one solve."""

    iterations: int = 0  # Steps of all kinds.
    outer_iterations: int = 0
    inner_iterations: int = 0
    accelerator_iterations: int = 0
    analyses: int = 0
    factorizations: int = 0
    linear_solves: int = 0
    linear_solver: str = "none"
    evaluations: dict[str, int] = field(default_factory=dict)  # Calls of each user function.
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(
            ("total", "functions", "analysis", "factorization", "solve"), 0.0
        )
    )
    hessian: str = "none"  # The model last used: "exact", or a choice of `hessian_approximation`.
    cg_iterations: int = 0

    @contextmanager
    def _timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - start


@dataclass(frozen=True)
class Record:
    """One line of a solve's history."""

    iteration: int
    # "start", "accelerator", "inner" or "escape"; with pairs, a stage opens with "relaxation" or "branch".
    # The linearly constrained method's steps are "outer".
    phase: str
    outer_iteration: int
    fun: float
    violation: float
    residual: float  # KKT error of the scaled problem.
    multiplier_norm: float
    penalty: float  # 1/sigma for a stabilized step.
    barrier: float
    step_norm: float  # Largest change of a scaled variable.
    seconds: float


@dataclass(frozen=True)
class Iterate(Record):
    """What a callback sees."""

    x: Vector
    y: Vector


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The returned point, with its residuals in the user's units.

    The multipliers satisfy grad f + J'y + z = 0: positive at an upper bound, negative at a lower one.
    """

    x: Vector
    fun: float
    y: Vector
    z: Vector
    status: Status
    message: str
    violation: float
    stationarity: float
    complementarity: float
    stats: Stats
    history: list[Record]
    stationarity_kind: StationarityKind | None = None  # Of an optimal point of a problem with pairs.

    @property
    def success(self) -> bool:
        return self.status == Status.OPTIMAL

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, fun={self.fun:.10g}, violation={self.violation:.1e}, "
            f"stationarity={self.stationarity:.1e}, iterations={self.stats.iterations}, "
            f"seconds={self.stats.seconds['total']:.3g})"
        )
