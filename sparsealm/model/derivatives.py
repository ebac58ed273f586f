"""First and second derivatives in the user's units: the user's own, or estimates of those left out."""

import numpy as np

from ..arrays import Vector, max_abs
from ..caching import cached_property
from ..linalg.sparse import Hessian, Jacobian, Operator, Pattern, Sparse, SymmetricOperator
from .estimation.differences import Differences
from .estimation.hessians import SparseHessian
from .estimation.jacobians import JacobianByDifferences, JacobianByProducts, TooDense
from .estimation.products import DifferenceProducts, GivenProducts, Products
from .estimation.steps import Steps
from .functions import Functions

# However noisy the differences, no more than this share of the gradient is put down to them.
MOST_NOISE = 1e-6


class Derivatives:
    """The derivatives of a problem. `wants_matrices` is false when nothing will be factorized."""

    def __init__(self, functions: Functions, wants_matrices: bool) -> None:
        self.functions, self.wants_matrices = functions, wants_matrices
        problem = functions.problem
        self._steps = Steps(*problem.bounds)
        self._lacks_gradient = problem.gradient is None
        self._lacks_jacobian = problem.jacobian is None and problem.m > 0
        self._keeps_operator = not wants_matrices
        self._recovered: tuple[Operator, Sparse] | None = None
        self._slope = 0.0  # The largest entry of the latest gradient by differences.

    @property
    def typical_size(self) -> Vector:
        """The size of each variable, for difference steps; set once the scaling is known."""
        return self._steps.typical_size

    @typical_size.setter
    def typical_size(self, sizes: Vector) -> None:
        self._steps.typical_size = sizes

    def gradient(self, x: Vector, f: float) -> Vector:
        if not self._lacks_gradient:
            return self.functions.gradient(x)
        gradient = self._objective_differences(x, np.array([f])).tdot(np.ones(1))
        self._slope = max_abs(gradient)
        return gradient

    def jacobian(self, x: Vector, c: Vector) -> Jacobian:
        if self._lacks_jacobian:
            return self._jacobian_differences(x, c)
        jacobian = self.functions.jacobian(x)
        if isinstance(jacobian, Sparse) or self._keeps_operator:
            return jacobian
        if self._recovered is None:
            try:
                self._jacobian_products.find_pattern(x)
            except TooDense:
                self._keeps_operator = True
                return self.functions.jacobian(x)
        if self._recovered is None or self._recovered[0] is not jacobian:  # Else it is a constant one.
            self._recovered = jacobian, self._jacobian_products(x, c)
        return self._recovered[1]

    def hessian(self, x: Vector, y: Vector, gradient: Vector, jacobian: Jacobian) -> Hessian:
        """The Hessian of f + y.c at x, where the first derivatives are those given."""
        if self.functions.problem.hessian is not None:
            return self.functions.hessian(x, y)
        products = self._products(x, y, gradient, jacobian)
        if not self.wants_matrices:
            return SymmetricOperator(products.dot)
        return self._sparse_hessian(products, jacobian, lambda: self._survey(x) or (products, jacobian))

    def noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        """A bound on the error that differences leave in each entry of grad f + J'y."""
        error = self._rounding(y)
        return 0.0 if error is None else np.fmin(2 * error, MOST_NOISE * max(1, self._slope))

    def _rounding(self, y: Vector) -> Vector | None:
        """The same without a ceiling, as of the latest differences; None if there are none."""
        errors = []
        if self._lacks_gradient:
            errors.append(self._objective_differences.errors.tdot(np.ones(1)))
        if self._lacks_jacobian and self._jacobian_differences.pattern is not None:
            errors.append(self._jacobian_differences.differences.errors.tdot(np.abs(y)))
        return np.sum(errors, axis=0) if errors else None

    def _products(self, x: Vector, y: Vector, gradient: Vector, jacobian: Jacobian) -> Products:
        if self.functions.problem.hessp is not None:
            return GivenProducts(lambda v: self.functions.hessp(x, y, v), x, self._steps)
        here = (gradient, jacobian)
        return DifferenceProducts(self._first_derivatives, x, y, here, self._steps, self._rounding(y))

    def _first_derivatives(self, x: Vector) -> tuple[Vector, Jacobian]:
        """As cheaply as they can be had: no pattern is tested, and an operator stays one."""
        functions = self.functions
        gradient = self.gradient(x, functions.objective(x)) if self._lacks_gradient else functions.gradient(x)
        if self._lacks_jacobian:
            return gradient, self._jacobian_differences.differences(x, functions.constraints(x))
        return gradient, functions.jacobian(x)

    def _survey(self, x: Vector) -> tuple[Products, Jacobian] | None:
        """Products near x, at a point and with multipliers that make no entry vanish by accident."""
        steps = self._steps
        y = steps.rng.uniform(0.5, 1.5, self.functions.problem.m)
        for point in steps.generic_points(x):
            gradient, jacobian = self._first_derivatives(point)
            if np.isfinite((gradient + jacobian.tdot(y))[steps.free]).all():
                return self._products(point, y, gradient, jacobian), jacobian
        return None

    @cached_property
    def _objective_differences(self) -> Differences:
        free = np.flatnonzero(self._steps.free)
        row = Pattern(np.zeros_like(free), free, (1, self.functions.problem.n))
        objective = self.functions.objective
        return Differences(lambda x: np.array([objective(x)]), row, self._steps)

    @cached_property
    def _jacobian_differences(self) -> JacobianByDifferences:
        return JacobianByDifferences(self.functions, self._steps)

    @cached_property
    def _jacobian_products(self) -> JacobianByProducts:
        return JacobianByProducts(self.functions, self._steps)

    @cached_property
    def _sparse_hessian(self) -> SparseHessian:
        return SparseHessian(self._steps, self.functions.problem.hessian_sparsity)
