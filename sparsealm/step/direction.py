"""The regularised Newton direction at an interior point."""

from typing import NamedTuple

import numpy as np

from ..linalg.convexity import DELTA_0, KAPPA_FIRST, Convexity, metric
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse, Symmetric, SymmetricOperator
from ..support.arrays import EPS, Vector, all_finite, max_abs
from . import parameters as p
from .interior import Interior

INFINITE_CURVATURE = 1e20
ROUNDED = 50 * EPS  # A smaller residual of the rows is no guide to the accuracy needed.
TINY = EPS**2  # Keeps a divisor from zero.


class Direction(NamedTuple):
    """Toward gap * z = mu - correction."""

    origin: Interior
    mu: float
    correction: Vector | None
    x: Vector
    y: Vector
    w: Vector
    gap: Vector
    z: Vector
    primal_reach: float  # The step at which the first gap closes.
    dual_reach: float

    @property
    def reach(self) -> float:
        return min(1.0, self.primal_reach, self.dual_reach)


class NewtonSystem:
    """Newton's equations for  slope = z,  c(x) - s = sigma * dy  and  gap * z = mu.

    With the slacks and z eliminated they are the KKT matrix, factorized once for any mu.
    """

    def __init__(self, kkt: KKT, state: Interior, sigma: float) -> None:
        self.kkt, self.state, self.sigma, self.shift, self.convex = kkt, state, sigma, 0.0, False
        box, jacobian, hessian = state.box, state.point.jacobian, state.point.hessian(state.y)
        assert isinstance(jacobian, Sparse)
        self._primal, self._dual, self._compliance = box.bounds.diagonals(
            state.gap, state.z, sigma, state.y.size, TINY
        )
        if state.y.size and state.primal_error < EPS**0.5:
            # Dependent rows contradict each other by their rounding, which must not drive y away.
            self._dual += (p.DRIFT / max(1, max_abs(state.y))) * state.point.row_sizes
        if isinstance(hessian, Symmetric) and not all_finite(hessian.values):
            hessian = Symmetric(
                hessian.pattern, np.nan_to_num(hessian.values, posinf=INFINITE_CURVATURE, neginf=0)
            )
        self._hessian = hessian.sparse
        self._metric: Vector | None = None
        self._forcing = p.TRUNCATED_FORCING if isinstance(hessian, SymmetricOperator) else p.FORCING
        kkt.load(hessian, jacobian)

    def factorize(self, convexity: Convexity) -> bool:
        """With `shift` or more on the diagonal, until the inertia is that of a minimum."""
        for shift in convexity.shifts(self.shift):
            primal = self._shifted(shift) if shift else self._primal
            if self.kkt.factorize(primal, self._dual, convex_only=True):
                self.shift, self.convex = shift, shift == 0
                return True
        return False

    def _shifted(self, shift: float) -> Vector:
        if self._metric is None:  # By these sizes, a distance of 1,000 is held back no more than an angle.
            self._metric = metric(self._hessian, np.maximum(self.state.box.sizes, np.abs(self.state.point.x)))
        return self._primal + shift * self._metric

    def factorize_unshifted(self) -> bool:
        """Whether there are factors, of whatever inertia."""
        self.convex = self.kkt.factorize(self._primal, self._dual)
        return self.kkt.negative is not None

    def stiffen(self) -> None:
        """Makes the next direction shorter, and nearer to the steepest descent."""
        self.shift = max(DELTA_0, KAPPA_FIRST * self.shift)

    def predictor(self) -> Direction:
        """Straight for mu = 0, unrefined."""
        return self._solve(0.0, None, self.state.mismatch, None)

    def direction(self, mu: float, affine: Direction | None = None) -> Direction:
        """For the central path at mu, with Mehrotra's correction if the predictor is given."""
        return self.toward(mu, affine.gap * affine.z if affine else None, self.state.offset)

    def toward(self, mu: float, correction: Vector | None, offset: Vector) -> Direction:
        """For gap * z = mu - correction, taking `offset` out of the rows."""
        state = self.state
        gap = mu / max(1, max_abs(state.y))  # The narrowest that the barrier leaves a row.
        dual, primal = max(state.dual_error, mu), max(state.primal_error, min(gap, p.FORCING), ROUNDED)
        d = self._solve(mu, correction, offset, (self._forcing * dual, p.FORCING * primal))
        self.convex = self.convex and self.kkt.is_convex
        return d

    def _solve(
        self, mu: float, correction: Vector | None, offset: Vector, accuracy: tuple[float, float] | None
    ) -> Direction:
        state, kkt, compliance = self.state, self.kkt, self._compliance
        bounds, gap = state.box.bounds, state.gap
        force, bottom = bounds.reduce(
            state.slope, state.y, gap, mu, correction, state.to_remove(offset), compliance
        )
        top = force[: state.box.n]
        if accuracy is None:
            dx, dy, _ = kkt.solve_roughly(top, bottom)
        else:
            dx, dy, _ = kkt.solve(top, bottom, accuracy, self._forcing)
        return Direction(
            state,
            mu,
            correction,
            dx,
            dy,
            *bounds.expand(force, dx, dy, compliance, gap, state.z, mu, correction),
        )

    def lacking_shift(self, d: Direction) -> float:
        """A larger shift to try if d is no step toward a minimum, or else zero.

        A matrix that is singular to working precision can have the right inertia.
        """
        size = 1 + max_abs(self.state.point.x)
        if not EPS * max_abs(d.x) <= size:
            return max(p.FORCING * self.state.dual_error / size, KAPPA_FIRST * self.shift, TINY)
        return 0.0
