"""What CasADi's `stats` tells of a solve."""

from collections.abc import Sequence
from typing import Any

from ...result import Record, Result, Status

_UNIFIED_STATUS = {
    Status.OPTIMAL: "SOLVER_RET_SUCCESS",
    Status.ITERATION_LIMIT: "SOLVER_RET_LIMITED",
    Status.TIME_LIMIT: "SOLVER_RET_LIMITED",
}
_CALLS = {
    "f": "objective",
    "g": "constraints",
    "grad_f": "gradient",
    "jac_g": "jacobian",
    "hess_l": "hessian",
}
_HISTORY = {"obj": "fun", "inf_pr": "violation", "inf_du": "residual", "mu": "barrier", "d_norm": "step_norm"}


def progress(history: Sequence[Record], sign: float) -> dict[str, Any]:
    """The part that a callback can ask for while the solve goes on."""
    columns = {key: [getattr(record, name) for record in history] for key, name in _HISTORY.items()}
    return {
        "success": False,
        "return_status": "unknown",
        "iter_count": max(len(history) - 1, 0),
        "iterations": columns | {"obj": [sign * value for value in columns["obj"]]},
    }


def describe(result: Result, return_status: str, wall: float, cpu: float, sign: float) -> dict[str, Any]:
    return progress(result.history, sign) | {
        "success": result.success,
        "return_status": return_status,
        "unified_return_status": _UNIFIED_STATUS.get(result.status, "SOLVER_RET_UNKNOWN"),
        "message": result.message,
        "t_wall_total": wall,
        "t_proc_total": cpu,
        **{f"n_call_nlp_{key}": result.stats.evaluations.get(name, 0) for key, name in _CALLS.items()},
    }
