"""First and second derivatives in the user's units."""

import numpy as np

from ..arrays import Vector
from ..linalg.sparse import Hessian, Jacobian, SymmetricOperator
from .functions import Functions


class Derivatives:
    """The derivatives of a problem. `wants_matrices` is false when nothing will be factorized."""

    def __init__(self, functions: Functions, wants_matrices: bool) -> None:
        self.functions, self.wants_matrices = functions, wants_matrices
        # The size of each variable, for difference steps; set once the scaling is known.
        self.typical_size = np.ones(functions.problem.n)

    def gradient(self, x: Vector, f: float) -> Vector:
        return self.functions.gradient(x)

    def jacobian(self, x: Vector, c: Vector) -> Jacobian:
        return self.functions.jacobian(x)

    def hessian(self, x: Vector, y: Vector, gradient: Vector, jacobian: Jacobian) -> Hessian:
        """The Hessian of f + y.c at x, where the first derivatives are those given."""
        if self.functions.problem.hessian is not None:
            return self.functions.hessian(x, y)
        return SymmetricOperator(lambda v: self.functions.hessp(x, y, v))

    def noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        """A bound on the error that differences leave in each entry of grad f + J'y."""
        return 0.0
