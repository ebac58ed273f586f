"""Solves an .nl model as IPOPT's options and the model's suffixes ask."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....options import Options, Tolerance
from ....problem import with_bounds
from ....result import Iterate, Record, Result
from ....solver import solve
from ....support.arrays import Vector
from ....support.deferred import splinalg
from ...ipopt.options import Translation
from ...ipopt.units import Units
from ..nl import NlProblem
from ..nl.functions import without_scipy
from ..sol import duals
from .scaling import objective_gradient, suffix_units, unscaled

_IPOPT_VIOLATION = 1e-4  # What IPOPT lets a row miss by in the model's units, however it is scaled.


def restated(model: NlProblem, options: Translation, as_ipopt: bool) -> NlProblem:
    """With the bounds, sense and starting multipliers that the options give it."""
    problem = with_bounds(model, options.bounds(*model.bounds), options.bounds(*model.constraint_bounds))
    assert isinstance(problem, NlProblem)
    factor = model.suffixes["objectives"].get("scaling_factor", np.ones(1))[:1]
    if options.maximize != (options.user_scaling and (factor < 0).any()):
        problem = Units.uniform(problem, -1.0).applied_to(problem)
        problem.maximize = not model.maximize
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
        y = splinalg.lsqr(problem.jacobian(x).T[free], -slope[free], atol=Options.tol, btol=Options.tol)[0]
    return y if np.isfinite(y).all() else np.zeros(problem.m)


def solve_model(
    problem: NlProblem, options: Translation, show: Callable[[Record], None] | None, spent: float
) -> Result:
    """The steps that `show` gets and the result are in the units of `problem`, a step's violation aside.

    The seconds that the command has `spent` count against max_time.
    """
    units, keywords = Units.uniform(problem), options.keywords
    if keywords.get("max_time") is not None:
        keywords = keywords | {"max_time": max(keywords["max_time"] - spent, 0)}
    if options.user_scaling:
        units, tol = suffix_units(problem), keywords.get("tol", Options.tol)
        limits = getattr(tol, "__dict__", {}) | {"violation": options.violation or _IPOPT_VIOLATION}
        keywords = units.tightening(keywords | {"tol": Tolerance.of(tol, **limits)})
    scaled = without_scipy(units.applied_to(problem))
    for name in options.withheld:
        setattr(scaled, name, None)

    def callback(step: Iterate) -> None:
        assert show
        show(replace(step, fun=step.fun / units.objective))

    warm_start = scaled.y0 if options.warm_start else None
    result = solve(scaled, warm_start=warm_start, callback=show and callback, **keywords)
    return unscaled(problem, units, result) if options.user_scaling else result
