"""First and second derivatives in the user's units: the user's own, or estimates of those left out."""

from collections.abc import Iterator

import numpy as np

from ..linalg.sparse import Hessian, Jacobian, Operator, Pattern, Sparse, Symmetric
from ..options import Options
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Mask, Vector, max_abs
from .estimation.differences import Differences
from .estimation.jacobians import JacobianByDifferences, JacobianByProducts, TooDense
from .estimation.products import DifferenceProducts, GivenProducts, Products
from .estimation.steps import Steps, balanced_multipliers
from .functions import Functions
from .hessians import Hessians, Sample

# However noisy the differences, no more than this share of the gradient is put down to them.
MOST_NOISE = 1e-6


class Derivatives:
    """The derivatives of a problem. `wants_matrices` is false when nothing will be factorized.

    `hessians` is a choice of `hessian_approximation`.
    """

    def __init__(self, functions: Functions, wants_matrices: bool, hessians: str = "auto") -> None:
        self.functions, self.wants_matrices = functions, wants_matrices
        problem = functions.problem
        self.steps = Steps(problem.x0, *problem.bounds)
        self._lacks_gradient = problem.gradient is None
        self._lacks_jacobian = problem.jacobian is None and problem.m > 0
        self.are_estimates = self._lacks_gradient or self._lacks_jacobian  # The first derivatives.
        self._keeps_operator = not wants_matrices
        self._seems_quadratic = True
        self._recovered: tuple[Operator, Sparse] | None = None
        self._elsewhere: Jacobian | None = None
        self._slope = 0.0  # The largest entry of the latest gradient by differences.
        self._of_objective: Differences | None = None
        self._of_rows: JacobianByDifferences | None = None
        self._of_products: JacobianByProducts | None = None
        self.hessians = Hessians(self, hessians)

    @classmethod
    def for_solve(cls, problem: Problem, stats: Stats, options: Options) -> "Derivatives":
        return cls(Functions(problem, stats), options.linear_solver != "none", options.hessian_approximation)

    def renewed(self, problem: Problem, stats: Stats) -> "Derivatives":
        """For another solve of the same functions, with other data or bounds. Patterns are kept."""
        self.functions.problem, self.functions.stats, self.functions.failure = problem, stats, None
        if np.count_nonzero(np.less(*problem.bounds) != self.steps.free):
            return self.without_estimates()
        self.steps.lb, self.steps.ub = problem.bounds
        self.typical_size = np.ones(problem.n)
        self.steps.x0, self.steps.forward = problem.x0, False
        self._recovered = None
        for differences in self._differences():
            differences.forget()
        self.hessians.begin()
        self._seems_quadratic = True
        return self

    def without_estimates(self) -> "Derivatives":
        return Derivatives(self.functions, self.wants_matrices, self.hessians.choice)

    def prefer_few_calls(self) -> None:
        """Goes over to forward differences and quasi-Newton updates, where those save calls."""
        problem = self.functions.problem
        if self.wants_matrices and problem.hessian is problem.hessp is None:
            self.hessians.allow_updates(at_once=self.are_estimates and problem.hessian_sparsity is None)
        self.steps.forward = self.are_estimates and self.are_updates

    def prefer_accuracy(self) -> bool:
        """Undoes `prefer_few_calls`, unless a true Hessian would be of no use. Returns whether it did."""
        if self.are_noisy:
            return False
        were_forward = self.steps.forward
        return self.hessians.leave_updates() or were_forward

    @property
    def are_updates(self) -> bool:
        return self.hessians.are_updates

    def estimate_noise(self, x: Vector, f: float, c: Vector, moving: Mask) -> bool:
        """Measures the noise anew, as these variables move. Returns whether the differences will change."""
        values = [np.array([f])] * self._lacks_gradient + [c]
        changed = [
            d.estimate_noise(x, value, moving) for d, value in zip(self._differences(), values, strict=False)
        ]
        if any(changed) and self.are_updates:
            self.hessians.keep_to_updates(fresh=True)
        return any(changed)

    def are_rough(self, x: Vector) -> bool:
        """Whether the first derivatives just taken at this very array are too poor for a verdict."""
        return self.are_estimates and any(differences.rough_at is x for differences in self._differences())

    @property
    def are_noisy(self) -> bool:
        return any(d.noise is not None and d.noise.any() for d in self._differences())

    @property
    def known_noise(self) -> Vector:
        """That of the objective and of each row, as the differences last measured it."""
        noise = np.zeros(1 + self.functions.problem.m)
        places = [slice(1)] * self._lacks_gradient + [slice(1, None)]
        for differences, place in zip(self._differences(), places, strict=False):
            noise[place] = 0 if differences.noise is None else differences.noise
        return noise

    @property
    def typical_size(self) -> Vector:
        """The size of each variable, for difference steps; set once the scaling is known."""
        return self.steps.typical_size

    @typical_size.setter
    def typical_size(self, sizes: Vector) -> None:
        self.steps.typical_size = sizes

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
        if self._jacobian_products.pattern is None:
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
        return self.hessians(Sample(x, gradient, jacobian, self.are_rough(x)), y)

    def known_curvature(self, y: Vector) -> Hessian | None:
        """The latest Hessian; in place of a quasi-Newton matrix, the diagonal that was measured."""
        if not (self.are_updates and self.are_estimates):
            return self.hessians.latest
        diagonal = np.arange(self.steps.free.size)
        return Symmetric(Pattern(diagonal, diagonal, (diagonal.size,) * 2), self.curvatures(y))

    def noise(self, y: Vector) -> Vector:
        """How much of each entry of grad f + J'y may be put down to differences."""
        return np.fmin(2 * self.error(y), MOST_NOISE * max(1, self._slope))

    def rounding(self, y: Vector) -> Vector | None:
        """The error of the latest differences in each entry of grad f + J'y; None if there are none."""
        return self.error(y) if self.are_estimates else None

    def error(self, y: Vector) -> Vector:
        return sum((d.errors.tdot(np.abs(w)) for d, w in self._weighted(y)), np.zeros(self.steps.free.size))

    def curvatures(self, y: Vector) -> Vector:
        curvatures = sum((d.curvatures.tdot(w) for d, w in self._weighted(y)), np.zeros(self.steps.free.size))
        return 2 * np.nan_to_num(curvatures, posinf=0, neginf=0)

    def _differences(self) -> list[Differences]:
        """Those of the objective and those of the rows, as far as they are in use."""
        used = [self._objective_differences] if self._lacks_gradient else []
        if self._lacks_jacobian and self._jacobian_differences.pattern is not None:
            used.append(self._jacobian_differences.differences)
        return used

    def _weighted(self, y: Vector) -> Iterator[tuple[Differences, Vector]]:
        return zip(self._differences(), [np.ones(1)] * self._lacks_gradient + [y], strict=False)

    def products(self, here: Sample, y: Vector) -> Products:
        return self._products(here.x, y, (here.gradient, here.jacobian), self._elsewhere)

    def _products(
        self, x: Vector, y: Vector, here: tuple[Vector, Jacobian], elsewhere: Jacobian | None
    ) -> Products:
        if self.functions.problem.hessp is None and self.functions.problem.hessian is not None:
            return GivenProducts(self.functions.hessian(x, y).dot, x, self.steps)
        if self.functions.problem.hessp is not None:
            return GivenProducts(lambda v: self.functions.hessp(x, y, v), x, self.steps)
        products = DifferenceProducts(self.first, x, y, here, self.steps, self.rounding(y), elsewhere)
        self._seems_quadratic = self._seems_quadratic and products.lengthen()
        return products

    def first(self, x: Vector) -> tuple[Vector, Jacobian]:
        """As cheaply as they can be had: no pattern is tested, and an operator stays one."""
        functions = self.functions
        if self._lacks_gradient:
            row = self._objective_differences(x, np.array([functions.objective(x)]), extrapolate=False)
            gradient = row.tdot(np.ones(1))
        else:
            gradient = functions.gradient(x)
        if self._lacks_jacobian:
            return gradient, self._jacobian_differences.differences(
                x, functions.constraints(x), extrapolate=False
            )
        return gradient, functions.jacobian(x)

    def generic_products(self, here: Sample) -> tuple[Products, Jacobian]:
        """Products and the Jacobian near x, where no entry vanishes by accident or drowns in others."""
        x, gradient, jacobian, _ = here
        steps, m, at_x = self.steps, self.functions.problem.m, jacobian
        for point in steps.generic_points(x):
            there = self.first(point)
            if np.isfinite((there[0] + there[1].tdot(np.ones(m)))[steps.free]).all():
                x, (gradient, jacobian) = point, there
                break
        self._elsewhere = jacobian
        y = balanced_multipliers(steps, x, gradient, jacobian)
        return self._products(x, y, (gradient, jacobian), at_x), jacobian

    @property
    def _objective_differences(self) -> Differences:
        if self._of_objective is None:
            free, objective = np.flatnonzero(self.steps.free), self.functions.objective
            row = Pattern(np.zeros_like(free), free, (1, self.functions.problem.n))
            self._of_objective = Differences(lambda x: np.array([objective(x)]), row, self.steps)
        return self._of_objective

    @property
    def _jacobian_differences(self) -> JacobianByDifferences:
        self._of_rows = self._of_rows or JacobianByDifferences(self.functions, self.steps)
        return self._of_rows

    @property
    def _jacobian_products(self) -> JacobianByProducts:
        self._of_products = self._of_products or JacobianByProducts(self.functions, self.steps)
        return self._of_products
