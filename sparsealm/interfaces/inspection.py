"""What other solvers' callbacks and results tell of a point, beyond what a solve reports."""

import numpy as np

from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Vector
from ..support.caching import cached_property
from ..verdict.optimality import Residuals, user_residuals


class Inspector:
    """Evaluates a problem beside its solve. `stats` counts the calls that this takes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stats = problem, Stats()

    def at(self, x: Vector, f: float | None = None) -> Evaluation:
        """Each function is called when it is first asked for, but not for an `f` that is known."""
        return Evaluation(self._derivatives, x, f)

    @staticmethod
    def residuals(point: Evaluation, y: Vector) -> Residuals:
        with np.errstate(all="ignore"):
            return user_residuals(point, y)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(Functions(self.problem, self.stats), False)
