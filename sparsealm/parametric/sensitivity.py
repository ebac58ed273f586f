"""`sensitivity`: how a solution moves with the data of its problem."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem import Problem
from ..result import Result
from ..support.arrays import Indices, Vector, all_finite, as_finite_vector, max_abs
from .expansion import Residuals
from .family import Family, Partials, evaluate_near
from .polish import Solution, polish
from .quadratic import limit_at, minimise
from .system import USABLE, Inconsistent, Singular, Step

DISTANT = 1e4  # A multiplier of this many times a change is not used up by it.
NAMED = 3  # Constraints that a message lists.


@dataclass(frozen=True, eq=False)
class Derivative:
    """A column for each parameter."""

    x: Vector
    y: Vector
    fun: Vector


class Prediction(NamedTuple("Start", [("x", Vector), ("y", Vector)])):
    """The pair (x, y), from which to start a solve. The multipliers of the bounds are in `z`."""

    z: Vector


class Change(NamedTuple):
    """Of a point and its multipliers. The signs are those of a `Result`."""

    x: Vector
    y: Vector
    z: Vector


class Data(NamedTuple):
    """The weights of what `Sensitivity.forward` takes. Limits have two rows, the lower and the upper."""

    gradient: Vector
    constraints: Vector
    bounds: Vector
    constraint_bounds: Vector


def sensitivity(problem: Problem, result: Result) -> "Sensitivity":
    """The derivatives of an optimal `result`, from the factors of the KKT matrix on its active set.

    Raises ValueError if the result is not optimal or the minimum is not isolated, and warns of constraints
    that are weakly active.
    """
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        kinds = f"{type(problem).__name__} and {type(result).__name__}"
        raise TypeError(f"sensitivity takes a Problem and its Result, not {kinds}")
    if not result.success:
        raise ValueError(
            f"only an optimal result has derivatives, and this is {result.status}: {result.message}"
        )
    if problem.complementarity.size:
        raise ValueError("sensitivity takes no complementarity pairs; state the solution's branch as bounds")
    x = as_finite_vector(result.x, "result.x", problem.n)
    if (outside := np.flatnonzero(x != np.clip(x, *problem.bounds))).size:
        raise ValueError(f"result.x[{outside[0]}] is outside the bounds; is it a result of this problem?")
    return sensitivity_at(problem, x, as_finite_vector(result.y, "result.y", problem.m))


def sensitivity_at(problem: Problem, x: Vector, y: Vector) -> "Sensitivity":
    """For a host that has kept no more of an optimal result than this."""
    try:
        with np.errstate(all="ignore"):
            solution = polish(problem, x, y)
    except Singular as error:
        along = ""
        if error.direction is not None:
            along = f", mostly along {_names(problem, np.atleast_1d(np.abs(error.direction).argmax()))}"
        raise ValueError(
            "the minimum is not isolated, or too flat to have derivatives: on the active constraints the "
            f"Hessian of the Lagrangian is singular or indefinite{along}"
        ) from None
    except Inconsistent:
        raise ValueError(
            "the active constraints cannot be told from the rest: the minimum is degenerate or not isolated, "
            "or the solve needs a tighter tol"
        ) from None
    if solution.weak.any():
        names = _names(problem, np.flatnonzero(solution.weak))
        warnings.warn(f"derivatives may be one-sided, since these are weakly active: {names}", stacklevel=3)
    return Sensitivity(solution)


class Sensitivity:
    """What `sensitivity` returns. It serves one call at a time.

    Attributes:
        x: The solution, with the active constraints at their limits.
        y: The multipliers of the rows, zero where they are inactive.
        z: Those of the bounds.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._here, self._multipliers, self._sides, self._accuracy, self._weak, self._system = solution
        self._factorized = self._system.expansion, self._system.held
        self._n, self._m, self._units = self._here.n, self._here.problem.m, self._here.units
        self.x = self._here.point.x.copy()
        self.z, self.y = np.split(self._multipliers / self._units, [self._n])

    def derivative(self, family: Callable[[Any], Problem], p: ArrayLike) -> Derivative:
        """The derivatives of x, y and the minimum with respect to the k parameters `p`.

        `family(p)` is the problem that was solved. It is called, with arrays of the shape of `p`, a few
        times for each parameter. Where the two sides differ, the derivative is that for a rising parameter.
        """
        if not callable(family):
            raise TypeError(f"family must be a function from p to a Problem, not {type(family).__name__}")
        shape, p = np.shape(p), as_finite_vector(np.ravel(p), "p")

        def problem_at(q: Vector) -> Problem:
            return family(q.reshape(shape)[()])

        x, y, fun = np.empty((p.size, self._n)), np.empty((p.size, self._m)), np.empty(p.size)
        with np.errstate(all="ignore"):
            samples = Family(self._solution, problem_at, p)
            try:
                partials = [samples.partials(j) for j in range(p.size)]
            finally:  # A family may keep p in data that its problems share.
                problem_at(p.copy())
            for j, column in enumerate(partials):
                (x[j], y[j], _), fun[j] = self._unscaled(self._directional(column, j)), column.fun
        return Derivative(x.T, y.T, fun)

    def predict(self, changed_problem: Problem) -> Prediction:
        """The solution of a nearby problem to first order, with constraints that become active or free.

        Start from it by `solve(changed_problem, x0=prediction.x, warm_start=prediction.y)`.
        """
        with np.errstate(all="ignore"):
            point = evaluate_near(self._here, changed_problem, "changed_problem")
            at = self._here.residuals(point, self._multipliers)
            if not (all_finite(at.force) and all_finite(point.c)):
                raise ValueError(
                    "a function or a derivative of changed_problem is not finite at the solution"
                )
            step, _ = self._minimise(at, self._multipliers, self._here.noise)
        x, y, z = self._unscaled(step)
        prediction = Prediction(np.clip(self.x + x, *changed_problem.bounds), self.y + y)
        prediction.z = self.z + z
        return prediction

    def covariance(self, variables: Any) -> Vector:
        """The inverse of the reduced Hessian on these variables: indices, names, a slice or a mask.

        For a negative log-likelihood it is their covariance. A variable that is held by a bound has none.
        """
        chosen, scale = self._indices(variables), self._here.scale
        matrix, held = np.empty((chosen.size,) * 2), np.zeros(self._units.size)
        for row, j in zip(matrix, chosen, strict=True):
            row[:] = (scale * self._solve(scale * (np.arange(self._n) == j), held).x)[chosen]
        return (matrix + matrix.T) / 2

    def forward(
        self,
        gradient: ArrayLike | None = None,
        constraints: ArrayLike | None = None,
        bounds: Any = None,
        constraint_bounds: Any = None,
    ) -> Change:
        """The change (dx, dy, dz) of the solution for a change of its data, in one solve. None is no change.

        Args:
            gradient: The change of grad f + J'y, with x and y kept at `self.x` and `self.y`.
            constraints: The change of c, with x kept at `self.x`.
            bounds, constraint_bounds: The changes (lower, upper) of the limits.

        It is linear: a weakly active constraint counts as free, and an equation follows the side that its
        multiplier presses on. Raises ValueError if the change moves dependent active constraints apart.
        """
        n, m = self._n, self._m
        limits = np.hstack([_pair(bounds, "bounds", n), _pair(constraint_bounds, "constraint_bounds", m)])
        moved = limit_at(limits, self._sides)
        moved[n:] -= _given(constraints, "constraints", m)
        top = -self._here.scale * _given(gradient, "gradient", n)
        return self._unscaled(self._solve(top, moved / self._units))

    def reverse(
        self, x: ArrayLike | None = None, y: ArrayLike | None = None, z: ArrayLike | None = None
    ) -> Data:
        """The transpose of `forward`: from weights on the solution to weights on its data, in one solve.

        If x, y and z are the gradients of a loss, its gradient in the parameters is that of

            w.gradient . (grad f + J'y) + w.constraints . c + w.bounds . bounds + w.constraint_bounds . ...

        with x and y kept at `self.x` and `self.y`, where w is the answer.
        """
        n, m = self._n, self._m
        bottom = np.concatenate([_given(z, "z", n), _given(y, "y", m)])
        dx, dy, dz = self._unscaled(self._solve(self._here.scale * _given(x, "x", n), bottom / self._units))
        limits = np.concatenate([dz, dy]) * [self._sides < 0, self._sides > 0]
        return Data(-dx, -dy, limits[:, :n], limits[:, n:])

    def _unscaled(self, step: Step) -> Change:
        z, y = np.split(step.multipliers / self._units, [self._n])
        return Change(self._here.scale * step.x, y, z)

    def _solve(self, top: Vector, bottom: Vector, noise: float = 0.0) -> Step:
        self._system.factorize(*self._factorized)  # Anew only if another active set has come between.
        with np.errstate(all="ignore"):
            return self._system.solve(top, bottom, noise, self._accuracy)

    def _minimise(self, at: Residuals, multipliers: Vector, noise: float) -> tuple[Step, Vector]:
        expansion, held = self._factorized
        return minimise(self._system, expansion, at, multipliers, self._sides * held, noise)

    def _directional(self, partials: Partials, j: int) -> Step:
        """For a rising parameter. If that changes the active set at once, a quadratic program says how."""
        (force, gaps, noise, _), (expansion, firm) = partials, self._factorized
        size, multipliers = max(max_abs(force), max_abs(gaps)), np.zeros(firm.size)
        try:
            step = self._solve(-force, gaps, noise)
            if not self._weak.any() or max_abs((expansion.moves(step.x) - gaps)[self._weak]) <= USABLE * size:
                return step
        except Inconsistent:  # Some dependent inequalities must let go, and the multipliers decide which.
            problem = expansion.problem
            equations = np.equal(*np.hstack([problem.bounds, problem.constraint_bounds]))
            if not (pressed := firm & ~equations).any():
                raise
            firm, multipliers = equations, self._multipliers * DISTANT * size
            multipliers /= np.abs(self._multipliers[pressed]).min()
        limits = np.where([firm | (self._sides < 0), firm | (self._sides > 0)], gaps, [[-np.inf], [np.inf]])
        _, sides = self._minimise(Residuals(force, limits), multipliers, noise)
        warnings.warn(f"the derivative is one-sided: it holds for a rising p[{j}] alone", stacklevel=3)
        self._system.factorize(expansion, sides != 0)
        return self._system.solve(-force, gaps, noise)

    def _indices(self, variables: Any) -> Indices:
        if not isinstance(variables, slice):
            variables = np.atleast_1d(variables)
            if variables.dtype.kind == "U":
                places = {name: j for j, name in enumerate(self._here.problem.variable_names or ())}
                if unknown := [name for name in variables.tolist() if name not in places]:
                    raise ValueError(f"the problem has no variable named {unknown[0]!r}")
                return np.array([places[name] for name in variables.tolist()])
        try:
            return np.arange(self._n)[variables if np.size(variables) else slice(0)].ravel()
        except IndexError as error:
            raise ValueError(f"variables must be indices, names, a slice or a mask: {error}") from None


def _given(value: ArrayLike | None, name: str, size: int) -> Vector:
    if value is None:
        return np.zeros(size)
    return as_finite_vector(np.full(size, value) if np.ndim(value) == 0 else value, name, size)


def _pair(limits: Any, name: str, size: int) -> list[Vector]:
    if limits is not None and not (hasattr(limits, "__len__") and len(limits) == 2):
        raise ValueError(f"{name} must be a pair (lower, upper)")
    return [_given(side, name, size) for side in ((None, None) if limits is None else limits)]


def _names(problem: Problem, constraints: Indices) -> str:
    def name(k: int) -> str:
        if k < problem.n:
            return problem.variable_names[k] if problem.variable_names else f"x[{k}]"
        k -= problem.n
        return problem.constraint_names[k] if problem.constraint_names else f"row {k}"

    more = f" and {constraints.size - NAMED} more" * (constraints.size > NAMED)
    return ", ".join(map(name, constraints[:NAMED])) + more
