"""The stabilized Newton-Lagrange direction at an interior point."""

from typing import NamedTuple

import numpy as np

from ..arrays import Vector, dot, max_abs
from ..linalg.kkt import KKT
from ..linalg.sparse import Hessian, Sparse
from .interior import Interior


class Direction(NamedTuple):
    w: Vector
    gap: Vector
    y: Vector
    z: Vector
    error: float


class NewtonSystem:
    """Newton's equations for  slope = z,  c(x) - s = sigma * dy  and  gap * z = target.

    With the slacks and z eliminated they are the KKT matrix, factorized once for any number of targets.
    """

    def __init__(self, kkt: KKT, state: Interior, hessian: Hessian, sigma: float) -> None:
        self.kkt, self.state, self.hessian, self.sigma = kkt, state, hessian, sigma
        box, jacobian = state.box, state.point.jacobian
        assert isinstance(jacobian, Sparse)
        self._inverse_gap = 1 / state.gap
        self._stiffness = state.z * self._inverse_gap
        self._diagonal = box.scatter(self._stiffness)
        self.shift = 0.0
        kkt.load(hessian, jacobian)

    def factorize(self, least_shift: float = 0.0) -> bool:
        box = self.state.box
        self._compliance = 1 / (self._diagonal[box.n :] + 1e-40)
        dual = np.full(box.model.m, self.sigma)
        dual[box.rows] += self._compliance
        shift = self.kkt.factorize_convexified(self._diagonal[: box.n], dual, least_shift)
        self.shift = shift or 0.0
        return shift is not None

    def direction(
        self,
        mu: float,
        target: Vector | float | None,
        accuracy: tuple[float, float] | None,
        rows: Vector | None = None,
    ) -> Direction:
        """`target` None is the affine direction; `accuracy` None skips refinement."""
        state, box = self.state, self.state.box
        if target is None:
            pull, rhs = None, -state.slope
        else:
            pull = target * self._inverse_gap
            rhs = box.scatter(box.sign * (pull - mu * box.damping)) - state.slope
        top, slack = rhs[: box.n], rhs[box.n :]
        bottom = -(state.row_residual if rows is None else rows)
        bottom[box.rows] += slack * self._compliance
        dx, dy, error = (
            self.kkt.solve(top, bottom, accuracy) if accuracy else self.kkt.solve_roughly(top, bottom)
        )
        dw = np.concatenate([dx, (slack + dy[box.rows]) * self._compliance])
        dgap = box.gather(dw)
        dz = -state.z - self._stiffness * dgap
        if pull is not None:
            dz += pull
        return Direction(dw, dgap, dy, dz, error)

    def curvature(self, d: Direction) -> float:
        """Of the subproblem's model along d; a stand-in's inertia says nothing about it."""
        dx = d.w[: self.state.box.n]
        bend = dot(dx, self.hessian.dot(dx)) + dot(d.gap, self._stiffness * d.gap) + self.shift * dot(dx, dx)
        return bend + self.sigma * dot(d.y, d.y)


def longest_step(value: Vector, change: Vector, fraction: float) -> float:
    """The longest step up to 1 that uses at most `fraction` of each positive value."""
    fastest = -float((change / value).min()) if value.size else 0.0
    return 1.0 if fastest <= fraction else fraction / fastest
