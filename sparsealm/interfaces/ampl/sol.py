"""A result in AMPL's terms, and the .sol file that carries it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...result import Result, Status
from ...support.arrays import Indices, Vector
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
# Pyomo's `appsi_ipopt` learns the ending from these words of IPOPT's, on the second line.
_AS_IPOPT = {
    Status.OPTIMAL: "Optimal Solution Found",
    Status.INFEASIBLE: "Converged to a locally infeasible point. Problem may be infeasible.",
    Status.UNBOUNDED: "Iterates diverging; problem might be unbounded.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Status.TIME_LIMIT: "Maximum CPU Time Exceeded.",
    Status.INTERRUPTED: "User requested stop.",
    Status.STALLED: "Search Direction becomes Too Small.",
    Status.EVALUATION_ERROR: "Invalid number in NLP function or derivative detected.",
}
_REAL_SUFFIX = {"variables": 4, "constraints": 5}


class Suffix(NamedTuple):
    target: str
    name: str
    indices: Indices
    values: Vector


def bound_suffix(name: str, bound: Vector, values: Vector) -> Suffix:
    """On the variables that have this bound."""
    indices = np.flatnonzero(np.isfinite(bound))
    return Suffix("variables", name, indices, values[indices])


def objective_value(problem: NlProblem, fun: float) -> float:
    """In the model's own sense."""
    return 0.0 - fun if problem.maximize else fun


def duals(problem: NlProblem, multipliers: Vector) -> Vector:
    """AMPL's sign: the rate at which the model's own objective grows with the active bound."""
    return multipliers if problem.maximize else 0.0 - multipliers


def on_file_rows(problem: NlProblem, y: Vector) -> Vector:
    """A row that the reader repeated gets the sum."""
    rows = problem.m - problem._repeated.size
    return y[:rows] + np.bincount(problem._repeated, y[rows:], rows)


def row_duals(problem: NlProblem, y: Vector) -> Vector:
    return duals(problem, on_file_rows(problem, y))


def solve_message(problem: NlProblem, result: Result) -> str:
    """One line, since a blank line or the word Options on its own would end the message in a .sol file."""
    return (
        f"sparsealm {__version__}: {result.status}; objective {objective_value(problem, result.fun):.12g}; "
        f"{result.stats.iterations} steps. {' '.join(result.message.split())}"
    )


def write_sol(
    path: Path, problem: NlProblem, result: Result, as_ipopt: bool = False, more: Sequence[Suffix] = ()
) -> None:
    """Readers of `path` see the old file or the whole new one, never a part."""
    partial = path.with_name(f".{os.urandom(16).hex()}.sol")
    try:
        with partial.open("x", encoding="ascii", errors="backslashreplace") as file:
            file.writelines(f"{line}\n" for line in _lines(problem, result, as_ipopt, more))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _lines(problem: NlProblem, result: Result, as_ipopt: bool, more: Sequence[Suffix]) -> Iterator[object]:
    """`as_ipopt` puts everything on the line where IPOPT has it, for readers that count lines."""
    yield from (solve_message(problem, result), *[_AS_IPOPT[result.status]] * as_ipopt, "")
    y = row_duals(problem, result.y)
    options, tolerance = problem._ampl_options
    if options:  # AMPL wants its own back. It counts the tolerance, if there is one, as two more.
        yield from ("Options", len(options) + 2 * len(tolerance), *options)
        yield from (y.size, y.size, problem.n, problem.n, *tolerance)
    yield "\n".join(map(repr, y.tolist() + result.x.tolist()))
    yield f"objno 0 {SOLVE_RESULT_NUM[result.status]}"

    # Under IPOPT's names, which existing models already ask for.
    upper = bound_suffix("ipopt_zU_out", problem.bounds[1], duals(problem, np.maximum(result.z, 0)))
    lower = bound_suffix("ipopt_zL_out", problem.bounds[0], duals(problem, np.minimum(result.z, 0)))
    for target, name, indices, values in (upper, lower, *more) if as_ipopt else (lower, upper, *more):
        if indices.size or as_ipopt:
            entries = [f"{i} {value!r}" for i, value in zip(indices.tolist(), values.tolist(), strict=True)]
            yield f"suffix {_REAL_SUFFIX[target]} {indices.size} {len(name) + 1} 0 0"
            yield "\n".join([name, *entries])
