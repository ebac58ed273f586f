"""Finds the face on which the local model is least, however many bounds and rows must enter and leave.

With a slack s for each inequality, the model of a PHR subproblem is a quadratic over a box:

    g.d + d.(H + shift I)d/2 + y.(Jd - s) + rho/2 |Jd - s|^2,      g = grad f,  lower <= (d, s) <= upper.

Mehrotra's predictor-corrector minimises it in a number of rounds that hardly depends on how many of those
bounds change. A round calls none of the user's functions, unless for products with H.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels import arrays
from ..kernels import barrier as kernel
from ..step.barrier_parameter import centring
from ..step.parameters import TAU_MIN
from ..support.arrays import Mask, Vector, dot, max_abs
from .face import Equations, Face
from .local_model import model_change, model_step, projected
from .subproblem import TINY, Merit

ROUNDS = 30  # Most searches take ten. The next step's search goes on from this one's multipliers.
GAP = 0.1  # The search ends when the model can fall by no more than this share of what it has fallen.
FORCING = 1e-3  # For CG in a round.
SPARE = 10.0  # The first gap is so many times the decrease. One too wide costs a round, one too narrow many.
OUTLOOK = 10.0  # A step is taken to be at most so many times as long as the last one.


class ModelStep(NamedTuple):
    d: Vector
    change: float  # Of the local model.
    equations: Equations  # The latest, whose preconditioner still holds.
    convexified: bool  # Whether the Hessian had to be shifted.
    share: float = 1.0  # Of Newton's step.


class Hints(NamedTuple):
    """The last step's gain and length, and the last search's multipliers. They halve the rounds."""

    gain: float = np.inf
    length: float = np.inf
    z: Vector | None = None


class _Move(NamedTuple):
    u: Vector
    room: Vector
    z: Vector


class FaceSearch:
    """u holds d and then s. Each finite bound of u is a side, with a room and a multiplier z.

    A room is an unknown of its own, so it can start positive where u = 0 is on its bound.
    """

    def __init__(self, merit: Merit, equations_on: Callable[[Face], Equations]) -> None:
        self.merit, self.equations_on = merit, equations_on
        model, x = merit.point.model, merit.point.x
        self.n, self.jacobian = model.n, merit.point.jacobian
        self.rho, below, above = merit.terms.slack_form()
        lower, upper = np.concatenate([model.lb - x, below]), np.concatenate([model.ub - x, above])
        self.movable = lower < upper
        lows, highs = (np.flatnonzero(np.isfinite(side) & self.movable) for side in (lower, upper))
        self.owner, self.sign = np.concatenate([lows, highs]), np.repeat([1.0, -1.0], [lows.size, highs.size])
        self.first_room = np.concatenate([-lower[lows], upper[highs]])
        self.width, self.has_sides = (upper - lower)[self.owner], self.owner.size > 0

    def run(self, uncut: Vector, newton: ModelStep, hints: Hints, radius: float) -> ModelStep:
        """`newton` is what the model left of the step `uncut` on the present face."""
        merit, first = self.merit, newton.equations
        self.radius, self.shift = radius, first.face.shift + first.inverse.extra_shift
        self._start(uncut, newton, hints)
        best, lowest, unmet = np.zeros(self.n), 0.0, 1.0
        for _ in range(ROUNDS):
            before, share = self.room / self.z, self._round()
            unmet, d = unmet * (1 - share), projected(merit, self.u[: self.n])
            if (change := model_change(merit, d)) < lowest:
                best, lowest = d, change
            converged = dot(self.room, self.z) <= GAP * -change and unmet < GAP
            if converged or not share > 0 or (change < 0 and max_abs(d) > radius):
                break
        d, equations = self._on_face(self.room / self.z < before)  # Tapia's indicator.
        d = projected(merit, model_step(merit, d) * d)
        if not (change := model_change(merit, d)) <= (1 - GAP) * lowest:
            d, change = best, lowest
        return ModelStep(d, change, equations, bool(np.any(self.shift > first.face.shift)))

    def _start(self, uncut: Vector, newton: ModelStep, hints: Hints) -> None:
        """On the central path, with a gap from the decrease to be hoped for and rooms from the step."""
        merit, n = self.merit, self.n
        gain = min(-dot(merit.gradient, uncut), OUTLOOK**2 * max(hints.gain, -newton.change))
        mu = max(SPARE * gain / self.owner.size, TINY)
        slacks = self.jacobian.dot(uncut)[self.movable[n:] & (merit.terms.stiffness == 0)]
        shortened = min(1, OUTLOOK * max(hints.length, max_abs(newton.d)) / max(max_abs(uncut), TINY))
        reach = np.minimum(max(shortened * max(max_abs(uncut), max_abs(slacks)), TINY), self.width / 2)
        self.u = np.zeros(self.movable.size)
        z = np.where(self.first_room > 0, 0.0, np.abs(self._slope(self.u)[self.owner]))
        if hints.z is not None and hints.z.size == z.size:
            z = np.fmax(z, hints.z)
        self.room = np.maximum(self.first_room, np.minimum(reach, mu / z))
        self.z = mu / self.room

    def _round(self) -> float:
        """One predictor and one corrector. Returns the share of its move that u took."""
        room, z, n = self.room, self.z, self.n
        equations, yielding = self._equations(self.movable)
        slope, mismatch = self._slope(self.u), self.first_room + self.sign * self.u[self.owner] - room

        def toward(products: Vector | float) -> _Move:
            rhs = (
                arrays.sum_into(self.owner, self.sign * (products - z * mismatch) / room, slope.size) - slope
            )
            top = rhs[:n] + self.jacobian.tdot(self.rho * yielding * rhs[n:])
            d = equations.solve(top, FORCING, OUTLOOK**2 * self.radius)
            u = np.concatenate([d, yielding * (rhs[n:] + self.rho * self.jacobian.dot(d))])
            widening = self.sign * u[self.owner] + mismatch
            return _Move(u, widening, (products - z * widening) / room - z)

        if equations.convexified:  # For good: the rounds wander unless they all see one convex model.
            self.shift = self.shift + equations.inverse.extra_shift
            slope[:n] += equations.inverse.extra_shift * self.u[:n]
        move = toward(0.0)
        share = min(_longest(room, move.room), _longest(z, move.z))
        mu = centring(room, move.room, z, move.z) * dot(room, z) / room.size
        move = toward(mu - share * move.room * move.z)
        if not np.isfinite(move.u.sum() + move.z.sum()):
            return 0.0
        primal, dual = TAU_MIN * _longest(room, move.room), TAU_MIN * _longest(z, move.z)
        self.u, self.room, self.z = self.u + primal * move.u, room + primal * move.room, z + dual * move.z
        return primal

    def _on_face(self, active: Mask) -> tuple[Vector, Equations]:
        """Newton's step from u with these sides met. The others' barrier holds what the face leaves flat."""
        u, free, n, met = self.u.copy(), self.movable.copy(), self.n, self.owner[active]
        u[met], free[met] = -(self.sign * self.first_room)[active], False
        equations, _ = self._equations(free)
        u[n:] = np.where(free[n:], self.jacobian.dot(u[:n]) + self.merit.terms.y / self.rho, u[n:])
        return u[:n] + equations.solve(-self._slope(u)[:n], FORCING**2, self.radius), equations

    def _equations(self, free: Mask) -> tuple[Equations, Vector]:
        """Newton's in d, once the free slacks are eliminated; and how far each slack yields to a force."""
        n, barrier = self.n, arrays.sum_into(self.owner, self.z / self.room, free.size)
        yielding = np.where(free[n:], 1 / (self.rho + barrier[n:]), 0.0)
        stiffness = self.rho * np.where(free[n:], barrier[n:] * yielding, 1.0)
        return self.equations_on(Face(free[:n], stiffness, self.shift, barrier[:n])), yielding

    def _slope(self, u: Vector) -> Vector:
        merit, d = self.merit, u[: self.n]
        added = self.rho * (self.jacobian.dot(d) - u[self.n :])
        curved = merit.lagrangian_hessian.dot(d) + self.shift * d + self.jacobian.tdot(added)
        return np.concatenate([merit.gradient + curved, -merit.terms.y - added])


def _longest(positive: Vector, move: Vector) -> float:
    return min(1.0, kernel.reach(positive, move))
