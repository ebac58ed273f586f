"""The units that a model's `scaling_factor` suffixes ask for, and a result in the model's own."""

from dataclasses import replace

import numpy as np

from ....complementarity.pairs import Pairs
from ....result import Result
from ....support.arrays import Vector, max_abs
from ...ipopt.units import Units
from ..nl import NlProblem


def suffix_units(problem: NlProblem) -> Units:
    def factors(target: str, size: int) -> Vector:
        given = np.abs(problem.suffixes[target].get("scaling_factor", np.zeros(size)))
        if not np.isfinite(given).all():
            raise ValueError(f"a scaling_factor of the {target} is not finite")
        return np.where(given > 0, given, 1.0)

    objective = np.append(factors("objectives", 1), 1.0)[0]
    return Units.nearest(objective, factors("variables", problem.n), factors("constraints", problem.m))


def unscaled(model: NlProblem, units: Units, result: Result) -> Result:
    """The result of the scaled problem, for `model` itself."""
    f, variables, rows = units
    x, y, z = result.x / variables, result.y * rows / f, result.z * variables / f
    result = replace(result, x=x, y=y, z=z, fun=result.fun / f, complementarity=result.complementarity / f)
    if np.isnan(result.violation):  # No point could be evaluated.
        return result
    slope = objective_gradient(model, x) + z + (model.jacobian(x).T @ y if model.m else 0)
    return replace(result, violation=max_abs(_violations(model, x)), stationarity=max_abs(slope))


def objective_gradient(model: NlProblem, x: Vector) -> Vector:
    assert model.gradient
    return model.gradient(x)


def _violations(model: NlProblem, x: Vector) -> Vector:
    return Pairs(model).violations(x, model.constraints(x)) if model.constraints else np.empty(0)
