"""A result in AMPL's terms, and the .sol file that carries it."""

import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...result import Result, Status
from ...support.arrays import Vector
from ...support.version import __version__
from .nl import NlProblem

# AMPL reads the hundreds: solved, infeasible, unbounded, limit, failure.
SOLVE_RESULT_NUM = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
_REAL_ON_VARIABLES = 4


def objective_value(problem: NlProblem, fun: float) -> float:
    """In the model's own sense."""
    return 0.0 - fun if problem.maximize else fun


def duals(problem: NlProblem, multipliers: Vector) -> Vector:
    """AMPL's sign: the rate at which the model's own objective grows with the active bound."""
    return multipliers if problem.maximize else 0.0 - multipliers


def row_duals(problem: NlProblem, y: Vector) -> Vector:
    """For the rows of the file. A row that the reader repeated gets the sum."""
    rows = problem.m - problem._repeated.size
    return duals(problem, y[:rows] + np.bincount(problem._repeated, y[rows:], rows))


def solve_message(problem: NlProblem, result: Result) -> str:
    """One line, since a blank line or the word Options on its own would end the message in a .sol file."""
    return (
        f"sparsealm {__version__}: {result.status}; objective {objective_value(problem, result.fun):.12g}; "
        f"{result.stats.iterations} steps. {' '.join(result.message.split())}"
    )


def write_sol(path: Path, problem: NlProblem, result: Result) -> None:
    """Readers of `path` see the old file or the whole new one, never a part."""
    partial = path.with_name(f".{uuid.uuid4().hex}.sol")
    try:
        with partial.open("x", encoding="ascii", errors="backslashreplace") as file:
            file.writelines(f"{line}\n" for line in _lines(problem, result))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _lines(problem: NlProblem, result: Result) -> Iterator[object]:
    yield from (solve_message(problem, result), "")
    y = row_duals(problem, result.y)
    options, tolerance = problem._ampl_options
    if options:  # AMPL wants its own back. It counts the tolerance, if there is one, as two more.
        yield from ("Options", len(options) + 2 * len(tolerance), *options)
        yield from (y.size, y.size, problem.n, problem.n, *tolerance)
    yield from y.tolist()
    yield from result.x.tolist()
    yield f"objno 0 {SOLVE_RESULT_NUM[result.status]}"

    # Under IPOPT's names, which existing models already ask for.
    sides = {"ipopt_zL_out": np.minimum(result.z, 0), "ipopt_zU_out": np.maximum(result.z, 0)}
    for (name, z), bound in zip(sides.items(), problem.bounds, strict=True):
        if (indices := np.flatnonzero(np.isfinite(bound))).size:
            yield from (f"suffix {_REAL_ON_VARIABLES} {indices.size} {len(name) + 1} 0 0", name)
            yield from map("{} {}".format, indices.tolist(), duals(problem, z[indices]).tolist())
