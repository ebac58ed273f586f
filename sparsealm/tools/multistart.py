"""One problem from many starting points, on any executor."""

import inspect
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future, as_completed
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.ranks import portable
from ..options import Options
from ..problem import Problem
from ..result import Result, Stats, Status
from ..solver import solve
from ..verdict.monitor import STOPPED_BY_CALLBACK

Outcome = Result | BaseException
Arrivals = Generator[tuple[int, Outcome], None, None]


@dataclass(frozen=True, repr=False, eq=False)
class MultistartResult:
    """What `multistart` returns.

    Attributes:
        results: One for each start, in order.
        best_index: The place of `best` among them.
        errors: The exception of each start that raised one, by its index.
    """

    results: list[Result]
    best_index: int
    errors: dict[int, BaseException]

    @property
    def best(self) -> Result:
        """The lowest optimal result; failing that the lowest feasible one, or else the least violated."""
        return self.results[self.best_index]

    def __repr__(self) -> str:
        optimal = sum(result.success for result in self.results)
        counts = f"starts={len(self.results)}, optimal={optimal}, errors={len(self.errors)}"
        return f"MultistartResult({counts}, best={self.best!r})"


def multistart(
    problem: Problem, starts: Iterable[ArrayLike], executor: Executor | None = None, **options: Any
) -> MultistartResult:
    """Solves `problem` from each of `starts`, one after another or on `executor`.

    A start that raises gets the status `evaluation_error`. If all do, the first exception is raised.

    Args:
        options: The keywords of `solve`, for each start. `verbose` shows a progress bar instead of logs.
    """
    from tqdm.auto import tqdm

    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sparsealm.Problem, not {type(problem).__name__}")
    if executor is not None and not isinstance(executor, Executor):
        hint = "; pass its get_executor()" if hasattr(executor, "get_executor") else ""
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}{hint}"
        )
    settings = Options.from_keywords(
        {k: v for k, v in options.items() if k not in ("callback", "warm_start")}
    )
    if not isinstance(starts, Iterable):
        raise TypeError(f"starts must be a sequence of points, not {type(starts).__name__}")
    if not (points := [_snapshot(start) for start in starts]):
        raise ValueError("starts is empty")
    options["verbose"] = False

    if executor is None:
        arrivals = _one_by_one(partial(solve, problem, **options), points)
    else:
        arrivals = _as_finished(executor, partial(_solve_apart, problem, options), points)
    outcomes: dict[int, Outcome] = {}
    bar = tqdm(total=len(points), desc="multistart", unit="start", disable=not settings.verbose)
    with bar, closing(arrivals), suppress(KeyboardInterrupt):
        lowest = np.inf
        for index, outcome in arrivals:
            outcomes[index] = outcome
            if isinstance(outcome, Result) and outcome.success and outcome.fun < lowest:
                bar.set_postfix(best=f"{(lowest := outcome.fun):.8g}", refresh=False)
            bar.update()

    errors = {i: outcome for i, outcome in sorted(outcomes.items()) if isinstance(outcome, BaseException)}
    if len(errors) == len(points):
        errors[0].add_note("Every start failed; this is the exception of the first.")
        raise errors[0]
    results = [_as_result(outcomes.get(index), problem) for index in range(len(points))]
    best = min(range(len(results)), key=lambda index: _rank(results[index], settings.tol))
    return MultistartResult(results, best, errors)


def _snapshot(start: ArrayLike) -> ArrayLike:
    """A generator may fill one buffer again and again."""
    return start.copy() if isinstance(start, np.ndarray | list) else start


def _one_by_one(run: Callable[[ArrayLike], Result], points: list[ArrayLike]) -> Arrivals:
    for index, start in enumerate(points):
        try:
            result = run(start)
        except Exception as error:
            yield index, error
            continue
        yield index, result
        if result.status == Status.INTERRUPTED and result.message != STOPPED_BY_CALLBACK:  # Ctrl-C.
            return


def _as_finished(
    executor: Executor, run: Callable[[ArrayLike], Outcome], points: list[ArrayLike]
) -> Arrivals:
    futures: dict[Future[Outcome], int] = {}
    try:
        for index, start in enumerate(points):
            try:
                futures[executor.submit(run, start)] = index
            except Exception as error:  # A pool that has lost a worker takes no more.
                yield index, error
        for future in as_completed(futures):
            failure = CancelledError() if future.cancelled() else future.exception()
            yield futures[future], future.result() if failure is None else failure
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _solve_apart(problem: Problem, options: dict[str, Any], start: ArrayLike) -> Outcome:
    """Runs in a worker. Workers that are MPI ranks have a start each, so they share no factorization."""
    try:
        return inspect.unwrap(solve)(problem, start, **options)
    except Exception as error:  # One that cannot be unpickled would break a whole process pool.
        return portable(error)


def _as_result(outcome: Outcome | None, problem: Problem) -> Result:
    if isinstance(outcome, Result):
        return outcome
    if outcome is None:
        status, message = Status.INTERRUPTED, "Interrupted before this start was solved."
    else:
        status, message = Status.EVALUATION_ERROR, f"This start raised {type(outcome).__name__}: {outcome}"
    x, y, z = (np.full(size, np.nan) for size in (problem.n, problem.m, problem.n))
    return Result(x, np.nan, y, z, status, message, np.nan, np.nan, np.nan, Stats(), history=[])


def _rank(result: Result, tol: float) -> tuple[bool, bool, bool, float]:
    """Optimal results by objective, then other feasible ones by objective, then the rest by violation."""
    if np.isnan(result.fun) or np.isnan(result.violation):
        return True, True, True, 0.0
    infeasible = not result.success and result.violation > tol
    return False, infeasible, not result.success, result.violation if infeasible else result.fun
