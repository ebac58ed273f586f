"""The KKT equations on an active set.

    H dx + J'dy + dz = top,    (dx, J dx) = bottom where a constraint is held,    (dz, dy) = 0 elsewhere.

They are symmetric, so one solve serves the forward and the reverse mode. What is not held stays in the matrix
as zeros, so that every active set shares one analysis.
"""

from typing import NamedTuple
from weakref import finalize

import numpy as np

from ..linalg.conjugate_gradients import conjugate_gradients
from ..linalg.kkt import KKT
from ..linalg.sparse import Pattern, Symmetric
from ..result import Stats
from ..support.arrays import EPS, Mask, Vector, max_abs
from .expansion import Expansion, scaled

ACCURACY = 1e-12  # Of a solve, as a share of its right-hand side.
USABLE = 1e-7  # A residual beyond this share, and beyond rounding, means that there is no solution.
MARGIN = 100  # On an estimate of rounding.
UNDERSTATED = 10  # Noise is estimated as one rounding of each term, and a function makes several.
LOPSIDED = 1e-3  # A block of the solution that is this much smaller would lose as many digits.
INFLATED = 1e11  # Multipliers of this many times the right-hand side come from a pivot that is rounding.
VANISHED = 1e-9  # An equilibrated row with no larger slope in the free variables constrains nothing.
STIFFENING = 1e-4  # Without pivoting, variables that have no curvature can break the factorization down.
DOMINANT = 1e2  # A shift that outweighs an equilibrated Hessian.
LEAST_SOFTNESS, FREE = 1e-10, 1e30  # With less, rounding would hide a multiplier; with this, there is none.
ROUGH = 1e-6  # The accuracy of a step that only has to tell signs.
PRECONDITIONED = 100  # Iterations of CG with the factors of a matrix near the true one, which needs few.
CG_ROUNDS = 10  # Times the dimension, in which exact arithmetic would finish.


class Singular(ValueError):
    """The reduced Hessian is not positive definite. `direction`, if known, is a step that shows it."""

    def __init__(self, direction: Vector | None = None) -> None:
        super().__init__("the reduced Hessian of the Lagrangian is not positive definite")
        self.direction = direction


class Inconsistent(ValueError):
    """The held constraints are dependent, and the right-hand side moves them apart."""

    def __init__(self) -> None:
        super().__init__(
            "there is no derivative along this change: it moves apart active constraints whose gradients "
            "are dependent"
        )


class Step(NamedTuple):
    x: Vector
    multipliers: Vector


class System:
    held: Mask

    def __init__(self) -> None:
        self._kkt = KKT("auto", Stats())
        self._loaded: Expansion | None = None
        finalize(self, self._kkt.close)

    def factorize(self, expansion: Expansion, held: Mask) -> None:
        """Factors that are at hand are kept."""
        if self._loaded is expansion and np.array_equal(self.held, held):
            return
        self._loaded, self.expansion, self.held = None, expansion, held
        n, jacobian = expansion.n, expansion.jacobian
        self._free, self._rows = free, rows = np.where(held[:n], 0.0, 1.0), held[n:].astype(float)
        rows *= jacobian.pattern.layout.largest(jacobian.values, rows, free)[0] > VANISHED
        self._jacobian = scaled(jacobian, rows, free)
        # Ever safer matrices and shifts. All but the exact one only precondition CG.
        own = expansion.hessian and scaled(expansion.hessian, free, free)
        self._untried = [(own, 0.0), (own, STIFFENING)] if own else []
        if not expansion.is_exact:  # There may be no estimate, or a poor one.
            self._untried.append((_diagonal(free), 0.0))
        if not self._factorize_next():
            raise Singular
        self._loaded = expansion

    def solve(self, top: Vector, bottom: Vector, noise: float = 0.0, accuracy: float = ACCURACY) -> Step:
        """`noise` is the error of the right-hand side, within which dependent rows may disagree."""
        while True:
            try:
                return self._solve(top, bottom, UNDERSTATED * noise, accuracy)
            except (Singular, Inconsistent):
                if not self._factorize_next():
                    self._loaded = None
                    raise

    def soft_step(self, expansion: Expansion, softness: Vector, top: Vector, bottom: Vector) -> Step:
        """A rough step in which each constraint may miss by its `softness` times its multiplier's change."""
        n, kkt, self._loaded = expansion.n, self._kkt, None
        of_bounds, of_rows = np.split(np.clip(softness, LEAST_SOFTNESS, FREE), [n])
        kkt.load(expansion.hessian or _diagonal(np.ones(n)), expansion.jacobian)
        if not any(kkt.factorize(1 / of_bounds + shift, of_rows) for shift in (0, STIFFENING, DOMINANT)):
            raise Singular
        limit = ROUGH * max(max_abs(top), max_abs(bottom))
        x, y, _ = kkt.solve(top + bottom[:n] / of_bounds, bottom[n:], (limit, limit))
        return Step(x, np.concatenate([(x - bottom[:n]) / of_bounds, y]))

    def _factorize_next(self) -> bool:
        """Returns whether one of the untried matrices had the right inertia."""
        while self._untried:
            self._hessian, shift = self._untried.pop(0)
            self._is_direct = self.expansion.is_exact and not shift
            self._kkt.load(self._hessian, self._jacobian)
            if self._kkt.factorize(1 - self._free + shift, 1 - self._rows):
                return True
        return False

    def _solve(self, top: Vector, bottom: Vector, noise: float, accuracy: float) -> Step:
        expansion, n, free = self.expansion, self.expansion.n, self._free
        bottom = np.where(self.held, bottom, 0.0)
        x, force, target = bottom[:n], top, bottom[n:]
        if x.any():
            force, target = top - expansion.bend(x), target - expansion.jacobian.dot(x)
        if not (size := max(max_abs(free * force), max_abs(bottom))):
            return Step(x, np.concatenate([force, np.zeros(target.size)]))
        solve = self._by_factors if self._is_direct else self._by_conjugate_gradients
        step, y = solve(free * force, self._rows * target, accuracy, noise)
        x = x + step
        left = top - expansion.bend(x) - expansion.jacobian.tdot(y)
        rounding = MARGIN * expansion.curvature_precision * max_abs(x)
        allowed = _allowed(size, accuracy, noise) + rounding
        if rounding < size and max_abs(self.held * expansion.moves(x) - bottom) > allowed:
            raise Inconsistent
        is_sane = rounding < size and max_abs(y) < INFLATED * size
        if not (is_sane and max_abs(free * left) <= allowed + MARGIN * EPS * max_abs(y)):
            raise Singular(x)
        return Step(x, self.held * np.concatenate([left, y]))

    def _by_factors(
        self, top: Vector, bottom: Vector, accuracy: float = ACCURACY, noise: float = 0.0
    ) -> tuple[Vector, Vector]:
        """The rows' residual is judged beside x, and that of the forces beside y, if one is far smaller."""
        given = np.array([max_abs(top), max_abs(bottom)])
        limit = max(accuracy * given.max(), noise)
        x, y, _ = self._kkt.solve(top, bottom, (limit, limit))
        terms = np.maximum(given, [max(max_abs(y), max_abs(self._hessian.dot(x))), max_abs(x)])
        closer = np.maximum(limit * np.clip(terms / given.max(), LOPSIDED**2, 1), [0, noise])
        if closer.min() < LOPSIDED * limit:
            x, y, _ = self._kkt.solve(top, bottom, (closer[0], closer[1]))
        return self._free * x, y

    def _by_conjugate_gradients(
        self, top: Vector, bottom: Vector, accuracy: float, noise: float
    ) -> tuple[Vector, Vector]:
        """In the null space of the rows, with the factors as a constraint preconditioner."""
        free, expansion, none = self._free, self.expansion, np.zeros(bottom.size)
        size = max(max_abs(top), max_abs(bottom))

        def unbalanced(force: Vector) -> Vector:
            return free * force - self._jacobian.tdot(self._kkt.solve(free * force, none).y)

        x, _ = self._by_factors(top, bottom, accuracy, noise)
        if max_abs(self._jacobian.dot(x) - bottom) > _allowed(size, accuracy, noise):
            raise Inconsistent
        for _ in range(2):  # The second run mends what inexact products have hidden from the first.
            start, bend = x, free * expansion.bend(x)
            force = unbalanced(unbalanced(top - bend))  # Once leaves the error of a large y.
            limit = MARGIN * max(accuracy * max(max_abs(top), max_abs(bend)), ACCURACY * max_abs(force))
            if max_abs(force) <= limit:
                break
            for iterate in conjugate_gradients(
                lambda v: unbalanced(expansion.bend(v)),
                lambda r: self._by_factors(r, none)[0],
                force,
                PRECONDITIONED if expansion.hessian else CG_ROUNDS * free.size,
                self._kkt.stats,
            ):
                x = start + iterate.solution
                if not (iterate.curvature > 0 and expansion.curvature_precision * max_abs(x) <= size):
                    raise Singular(iterate.direction)
                if max_abs(iterate.residual) <= limit:
                    break
            else:  # A second run would not converge either.
                break
        return x, self._kkt.solve(free * (top - expansion.bend(x)), none).y


def _allowed(size: float, accuracy: float, noise: float) -> float:
    """The residual beyond which a solve has failed."""
    return max(USABLE, MARGIN**2 * accuracy) * size + MARGIN * noise


def _diagonal(values: Vector) -> Symmetric:
    places = np.arange(values.size)
    return Symmetric(Pattern(places, places, (values.size,) * 2), values)
