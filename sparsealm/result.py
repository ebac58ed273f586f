"""What a solve reports."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from .support.arrays import Vector

StationarityKind = Literal["strong", "M", "C", "weak"]


class Status(StrEnum):
    """How a solve ended. A member equals its name in lower case, as in `result.status == "optimal"`.

    Attributes:
        OPTIMAL: The point passed the optimality test.
        INFEASIBLE: The violation has a local minimum above zero.
        UNBOUNDED: The objective falls without limit at feasible points.
        STALLED: Steps make no more progress, or the point could not be verified.
        ITERATION_LIMIT: `max_iter` was reached.
        TIME_LIMIT: `max_time` was reached.
        EVALUATION_ERROR: A function is not finite at the start, nor at the points tried nearby.
        INTERRUPTED: By Ctrl-C, or by the callback.
    """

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
    """Counts and times of one solve.

    Attributes:
        iterations: Steps of all kinds.
        outer_iterations: Subproblems of the augmented Lagrangian loop.
        inner_iterations: Steps within those.
        accelerator_iterations: Newton-Lagrange steps.
        analyses: Symbolic analyses of a matrix.
        factorizations: Numerical factorizations.
        linear_solves: Solves with the factors.
        linear_solver: The back end that was used.
        evaluations: Calls of each of the problem's functions.
        seconds: The total time, and that of the functions and of each phase of the linear algebra.
        hessian: The model last used: "exact", or a choice of `hessian_approximation`.
        cg_iterations: Steps of conjugate gradients.
    """

    iterations: int = 0
    outer_iterations: int = 0
    inner_iterations: int = 0
    accelerator_iterations: int = 0
    analyses: int = 0
    factorizations: int = 0
    linear_solves: int = 0
    linear_solver: str = "none"
    evaluations: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(
            ("total", "functions", "analysis", "factorization", "solve"), 0.0
        )
    )
    hessian: str = "none"
    cg_iterations: int = 0


@dataclass(frozen=True)
class Record:
    """One line of a solve's history.

    Attributes:
        iteration: The number of the step; 0 for the start.
        phase: "start", "accelerator", "inner" or "escape". With pairs, a stage opens with "relaxation" or
            "branch". The linearly constrained method's steps are "outer".
        outer_iteration: The number of the subproblem.
        fun: The objective, in the problem's units.
        violation: The largest distance of a row from its bounds, in the problem's units.
        residual: The KKT error of the scaled problem.
        multiplier_norm: The size of the largest multiplier.
        penalty: The penalty parameter; 1/sigma for a stabilized step.
        barrier: The barrier parameter.
        step_norm: The largest change of a scaled variable.
        seconds: The time since the solve began.
    """

    iteration: int
    phase: str
    outer_iteration: int
    fun: float
    violation: float
    residual: float
    multiplier_norm: float
    penalty: float
    barrier: float
    step_norm: float
    seconds: float


@dataclass(frozen=True)
class Iterate(Record):
    """What a callback sees: the fields of a `Record`, the point `x` and the rows' multipliers `y`."""

    x: Vector
    y: Vector


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The returned point, with its residuals in the user's units.

    The multipliers satisfy grad f + J'y + z = 0: positive at an upper bound, negative at a lower one.

    Attributes:
        x: The point, always within the bounds.
        fun: Its objective.
        y: The multipliers of the rows.
        z: The multipliers of the bounds.
        status: How the solve ended.
        message: Why, and what to try.
        violation: The largest distance of a row from its bounds.
        stationarity: The largest magnitude in grad f + J'y + z.
        complementarity: The largest product of a multiplier and the distance, up to 1, to its bound.
        stats: Counts and times.
        history: A record for the start and for each step.
        stationarity_kind: What the multipliers prove at an optimal point of a problem with pairs.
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
    stationarity_kind: StationarityKind | None = None

    @property
    def success(self) -> bool:
        """Whether the status is `optimal`."""
        return self.status == Status.OPTIMAL

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, fun={self.fun:.10g}, violation={self.violation:.1e}, "
            f"stationarity={self.stationarity:.1e}, iterations={self.stats.iterations}, "
            f"seconds={self.stats.seconds['total']:.3g})"
        )
