"""How a solve ended: as an exit code, as JSON, and as the tables that `wantsol` asks for."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ....result import Result, Status
from ....support.arrays import Vector
from ..nl import NlProblem
from ..sol import duals, objective_value, row_duals

ERROR = 1  # A wrong command line gets 2, from argparse.
EXIT_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 4,
    Status.ITERATION_LIMIT: 5,
    Status.TIME_LIMIT: 6,
    Status.STALLED: 7,
    Status.EVALUATION_ERROR: 8,
    Status.INTERRUPTED: 130,
}


def as_json(problem: NlProblem, result: Result) -> str:
    import json  # Most runs do without.

    y = row_duals(problem, result.y)
    report = {
        "status": result.status,
        "success": result.success,
        "message": result.message,
        "sense": "maximize" if problem.maximize else "minimize",
        "objective": objective_value(problem, result.fun),
        "violation": result.violation,
        "stationarity": result.stationarity,
        "complementarity": result.complementarity,
        "stationarity_kind": result.stationarity_kind,
        "stats": asdict(result.stats),
        "x": result.x.tolist(),
        "duals": y.tolist(),
        "reduced_costs": duals(problem, result.z).tolist(),
        "variable_names": problem.variable_names,
        "constraint_names": problem.constraint_names and problem.constraint_names[: y.size],
    }
    return json.dumps(_finite(report), indent=1)


def print_variables(problem: NlProblem, result: Result) -> None:
    _print_table("variable", "value", problem.variable_names, "_svar", result.x)


def print_duals(problem: NlProblem, result: Result) -> None:
    _print_table("constraint", "dual value", problem.constraint_names, "_scon", row_duals(problem, result.y))


def _print_table(kind: str, heading: str, names: Sequence[str] | None, generic: str, values: Vector) -> None:
    if values.size:
        labels = [kind, *(names or (f"{generic}[{i + 1}]" for i in range(values.size)))]
        width, entries = max(map(len, labels)), zip(labels, [heading, *values.tolist()], strict=False)
        print("", *(f"{label:<{width}}  {entry}" for label, entry in entries), sep="\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
