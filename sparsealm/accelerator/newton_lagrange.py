"""The plain and the stabilized Newton-Lagrange iteration (Izmailov and Solodov, equations 6 and 23).

    [ H     J'    ] [dx]      [ grad f + J'y ]
    [ J  -sigma I ] [dy]  = - [     h(x)     ]        sigma = tau * residual^theta,  or 0 for the plain one.

An inequality or bound g <= 0 that may be active becomes the equation g + s^2/2 = 0 (Izmailov and Uskov,
section 2); the others are dropped. The slacks and the bounds' multipliers are eliminated into the
diagonal, so the matrix keeps the pattern of every other method.
"""

import math
from contextlib import closing
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..inner.factors import RIGID
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation, Model, Point, Scaling
from ..model.start import first_fault
from ..options import Options, check_number
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Vector, as_finite_vector, norm

LEAST_PIVOT = 1e-12  # Stands for a slack's multiplier that is zero, or of the wrong sign.
LEAST_COMPLIANCE = 1e-20  # A variable on its bound is this rigid, and its multiplier can still be read off.
PERTURBATION = 1e-8  # Makes a singular matrix regular: the root of the rounding unit.
THREE_DIGITS = 1e9  # As the error of a solve that was asked for twelve.


class LagrangeSystem:
    """The iteration's state. Its vectors hold the variables' bounds first and then the rows.

    Whatever lies within `margin` of a bound is held to the nearer one.
    """

    def __init__(self, point: Point, y: Vector, margin: float) -> None:
        model = point.model
        lower, upper = np.concatenate([model.lb, model.cl]), np.concatenate([model.ub, model.cu])
        values = np.concatenate([point.x, point.c])
        self.point, self.n, self.equation = point, model.n, lower == upper
        self.side = np.where(upper - values < values - lower, 1.0, -1.0)
        bound = np.where(self.side > 0, upper, lower)
        self.held = self.equation | (self.side * (bound - values) < margin)
        self.bound = np.where(self.held, bound, 0.0)
        self.slack = (
            self.held * np.sqrt(2 * np.maximum(self.side * (self.bound - values), 0)) * ~self.equation
        )
        self.multipliers = self._signed(np.concatenate([-point.lagrangian_gradient(y), y]))

    @property
    def y(self) -> Vector:
        """The rows' multipliers, with any of the wrong sign set to zero."""
        return self._signed(self.multipliers)[self.n :]

    def residual(self) -> float:
        """The Euclidean norm of the equations."""
        return norm(np.concatenate([self._slope(), self.multipliers * self.slack, self._mismatch()]))

    def violation(self) -> float:
        """The part of `residual` that the rows and bounds make."""
        return norm(self._mismatch())

    def step(self, kkt: KKT, sigma: float, perturbation: bool) -> bool:
        """Takes a full step, projected on the bounds. False if it is undefined or leaves the domain.

        `perturbation` shifts the diagonal until the matrix is regular and has a minimum's inertia.
        """
        point, n, s = self.point, self.n, self.slack
        model, jacobian, hessian = point.model, point.jacobian, point.hessian(self.multipliers[n:])
        assert isinstance(jacobian, Sparse)
        pivot = self.side * self.multipliers
        pivot = np.where((pivot if perturbation else np.abs(pivot)) > LEAST_PIVOT, pivot, LEAST_PIVOT)
        compliance = np.where(self.held, s**2 / pivot + sigma, RIGID)
        target = s**2 * self.multipliers / pivot - self._mismatch()
        # The held variables move by their target and a remainder, which alone is solved for.
        rigid = np.abs(compliance[:n]) <= LEAST_COMPLIANCE
        stiffness = self.held[:n] / np.where(rigid, LEAST_COMPLIANCE, compliance[:n])
        top, bottom = -self._slope(), target[n:]
        if target[:n].any():
            top, bottom = top - hessian.dot(target[:n]), bottom - jacobian.dot(target[:n])
        kkt.load(hessian, jacobian)
        if (solution := _solve(kkt, stiffness, compliance[n:], top, bottom, perturbation)) is None:
            return False
        remainder, dy = solution
        moved = model.at(model.project(point.x + target[:n] + remainder))
        if not moved.is_finite():
            return False
        self.multipliers = self.held * (self.multipliers + np.concatenate([stiffness * remainder, dy]))
        self.point, self.slack = moved, s - s * self.side * self.multipliers / pivot
        return True

    def _signed(self, multipliers: Vector) -> Vector:
        return np.where(self.equation | (self.held & (self.side * multipliers > 0)), multipliers, 0.0)

    def _slope(self) -> Vector:
        return self.point.lagrangian_gradient(self.multipliers[self.n :]) + self.multipliers[: self.n]

    def _mismatch(self) -> Vector:
        values = np.concatenate([self.point.x, self.point.c])
        return self.held * (values - self.bound + self.side * self.slack**2 / 2)


def _solve(
    kkt: KKT, primal: Vector, dual: Vector, top: Vector, bottom: Vector, perturbation: bool
) -> tuple[Vector, Vector] | None:
    for shift in (0.0, PERTURBATION) if perturbation else (0.0,):
        if not perturbation:
            kkt.factorize(primal, dual)
        elif kkt.factorize_convexified(primal + shift, dual + shift) is None:
            continue
        solution = kkt.solve(top, bottom)
        if solution.error <= THREE_DIGITS and np.isfinite(solution.x.sum() + solution.y.sum()):
            return solution.x, solution.y
    return None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What `newton_lagrange` returns, with one row for the start and one for each step.

    Attributes:
        x: The points.
        y: The multipliers of the rows.
        residual: The Euclidean norm of the Lagrange system.
        converged: Whether the last residual is within `tol`.
    """

    x: Vector
    y: Vector
    residual: Vector
    converged: bool


def newton_lagrange(
    problem: Problem,
    x: ArrayLike,
    y: ArrayLike,
    *,
    stabilized: bool = False,
    tau: float = 1.0,
    theta: float = 1.0,
    perturbation: bool = False,
    tol: float = 1e-8,
    max_iter: int = 100,
) -> Trajectory:
    """Takes full Newton-Lagrange steps from (x, y), with no scaling and no line search.

    This is a local method, for study: it finds a solution of the Lagrange system, which need not be a
    minimum. Inequalities and bounds get squared slacks toward their nearer side. It ends unconverged
    after `max_iter` steps, at a singular matrix, or where a function is not finite.

    Args:
        stabilized: Whether to put -sigma I in the matrix, with sigma = tau * residual**theta.
        perturbation: Whether to shift the diagonal at a singular matrix or the wrong inertia.
        tol: The residual at which to stop.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sparsealm.Problem, not {type(problem).__name__}")
    if problem.complementarity.size:
        raise ValueError("newton_lagrange takes no complementarity pairs; state them as products")
    Options(tol=tol, max_iter=max_iter, perturbation=perturbation)
    for name, value in {"tau": tau, "theta": theta}.items():
        check_number(name, value, Real, "positive and finite", lambda v: 0 < v < math.inf)
    x, y = np.clip(as_finite_vector(x, "x", problem.n), *problem.bounds), as_finite_vector(y, "y", problem.m)
    stats = Stats()
    start = Evaluation(Derivatives(Functions(problem, stats), wants_matrices=True, hessians="sparse"), x)
    with np.errstate(all="ignore"), closing(KKT("auto", stats)) as kkt:
        if fault := first_fault(start):
            raise ValueError(f"{fault} at the start")
        if not isinstance(start.jacobian, Sparse):
            raise ValueError("newton_lagrange needs the jacobian as a matrix")
        model = Model(start.derivatives, Scaling.identity(problem.n, problem.m))
        system = LagrangeSystem(model.adopt(start), y, np.inf)
        xs, ys, residuals = [x], [system.y], [system.residual()]
        while residuals[-1] > tol and len(xs) <= max_iter:
            sigma = tau * np.power(residuals[-1], theta) if stabilized else 0.0
            if not system.step(kkt, sigma, perturbation):
                break
            xs.append(system.point.user.x)
            ys.append(system.multipliers[model.n :])
            residuals.append(system.residual())
    return Trajectory(np.array(xs), np.array(ys), np.array(residuals), residuals[-1] <= tol)
