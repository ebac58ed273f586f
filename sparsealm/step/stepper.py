"""One regularised primal-dual interior-point step: choose sigma, factorize, choose mu, solve, search."""

from ..linalg.convexity import Convexity
from ..linalg.kkt import KKT
from . import parameters as p
from .barrier_parameter import BarrierParameter
from .base import Step
from .direction import Direction, NewtonSystem
from .filter import Filter
from .interior import Interior
from .line_search import LineSearch
from .projected_step import projected_step
from .regularization import Regularization
from .singular import SingularRoot


class Stepper:
    """Carries one run of steps."""

    def __init__(self, kkt: KKT, start: Interior, barrier: BarrierParameter) -> None:
        self.kkt, self.state, self.barrier, self.filter = kkt, start, barrier, Filter(start)
        self.regularization, self.convexity = Regularization(start), Convexity()
        self.singular = SingularRoot(kkt, self.filter, barrier.tol)

    def step(self) -> Step | None:
        """Moves `state`, unless no step is acceptable."""
        state, barrier = self.state, self.barrier
        barrier.review(state)
        sigma = self.regularization.sigma(state)
        step = self.singular.step(state, sigma, barrier) or self._newton_step(
            NewtonSystem(self.kkt, state, sigma)
        )
        if step:
            self.state = step.state
            barrier.note(step)
            self.regularization.note(step)
        return step

    def _newton_step(self, system: NewtonSystem) -> Step | None:
        """Searches along Newton's direction, with a larger shift each time that fails."""
        for _ in range(p.SEARCHES):
            if (directions := self._directions(system)) is None:
                return None
            d, affine = directions
            if affine:  # Mehrotra's corrector need not be a descent direction, so it gets one try.
                if d.reach >= affine.reach and (step := self._search(system, d, trials=1)):
                    return step
                d = system.direction(d.mu)
            if step := self._search(system, d, p.TRIALS):
                return step
            system.stiffen()
        return None

    def _directions(self, system: NewtonSystem) -> tuple[Direction, Direction | None] | None:
        """The direction and its predictor, if any, from a matrix shifted until it curves upward."""
        for _ in range(p.SHIFTS):
            if not system.factorize(self.convexity):
                break
            affine, mu = self.barrier.choose(system), self.barrier.mu
            system.state = self.regularization.relaxed(system.state, mu)
            d = system.direction(mu, affine)
            if not (lacking := system.lacking_shift(d)):
                self.filter.prepare(system.state, mu)
                return d, affine
            system.shift = lacking
        return None

    def _search(self, system: NewtonSystem, d: Direction, trials: int) -> Step | None:
        line = LineSearch(self.filter, system, d)
        step = projected_step(line, self.barrier.jammed >= p.JAMMED_STEPS) or line.search(trials)
        return step and (self.singular.extrapolate(line, step) or step)
