"""Solves an .nl model as IPOPT's options and the model's suffixes ask."""

import math
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

from ....options import Options
from ....problem import with_bounds
from ....result import Iterate, Record, Result, Stats
from ....solver import solve
from ....support.arrays import Vector
from ...ipopt.options import Translation
from ...ipopt.units import Units
from ..nl import NlProblem
from ..sol import duals
from .scaling import objective_gradient, suffix_units, unscaled, violations

_IPOPT_VIOLATION = 1e-4  # What IPOPT lets a row miss by in the model's units, however it is scaled.
_EXTRA_STEPS = 20  # From a solution, Newton's method gains digits in a few steps or not at all.


def restated(model: NlProblem, options: Translation, as_ipopt: bool) -> NlProblem:
    """With the bounds, sense, derivatives and starting multipliers that the options give it."""
    problem = with_bounds(model, options.bounds(*model.bounds), options.bounds(*model.constraint_bounds))
    assert isinstance(problem, NlProblem)
    factor = model.suffixes["objectives"].get("scaling_factor", np.ones(1))[:1]
    if options.maximize != (options.user_scaling and (factor < 0).any()):
        problem = Units.uniform(problem, -1.0).applied_to(problem)
        problem.maximize = not model.maximize
    if options.withhold_hessian:
        problem.hessian = None
    if options.warm_start:
        problem.y0 = _multipliers_from_bounds(problem) if problem.y0 is None else problem.y0
    elif as_ipopt or options.warm_start is False:
        problem.y0 = None
    return problem


def _multipliers_from_bounds(problem: NlProblem) -> Vector:
    """The rows' multipliers that best fit those of the bounds. The solver derives the latter from them."""
    suffixes = problem.suffixes["variables"]
    sides = [suffixes[name] for name in ("ipopt_zL_in", "ipopt_zU_in") if name in suffixes]
    if not (sides and problem.m):
        return np.zeros(problem.m)
    x, free = np.clip(problem.x0, *problem.bounds), np.less(*problem.bounds)
    slope = objective_gradient(problem, x) + duals(problem, np.sum(sides, axis=0))
    with np.errstate(all="ignore"):
        y = lsqr(problem.jacobian(x).T[free], -slope[free], atol=Options.tol, btol=Options.tol)[0]
    return y if np.isfinite(y).all() else np.zeros(problem.m)


def solve_model(problem: NlProblem, options: Translation, show: Callable[[Record], None] | None) -> Result:
    """The steps that `show` gets and the result are in the units of `problem`, a step's violation aside."""
    factors = suffix_units(problem) if options.user_scaling else Units.uniform(problem)
    scaled = factors.applied_to(problem)

    def attempt(
        warm_start: Result | Vector | None, keywords: dict[str, Any], done: int | None = None
    ) -> Result:
        def callback(step: Iterate) -> None:
            if show and (done is None or step.iteration):
                show(replace(step, iteration=step.iteration + (done or 0), fun=step.fun / factors.objective))

        return solve(scaled, warm_start=warm_start, callback=show and callback, **keywords)

    undone = (lambda result: result) if scaled is problem else partial(unscaled, problem, factors)
    first = attempt(scaled.y0 if options.warm_start else None, options.keywords)
    result = undone(first)
    limit = options.violation or (_IPOPT_VIOLATION if options.user_scaling else math.inf)
    if not (result.success and result.violation > limit):
        return result

    # `tol` is relative to a row's scale and bound, and IPOPT's limit is not.
    missed = violations(problem, result.x) > limit
    sizes = np.abs(problem.constraints(result.x)) if problem.constraints else 0
    tol = limit / np.maximum(1 / factors.rows, sizes)[missed].max(initial=1)
    second = attempt(first, _going_on(Options(**options.keywords), first.stats, tol), first.stats.iterations)
    result = undone(second) if second.success else result
    if result.violation > limit:
        message = f"a row misses its bound by {result.violation:.1e}, more than constr_viol_tol={limit:g}"
        warnings.warn(message, stacklevel=1)
    return replace(result, stats=_sum(first.stats, second.stats))


def _going_on(options: Options, spent: Stats, tol: float) -> dict[str, Any]:
    return vars(options) | {
        "tol": min(tol, options.tol),
        "max_iter": min(options.max_iter - spent.iterations, _EXTRA_STEPS),
        "max_time": options.max_time and max(options.max_time - spent.seconds["total"], 0),
    }


def _sum(first: Stats, second: Stats) -> Stats:
    def add(a: Any, b: Any) -> Any:
        if isinstance(a, dict):
            return {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
        return a if isinstance(a, str) else a + b

    return Stats(*(add(getattr(first, field.name), getattr(second, field.name)) for field in fields(Stats)))
