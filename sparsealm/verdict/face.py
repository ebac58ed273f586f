"""The variables that no bound holds at a KKT point, and the rows that they must keep to."""

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..support.arrays import EPS, Mask, Vector, dot, max_abs
from ..support.caching import cached_property
from .assessment import Assessment
from .backward_error import Trail
from .optimality import room

FLAT = 1e-4  # A scaled row with less slope than this has a vanishing gradient.
CORRECTIONS = 3  # Of a trial point, back onto the rows.
HEAVY = 1e8  # On the diagonal, this outweighs a scaled Hessian.
DRIFT_PRICE = 1e2  # Beyond twice the multiplier; far above the scaled gradient, which is about 1.
DRIFT_STIFFNESS = 10  # Where no factors can undo the drift, it is charged as in an augmented Lagrangian.
GAIN = 10  # A fall in f counts from this many times tol,
GAIN_ROUNDING = 1e-12  # and from this share of f.


def least_gain(point: Point, tol: float) -> float:
    """The fall in f that is worth another solve."""
    return GAIN * tol * min(1, point.model.scaling.objective) + GAIN_ROUNDING * abs(point.f)


def row_slopes(point: Point) -> Vector:
    jacobian, n = point.jacobian, point.x.size
    if isinstance(jacobian, Sparse):
        return jacobian.magnitudes().dot(np.ones(n))
    return np.abs(jacobian.dot(np.random.default_rng(0).standard_normal(n)))


class ActiveFace:
    """Judges trial points near a solution. `factors`, once set, bend them back onto the rows."""

    def __init__(self, assessed: Assessment, trail: Trail, tol: float) -> None:
        point, y = assessed.point, assessed.y
        self.assessed, self.point, self.y, self.trail, self.tol = assessed, point, y, trail, tol
        model, push = point.model, -point.lagrangian_gradient(y)
        self.free = room(push, point.x, model.lb, model.ub) + tol >= np.abs(push)
        self.active = (room(y, point.c, model.cl, model.cu) + tol < np.abs(y)) | (model.cl == model.cu)
        self.freedom = np.count_nonzero(self.free) - np.count_nonzero(self.active)
        self.gain = least_gain(point, tol)
        self.factors: KKT | None = None
        self._must_refactorize = False

    @cached_property
    def sizes(self) -> Vector:
        """A variable that began at zero may have stayed near it by symmetry, whatever its size."""
        return errors.magnitudes(self.point.x, np.where(self.trail.start.x == 0, 1.0, self.trail.extent))

    def correct_by_least_distance(self) -> None:
        """From now on. The factors of a nearly singular Hessian would correct by sliding along the face."""
        self._must_refactorize = True

    def along(self, step: Vector) -> Point:
        """The point a step away, within the bounds and, as far as the factors allow, on the rows."""
        model = self.point.model
        trial = model.at(model.project(self.point.x + step))
        for _ in range(CORRECTIONS if self.factors and self.active.any() else 0):
            drift = self.active * self._drift(trial)
            if not (self.factors and EPS < DRIFT_PRICE * max_abs(drift) - self.gain / GAIN < np.inf):
                break
            if self._must_refactorize:
                self._must_refactorize = False
                dual = np.where(self.active, 1 / HEAVY**2, 1)
                self.factors.factorize(np.where(self.free, HEAVY / self.sizes**2, HEAVY**3), dual)
            back = self.factors.solve_roughly(np.zeros(model.n), -drift).x
            trial = model.at(model.project(trial.x + np.nan_to_num(back)))
        return trial

    def rise(self, trial: Point) -> float:
        """Of the Lagrangian."""
        return trial.f - self.point.f + (dot(self.y, trial.c - self.point.c) if self.y.size else 0)

    def is_lower(self, trial: Point) -> bool:
        """Drift that cannot be undone is dear: with dependent rows, another y may show no saddle."""
        if not (rise := self.rise(trial)) < -self.gain:
            return False
        drift = self._drift(trial)
        price = (DRIFT_PRICE + 2 * np.abs(self.y)) * (1 if self.factors else self._flat)
        rise += DRIFT_STIFFNESS * dot(drift, drift) + dot(price, np.abs(drift))
        return rise < -self.gain and trial.is_finite()

    @cached_property
    def _flat(self) -> Mask:
        return row_slopes(self.point) < FLAT

    def _drift(self, trial: Point) -> Vector:
        return np.where(self.active, trial.c - self.point.c, trial.excess - self.point.excess)
