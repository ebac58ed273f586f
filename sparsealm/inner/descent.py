"""What the inner solvers that stay on the faces of the box have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ..model.scaled import Point
from ..support.arrays import Vector
from .base import InnerStep
from .penalties import Penalty
from .subproblem import Merit


class Descent(ABC):
    def __init__(self, penalty: Penalty, check_time: Callable[[], None]) -> None:
        self.penalty, self.check_time = penalty, check_time

    def steps(self, start: Point, estimate: Vector, rho: float) -> Iterator[InnerStep]:
        """The inner solver's interface."""
        for merit in self.minimise(Merit(start, lambda c: self.penalty(c, estimate, rho))):
            yield InnerStep(merit.point, merit.terms.y, merit.error)
        if merit.error > 0 and merit.terms.y.any() and (y := self._repair(merit)) is not None:
            yield InnerStep(merit.point, y, merit.error)

    def minimise(self, merit: Merit) -> Iterator[Merit]:
        """Yields the start and every step, for as long as a lower point can be found."""
        yield merit
        self._begin(merit)
        while 0 < merit.error < np.inf and (trial := self._step(merit)):
            yield (merit := trial)

    @abstractmethod
    def _begin(self, merit: Merit) -> None:
        """Forgets the last subproblem."""

    @abstractmethod
    def _step(self, merit: Merit) -> Merit | None:
        """A lower point with finite values and derivatives, if one can be found."""

    def _repair(self, merit: Merit) -> Vector | None:
        """Better multipliers than P'(c), in which rho magnifies the rounding of c."""
        return None
