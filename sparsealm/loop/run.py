"""What every method shares: the checks of a call, the start, and the result however the method ends."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import backends
from ..model.derivatives import Derivatives
from ..model.scaled import Evaluation
from ..model.start import evaluate_start, first_fault
from ..options import Options
from ..problem import Problem
from ..result import Result, Status
from ..support.arrays import EPS, Vector, as_finite_vector
from ..support.stopping import never
from ..verdict import log
from ..verdict.assessment import Stop, Verdict
from ..verdict.monitor import Callback, Monitor
from ..verdict.optimality import Residuals, user_residuals

# From the start and its multipliers to a verdict or a finished result. A limit raises `Stop`.
Method = Callable[[Evaluation, Vector, Result | None, Monitor], Verdict | Result]

FRUITLESS = (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_ERROR)


def checked_options(problem: Problem, options: dict[str, Any]) -> Options:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sparsealm.Problem, not {type(problem).__name__}")
    settings = Options.from_keywords(options)
    if settings.linear_solver == "pardiso":
        return replace(settings, linear_solver=pardiso_or_auto())
    if settings.linear_solver not in ("auto", "none"):
        backends.load(settings.linear_solver)
    return settings


def pardiso_or_auto() -> Literal["pardiso", "auto"]:
    """PARDISO came with every install before 0.2.0, so a program that asks for it must run without it."""
    try:
        backends.load("pardiso")
    except ImportError as error:
        warnings.warn(
            f"linear_solver='pardiso' is not available ({error.__cause__}), so 'auto' serves. "
            "It needs the extra `pardiso`: pip install 'sparsealm[pardiso]' (x86-64 Linux and Windows)",
            stacklevel=4,
        )
        return "auto"
    return "pardiso"


class Request(NamedTuple):
    """The arguments of one solve, with the start inside the bounds."""

    problem: Problem
    x: Vector
    y: Vector
    warm_start: Result | None
    callback: Callback | None

    @classmethod
    def checked(
        cls, problem: Problem, x0: ArrayLike | None, warm_start: Result | None, callback: Callback | None
    ) -> "Request":
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function or None, not {type(callback).__name__}")
        x, y = problem.x0, np.zeros(problem.m) if problem.y0 is None else problem.y0
        if warm_start is not None:
            if not isinstance(warm_start, Result):
                raise TypeError(f"warm_start must be a Result, not {type(warm_start).__name__}")
            x = as_finite_vector(warm_start.x, "warm_start.x", problem.n)
            y = as_finite_vector(warm_start.y, "warm_start.y", problem.m)
        if x0 is not None:
            x = as_finite_vector(x0, "x0", problem.n)
        lb, ub = problem.bounds
        return cls(problem, np.minimum(np.maximum(x, lb), ub), y.copy(), warm_start, callback)


def run(method: Method, request: Request, derivatives: Derivatives, monitor: Monitor) -> Result:
    """Hands a request to `method`, and reports however that ends."""
    if monitor.options.verbose:
        log.print_problem(request.problem)
    with np.errstate(all="ignore"):  # Trial points may overflow; every use checks for that.
        result = _outcome(method, request, Evaluation(derivatives, request.x), monitor)
    if monitor.options.verbose:
        log.print_summary(result)
    if isinstance(monitor.accident, MemoryError):
        raise _out_of_memory(monitor.accident, result) from monitor.accident
    return result


def _out_of_memory(cause: MemoryError, result: Result) -> MemoryError:
    what = str(cause).rstrip(".") or "no cause was given"
    way_round = "" if "linear_solver" in what else " linear_solver='none' needs the least."
    error = MemoryError(
        f"Out of memory after {result.stats.iterations} steps: {what}."
        f"{way_round} This error's `result` has the best point so far; pass it as warm_start to go on."
    )
    vars(error)["result"] = result
    return error


def _outcome(method: Method, request: Request, given: Evaluation, monitor: Monitor) -> Result:
    start, note = given, ""
    ending: Verdict | Result
    try:
        start = _prepare(given, monitor)
        if start is not given:
            note = f" The solve began near x0, since {first_fault(given)} there."
        ending = _solve(method, request, start, monitor)
    except (Stop, KeyboardInterrupt, MemoryError) as error:
        stop = monitor.stopped_by(error)
        ending = Verdict(stop.status, stop.message, stop.assessed or monitor.best)
    start.derivatives.steps.check_time = never
    result = ending if isinstance(ending, Result) else _result(ending, start, request, monitor)
    note += _report_failure(result, start)
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        note += f" Calls: {log.calls(result.stats)}."
    return replace(result, message=result.message + note) if note else result


def _prepare(start: Evaluation, monitor: Monitor) -> Evaluation:
    derivatives = start.derivatives
    derivatives.steps.check_time = monitor.check_time
    if monitor.options.accelerator == "auto" and not derivatives.functions.problem.complementarity.size:
        derivatives.prefer_few_calls()
    return evaluate_start(start)


def _solve(method: Method, request: Request, start: Evaluation, monitor: Monitor) -> Verdict | Result:
    if fault := first_fault(start):
        message = f"{fault} at the start, and no point nearby will do. Move x0, or add bounds that avoid it."
        return Verdict(Status.EVALUATION_ERROR, message, None)
    try:
        return method(start, request.y, request.warm_start, monitor)
    except RuntimeError as error:
        if isinstance(error.__cause__, StopIteration) and str(error).startswith("generator raised"):
            raise error.__cause__ from None  # The user's own, which our generators disguised.
        raise


def _result(ending: Verdict, start: Evaluation, request: Request, monitor: Monitor) -> Result:
    status, message, assessed = ending
    if assessed is None:
        x, fun, y = start.x, start.known_f, request.y
        residuals = Residuals(np.zeros(x.size), np.nan, np.nan, np.nan)
    else:
        user, y = assessed.point.user, assessed.point.model.user_multipliers(assessed.y)
        x, fun, residuals = user.x, user.f, user_residuals(user, y)
    stats = monitor.stats
    stats.seconds["total"] = monitor.seconds
    return Result(
        x, fun, y, status=status, message=message, stats=stats, history=monitor.history, **residuals._asdict()
    )


def _report_failure(result: Result, start: Evaluation) -> str:
    """Names the exception that trial points raised, or raises it if it is why the solve got nowhere."""
    failure = start.derivatives.functions.failure
    if failure is None or result.status not in FRUITLESS:
        return ""
    never_left = np.allclose(result.x, start.x, rtol=EPS**0.5, atol=EPS)
    if never_left or first_fault(Evaluation(start.derivatives, result.x)):  # Or it now fails everywhere.
        raise failure
    return f" Some trial points raised {failure!r:.100}; state the functions' domain as bounds."
