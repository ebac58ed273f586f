"""What the end of a solve's history shows: the rate of convergence, and multipliers that keep growing."""

from itertools import pairwise
from math import isclose
from statistics import median
from typing import Literal

import numpy as np

from ..result import Record
from .dependence import LEAST_RADIUS
from .local import CLOSE, MARGIN

Rate = Literal["superlinear", "linear", "sublinear", "unknown"]
FEWEST = 4  # Iterates. Their three ratios are the fewest that show a trend.
WINDOW = FEWEST + 2  # Earlier ones tell of the approach, not of the end.
# Superlinear: a step gains a digit, and leaves well under half of what the steps before it left.
FAST, QUICKENING = 0.1, 0.3
CRAWLING = 0.95  # Over so few steps, a higher ratio cannot be told from one that tends to 1.
SAME_VALUE = 1e-2  # An exactly feasible point is near the end only if its objective is, to this share.
GROWTH = 1.2  # In each step. Multipliers that converge have stopped changing by this much.


def observed_rate(history: list[Record]) -> tuple[Rate, float | None]:
    """The kind of convergence, and the factor by which the residual last fell in a step."""
    residuals = np.array([record.residual for record in _last_iterates(history)])
    if residuals.size < FEWEST or not (residuals[:-1] > 0).all() or not np.isfinite(residuals).all():
        return "unknown", None
    ratios = residuals[1:] / residuals[:-1]
    # The very last step may have been cut short by rounding.
    for end in (ratios.size - 1, ratios.size - 2):
        if ratios[end] < min(FAST, QUICKENING * np.median(ratios[:end])):
            return "superlinear", float(ratios[end])
    ratio = float(np.median(ratios))
    return "linear" if ratio < CRAWLING else "sublinear", ratio


def multipliers_grow(history: list[Record]) -> bool:
    """Whether they rose steadily to the end, or a hundredfold while the last digits came in."""
    late = [
        record.multiplier_norm
        for record in _last_run(history)
        if record.violation < CLOSE
        and (record.violation or isclose(record.fun, history[-1].fun, rel_tol=SAME_VALUE))
    ]
    if late and late[-1] > MARGIN**2 * min(late) > 0 and late[-1] > median(late) / MARGIN:
        return True
    norms = [record.multiplier_norm for record in _last_iterates(history)][-FEWEST:]
    return len(norms) == FEWEST and all(after > GROWTH * before > 0 for before, after in pairwise(norms))


def recent_step(history: list[Record]) -> float:
    """The longest of the last steps that moved x; later ones may have moved only the multipliers."""
    steps = [record.step_norm for record in history if record.step_norm > LEAST_RADIUS]
    return max(steps[-FEWEST:], default=0.0)


def _last_run(history: list[Record]) -> list[Record]:
    starts = [k for k, record in enumerate(history) if record.phase not in ("accelerator", "inner")]
    return history[max(starts, default=0) :]


def _last_iterates(history: list[Record]) -> list[Record]:
    """A whole subproblem is one step of the outer loop, unless there were too few to show a trend."""
    history = _last_run(history)
    ends = [
        record
        for record, after in pairwise(history)
        if not (record.phase == after.phase == "inner" and record.outer_iteration == after.outer_iteration)
    ] + history[-1:]
    return (ends if len(ends) > FEWEST else history)[-WINDOW:]
