"""Finds a good branch by tightening a relaxation, solves it, and moves on to lower neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.scaled import Evaluation
from ..result import Status
from ..support.arrays import Indices, Vector, max_abs
from ..verdict.monitor import Stop
from .multipliers import least_multipliers
from .pairs import BETWEEN
from .stages import Candidate, Stages
from .stationarity import CLEARLY, KINDS, Multipliers, pair_multipliers

TIGHTENING = 0.1  # From one level to the next; after a smaller change the last solution is a good start.
SETTLED = 1e-2  # Pairs that hold this well, and kept their sides over a level, are unlikely to change them.
EVIDENT = SETTLED**2  # Their products are then below this, at which one level is enough to tell the sides.
ROUGH_TOL = SETTLED * EVIDENT  # A relaxation only has to show a branch, so it is solved just past that.
ENOUGH = TIGHTENING * SETTLED  # A residual that will do for that where progress is slow.
BRANCH_STEPS = 20  # From near its solution a feasible branch needs fewer.
FLIPS = 3  # Single pairs flipped in vain before a solution is left in peace.
EXPLORING_STEPS = (FLIPS + 2) * BRANCH_STEPS  # Even a short solve may try its flips, and two that pay.


class Path(NamedTuple):
    """A sequence of ever stricter relaxations."""

    priced: bool  # Whether a level is the inverse of the products' price, or a limit on each.
    level: float  # The first.
    levels: int
    steps: float  # Of the outer loop, for one level.
    last_resort: bool = False  # Then even the branch of an unfinished level is tried.


# Each is followed only if those before it have led nowhere.
PATHS = (Path(False, 1, 16, 150), Path(True, 1, 10, 150), Path(False, 1e-3, 16, np.inf, last_resort=True))


class Solution(NamedTuple):
    """An optimal point of a branch."""

    point: Candidate
    sides: Indices
    multipliers: Multipliers
    lower: float  # An objective below this is clearly lower.
    steps: int
    residual: float


class Unbounded(Stop):
    def __init__(self, message: str, point: Candidate) -> None:
        super().__init__(Status.UNBOUNDED, message)
        self.point = point


class Search:
    def __init__(self, stages: Stages, start: Evaluation) -> None:
        self.stages, self.pairs, self.start, self.tol = stages, stages.pairs, start, stages.tol
        self.solution: Solution | None = None
        self.infeasible = False  # Whether the last path ended in a relaxation with no feasible point nearby.
        self._tried: set[bytes] = set()
        self._steps = BRANCH_STEPS  # What a branch may cost, judging by the latest relaxation.

    def run(self, y: Vector, warm: bool) -> Solution | None:
        x, c = self.start.x, self.start.c
        start = Candidate(x, y, self.start.f, c, max_abs(self.pairs.violations(x, c)))
        if warm and self._is_settled(start, start) and self._solve_nearest(start):
            return self._descend()
        for k, path in enumerate(PATHS):
            if self._follow(path, start, warm and k == 0):
                break
        else:
            if not self._solve_from_best():
                return None
        return self._explore(self._descend())

    def _follow(self, path: Path, here: Candidate, warm: bool) -> bool:
        """Tightens the relaxation until a branch stands out and is solved."""
        stages, relaxation, level = self.stages, self.stages.relaxation, path.level
        w, y = relaxation.lift(here.x, here.c, here.y)
        if warm:  # A looser relaxation would throw away what the start knows.
            level = min(level, max(max_abs(relaxation.products(w)), SETTLED))
        tol, failed_at = max(self.tol, ROUGH_TOL), np.inf
        for _ in range(path.levels):
            relaxation.set_terms(*((np.inf, 1 / level) if path.priced else (level, 0)))
            outcome = stages.relaxed(w, y, warm, tol, path.steps, enough=min(ENOUGH, level))
            self.infeasible = outcome.status == Status.INFEASIBLE
            if outcome.assessed is None or self.infeasible:
                return False
            point = outcome.assessed.point
            reached = stages.candidate(point, outcome.assessed.y)
            self._steps = max(BRANCH_STEPS, outcome.steps)
            if outcome.status == Status.UNBOUNDED:  # Which proves nothing until a branch is, too.
                if self._solve(self.pairs.nearest_sides(reached.x, reached.c), here, self._steps):
                    return True
                if (level := level * TIGHTENING**2) < self.tol:
                    break
                continue
            error = max_abs(self.pairs.errors(reached.x, reached.c))
            finished = outcome.status == Status.OPTIMAL
            if (finished or path.last_resort) and error < failed_at / 2 and self._is_settled(reached, here):
                if self._solve_nearest(reached):
                    return True
                failed_at = error
            if not finished or error <= self.tol:
                break
            here, warm = reached, True
            w, y = point.user.x, point.model.user_multipliers(outcome.assessed.y)
            product = max_abs(relaxation.products(w))
            level = TIGHTENING * (level if path.priced else min(level, product or level))
            tol = max(self.tol, min(tol, level, product))
        return False

    def _is_settled(self, now: Candidate, before: Candidate) -> bool:
        """Whether the pairs hold well enough to tell their sides."""
        pairs = self.pairs
        same = np.array_equal(pairs.nearest_sides(now.x, now.c), pairs.nearest_sides(before.x, before.c))
        return max_abs(pairs.errors(now.x, now.c)) < (SETTLED if same else EVIDENT)

    def _solve_nearest(self, start: Candidate) -> bool:
        return self._solve(self.pairs.nearest_sides(start.x, start.c), start, self._steps)

    def _solve_from_best(self) -> bool:
        """The last resort: the branch of the best point in earnest, then the other side of broken pairs."""
        if (best := self.stages.best) is None:
            return False
        sides = self.pairs.nearest_sides(best.x, best.c)
        if self._solve(sides, best, np.inf):
            return True
        side, gap = self.pairs.nearer_bounds(best.x)
        broken = (self.pairs.errors(best.x, best.c) > self.tol) & np.isfinite(gap)
        flipped = np.where(broken, np.where(sides == BETWEEN, side, BETWEEN), sides)
        return self._solve_once(flipped, best, self._steps)

    def _descend(self) -> Solution:
        """Crosses biactive pairs for as long as their multipliers promise a descent that comes true."""
        assert self.solution
        while (solution := self.solution).multipliers.kind != "strong":
            steps = max(self._steps, 2 * solution.steps)
            crossed = any(self._solve_once(sides, solution.point, steps) for sides in _crossings(solution))
            if not (crossed or self._open_biactive(solution, steps) or self._choose_multipliers(solution)):
                break
        return solution

    def _open_biactive(self, solution: Solution, steps: int) -> bool:
        """Asks only G, H >= 0 of biactive pairs. A point that stays put gets strong multipliers."""
        closed, between = ~solution.multipliers.biactive, solution.sides == BETWEEN
        sides = np.where(between, solution.multipliers.side, solution.sides)
        problem = self.pairs.restricted(sides, closed & ~between, closed & between)
        outcome = self.stages.restricted(problem, solution.point, steps, -np.inf)
        if outcome.assessed is None or outcome.status != Status.OPTIMAL:
            return False
        point = self.stages.candidate(outcome.assessed.point, outcome.assessed.y)
        solve = self._solve_once if point.f < solution.lower else self._solve
        return solve(self.pairs.nearest_sides(point.x, point.c), point, steps)

    def _choose_multipliers(self, solution: Solution) -> bool:
        """Lowers to zero, if it can, the multipliers whose partners are negative."""
        pairs, point, multipliers = self.pairs, solution.point, solution.multipliers
        if multipliers.kind == "M":
            return False
        wrong = multipliers.biactive & (_flips(solution)[0] > 0)
        by_y, by_z = np.zeros(point.y.size), np.zeros(point.x.size)
        by_y[pairs.rows[wrong]] = -solution.sides[wrong]
        by_z[pairs.variables[wrong]] = -(multipliers.side * (solution.sides == BETWEEN))[wrong]
        user = Evaluation(self.start.derivatives, point.x)
        y = least_multipliers(pairs.branch(solution.sides), user, point.y, (by_y, by_z), CLEARLY * self.tol)
        return y is not None and self._solve(solution.sides, point._replace(y=y), BRANCH_STEPS)

    def _explore(self, solution: Solution) -> Solution:
        """A local minimum may have a lower one a single flip away. Tries the likeliest few."""
        stages = self.stages
        last_step = stages.steps_taken + max(EXPLORING_STEPS, stages.steps_taken // 2)
        try:
            while True:
                gains, flipped = _flips(solution)
                distances = np.maximum(np.maximum(solution.multipliers.g, solution.multipliers.h), self.tol)
                steps = max(BRANCH_STEPS, 2 * solution.steps)
                if not any(
                    stages.steps_taken < last_step and self._solve_once(sides, solution.point, steps)
                    for sides in _one_at_a_time(solution.sides, flipped, gains / distances)
                ):
                    return solution
                solution = self._descend()
        except Stop as stop:
            if stop.status not in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
                raise
            return solution  # A limit ends the search for a better solution, but takes nothing from this one.

    def _solve_once(self, sides: Indices, start: Candidate, steps: float) -> bool:
        return _key(sides) not in self._tried and self._solve(sides, start, steps)

    def _solve(self, sides: Indices, start: Candidate, steps: float) -> bool:
        """Solves a branch, and keeps its solution if that is lower, or as low and of a stronger kind."""
        self._tried.add(_key(sides))
        old = self.solution
        outcome = self.stages.restricted(self.pairs.branch(sides), start, steps, old.lower if old else np.inf)
        if (assessed := outcome.assessed) is None:
            return False
        point = self.stages.candidate(assessed.point, assessed.y)
        if outcome.status == Status.UNBOUNDED:
            raise Unbounded(outcome.message, point)
        if outcome.status != Status.OPTIMAL:
            return False
        scaling, derivatives = assessed.point.model.scaling, self.start.derivatives
        derivatives.typical_size = scaling.variables
        user = Evaluation(derivatives, point.x)
        multipliers = pair_multipliers(self.pairs, user, point.y, scaling, self.tol)
        margin = CLEARLY * self.tol * max(abs(point.f), min(1, 1 / scaling.objective))
        new = Solution(point, sides, multipliers, point.f - margin, outcome.steps, assessed.residual)
        if old is None or point.f < old.lower:
            self.solution = new
        elif new.lower <= old.point.f and KINDS.index(multipliers.kind) < KINDS.index(old.multipliers.kind):
            self.solution = new._replace(lower=min(new.lower, old.lower))  # So that nothing can cycle.
        else:
            return False
        return True


def _key(sides: Indices) -> bytes:
    return sides.astype(np.int8).tobytes()


def _flips(solution: Solution) -> tuple[Vector, Indices]:
    """How fast f would fall if each pair let go of what it holds at zero, and the pair's other side."""
    multipliers, between = solution.multipliers, solution.sides == BETWEEN
    gains = -np.where(between, multipliers.of_h, multipliers.of_g) * np.isfinite(multipliers.g)
    return np.maximum(gains, 0), np.where(between, multipliers.side, BETWEEN)


def _crossings(solution: Solution) -> Iterator[Indices]:
    """All the promising biactive pairs flipped at once, then the most promising ones alone."""
    gains, flipped = _flips(solution)
    gains *= solution.multipliers.biactive
    yield np.where(gains > 0, flipped, solution.sides)
    yield from _one_at_a_time(solution.sides, flipped, gains)


def _one_at_a_time(sides: Indices, flipped: Indices, promise: Vector) -> Iterator[Indices]:
    for k in np.argsort(-promise, kind="stable")[: min(FLIPS, np.count_nonzero(promise))]:
        yield np.where(np.arange(sides.size) == k, flipped, sides)
