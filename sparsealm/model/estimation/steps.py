"""Steps that stay within the bounds."""

from collections.abc import Iterator

import numpy as np

from ...linalg.sparse import Jacobian, Sparse
from ...support.arrays import Indices, Vector, max_abs
from ...support.caching import cached_property
from ...support.stopping import Check, never

# Near a bound, a size is this many times the distance, but no less than this share of the usual one.
BOUND_REACH, LEAST_SHARE = 100, 1e-4
LEAST_FACTOR = 0.3  # Of the random factors, so that no variable drops out.
GENERIC_DISTANCES = (1e-2, 1e-4, 1e-6)
SAMPLES = 3  # Products that estimate the size of an operator's rows.


class Steps:
    def __init__(self, x0: Vector, lb: Vector, ub: Vector) -> None:
        self.x0, self.lb, self.ub, self.free = x0, lb, ub, lb < ub
        self.typical_size = np.ones(lb.size)
        self.forward = False  # Whether differences may be rough until near the end.
        self.check_time: Check = never  # Called at each trial point, and within sweeps.

    @cached_property
    def rng(self) -> "np.random.Generator":
        """Seeded, so that a solve can be repeated."""
        return np.random.default_rng(0)

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical_size)

    def cautious_sizes(self, x: Vector) -> Vector:
        """Smaller near a bound, where a function such as log varies on the scale of the distance."""
        sizes, distance = self.sizes(x), np.minimum(x - self.lb, self.ub - x)
        return np.where(distance > 0, np.clip(BOUND_REACH * distance, LEAST_SHARE * sizes, sizes), sizes)

    def hinted_sizes(self, x: Vector) -> Vector:
        """What the start and the box suggest, which may be far below `sizes`, and may be chance."""
        sizes = np.where(self.x0 == 0, self.sizes(x), np.maximum(np.abs(x), np.abs(self.x0)))
        return np.minimum(sizes, self.ub - self.lb)

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lb), self.ub)

    def exact(self, x: Vector, step: Vector) -> Vector:
        """What is left of `step` after rounding and the bounds."""
        return self.project(x + step) - x

    def inward(self, x: Vector, lengths: Vector) -> Vector:
        """Steps away from the nearer bound, cut so that twice the step still fits."""
        above, below = self.ub - x, x - self.lb
        lengths = np.minimum(lengths, np.maximum(above, below) / 2)
        return self.exact(x, np.where(above >= below, lengths, -lengths))

    def shares(self) -> Vector:
        """Random factors, which keep the terms of a sum from cancelling."""
        return self.rng.uniform(LEAST_FACTOR, 1, self.lb.size)

    def generic_points(self, x: Vector) -> Iterator[Vector]:
        """Points ever nearer to x, at which no derivative vanishes by accident."""
        for distance in GENERIC_DISTANCES:
            yield self.project(x + self.shares() * self.inward(x, distance * self.sizes(x)))


def balanced_multipliers(steps: Steps, x: Vector, gradient: Vector, jacobian: Jacobian) -> Vector:
    """Random multipliers that give each row about the weight of the objective."""
    sizes = steps.sizes(x) * steps.free
    if isinstance(jacobian, Sparse):
        rows = Sparse(jacobian.pattern, np.nan_to_num(np.abs(jacobian.values), posinf=0)).dot(sizes)
    else:
        rows = np.max([np.abs(jacobian.dot(sizes * steps.shares())) for _ in range(SAMPLES)], axis=0)
    weight = max_abs(np.nan_to_num(gradient * sizes, posinf=0, neginf=0)) or 1.0
    return (0.5 + steps.rng.random(rows.size)) * weight / np.where(rows > 0, rows, 1)


def only(indices: Indices, v: Vector) -> Vector:
    """v at these indices, and zero elsewhere."""
    part = np.zeros(v.size)
    part[indices] = v[indices]
    return part
