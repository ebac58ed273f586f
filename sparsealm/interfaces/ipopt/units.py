"""A problem in the units that the user's scaling factors ask for."""

from copy import copy
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...model.failures import refuse_truth_values
from ...options import Tolerance
from ...problem import Problem
from ...support.arrays import Vector, as_vector
from ...support.deferred import sp

Stated = TypeVar("Stated", bound=Problem)


class Units(NamedTuple):
    """The solver sees objective * f, variables * x and rows * c. A negative `objective` maximises."""

    objective: float
    variables: Vector
    rows: Vector

    @classmethod
    def uniform(cls, problem: Problem, objective: float = 1.0) -> "Units":
        return cls(objective, np.ones(problem.n), np.ones(problem.m))

    @classmethod
    def nearest(cls, objective: float, variables: Vector, rows: Vector) -> "Units":
        """Powers of two, which lose nothing: a scaled point within the bounds is exactly within them."""
        return cls(
            float(np.sign(objective) * _power_of_two(abs(objective))), *map(_power_of_two, (variables, rows))
        )

    def tightening(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """The options for the scaled problem, under which IPOPT's absolute limits hold for the user's."""
        if not isinstance(tol := keywords.get("tol"), Tolerance):
            return keywords
        limits = {
            "violation": tol.violation * self.rows.min(initial=np.inf),
            "stationarity": tol.stationarity * abs(self.objective) / self.variables.max(),
            "complementarity": tol.complementarity * abs(self.objective),
        }
        return keywords | {"tol": Tolerance.of(tol, **limits)}

    def applied_to(self, problem: Stated) -> Stated:
        s, d, r = self
        if s == 1 and (d == 1).all() and (r == 1).all():
            return problem
        p: Any = problem
        scaled = copy(problem)
        scaled.x0, scaled.y0 = d * p.x0, None if p.y0 is None else p.y0 * s / r
        scaled.bounds = (d * p.bounds[0], d * p.bounds[1])
        scaled.constraint_bounds = (r * p.constraint_bounds[0], r * p.constraint_bounds[1])
        functions = {
            "objective": lambda u: s * _numbers(p.objective(u / d), "objective(x)", 1),
            "gradient": lambda u: s * as_vector(p.gradient(u / d), "gradient(x)", p.n) / d,
            "constraints": lambda u: r * _numbers(p.constraints(u / d), "constraints(x)", p.m),
            "jacobian": lambda u: _scaled(
                r, p.jacobian(u / d) if callable(p.jacobian) else p.jacobian, 1 / d
            ),
            "hessian": lambda u, y: _scaled(s / d, p.hessian(u / d, y * r / s), 1 / d),
            "hessp": lambda u, y, v: s * p.hessp(u / d, y * r / s, v / d) / d,
        }
        for name, function in functions.items():
            if getattr(problem, name) is not None:
                setattr(scaled, name, function)
        return scaled


def _numbers(value: Any, name: str, size: int) -> Vector:
    refuse_truth_values(value, name)  # Scaling would turn them into numbers.
    return as_vector(value, name, size)


def _power_of_two(factors: Any) -> Vector:
    return np.exp2(np.round(np.log2(factors)))


def _scaled(left: Vector, matrix: Any, right: Vector) -> Any:
    entries = sp.coo_array(matrix, dtype=float, copy=True)
    entries.data *= left[entries.row] * right[entries.col]
    return entries
