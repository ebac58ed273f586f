"""Solves one ordinary problem after another, as the steps of a single solve of the user's problem."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg.kkt import KKT
from ..loop.restarts import find_minimum
from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation, Point
from ..model.start import evaluate_start, first_fault
from ..problem import Problem
from ..result import Iterate, Stats, Status
from ..support.arrays import Vector, max_abs
from ..verdict import log
from ..verdict.monitor import Assessment, Monitor, Stop
from .pairs import Pairs
from .relaxation import Relaxation

PATIENCE = 15  # Steps in which the residual does not halve.
FAR = 1e6  # Times the size of its start: a stage that crawls out there is following a ray.
UNACCELERATED = 10  # Times as many steps of the outer loop, where that is the method and no sign of trouble.
PROMISING = 4  # Times as many steps for a branch that has shown a feasible point lower than the best.


class Candidate(NamedTuple):
    """A point in the user's terms."""

    x: Vector
    y: Vector
    f: float
    c: Vector
    violation: float  # Of the rows and the pairs.


class Outcome(NamedTuple):
    """How a stage ended. One that used up its steps has stalled; a relaxation is optimal if near enough."""

    status: Status
    message: str
    assessed: Assessment | None  # In the stage's own terms; None if its start could not be evaluated.
    steps: int = 0


class Stages:
    """Only what ends the whole solve raises `Stop`: a limit of the user's, or the callback."""

    def __init__(self, pairs: Pairs, kkt: KKT, monitor: Monitor) -> None:
        self.pairs, self.monitor, self.tol = pairs, monitor, monitor.options.tol
        self.kkt = kkt  # Keeps its analysis while one stage has the pattern of the last.
        self.relaxation = Relaxation(pairs, Functions(pairs.problem, monitor.stats))
        self._relaxed = self._derivatives(self.relaxation.problem, Stats())  # Counted once, above.
        self.best: Candidate | None = None

    @property
    def steps_taken(self) -> int:
        return self.monitor.stats.iterations

    def relaxed(self, w: Vector, y: Vector, warm: bool, tol: float, steps: float, enough: float) -> Outcome:
        """`steps` limits those of the outer loop; a residual of `enough` will do if progress is slow."""
        options = self.monitor.options
        if options.accelerator != "auto" or options.linear_solver == "none":
            steps *= UNACCELERATED
        stage = _RelaxedStage(self, tol, steps, enough)
        return stage.run(Evaluation(self._relaxed, w), y, warm)

    def restricted(self, problem: Problem, start: Candidate, steps: float, target: float) -> Outcome:
        """Gets more than its `steps` once it has a feasible point with an objective below `target`."""
        user = Evaluation(self._derivatives(problem, self.monitor.stats), np.clip(start.x, *problem.bounds))
        return _BranchStage(self, self.tol, steps, target).run(user, start.y, warm=True)

    def candidate(self, point: Point, y: Vector) -> Candidate:
        user, problem = point.user, self.pairs.problem
        f, c = user.f, user.c
        if user.x.size > problem.n:  # It has a relaxation's slacks.
            f, c = self.relaxation.user_values(user.x, f, c)
        x, y = user.x[: problem.n], point.model.user_multipliers(y)[: problem.m]
        return Candidate(x, y, f, c, max_abs(self.pairs.violations(x, c)))

    def keep_if_best(self, new: Candidate) -> None:
        """Feasible beats infeasible; then a lower objective wins, and a tie goes to the later point."""
        old, margin = self.best or new, self.monitor.nearly_feasible
        if max(new.violation, old.violation) > margin:
            better = new.violation <= old.violation
        else:
            better = new.f <= old.f + margin * abs(old.f)
        self.best = new if better else old

    def return_to(self, point: Candidate, residual: float) -> None:
        """Makes the history end at the solution, if the last stage was a search beyond it."""
        monitor, last = self.monitor, self.monitor.history[-1]
        if (last.fun, last.residual) != (point.f, residual) and last.iteration < monitor.options.max_iter:
            monitor.stats.iterations += 1
            step = replace(last, iteration=last.iteration + 1, phase="branch", residual=residual)
            monitor.history.append(replace(step, penalty=0, barrier=0, step_norm=0, seconds=monitor.seconds))
            self.report(point)

    def report(self, point: Candidate) -> object:
        """Restates the latest record for `point`, shows it, and returns the callback's answer."""
        monitor, (x, y, f, _, violation) = self.monitor, point
        record = replace(monitor.history[-1], fun=f, violation=violation, multiplier_norm=max_abs(y))
        monitor.history[-1] = record
        if monitor.options.verbose:
            log.print_record(record)
        return monitor.callback and monitor.callback(Iterate(**vars(record), x=x.copy(), y=y.copy()))

    def _derivatives(self, problem: Problem, stats: Stats) -> Derivatives:
        return Derivatives.for_solve(problem, stats, self.monitor.options)


class _Enough(Exception):
    """Ends a stage, where a `Stop` would end the solve."""

    def __init__(self, status: Status, assessed: Assessment | None) -> None:
        self.status, self.assessed = status, assessed


class _Stage(Monitor):
    """Shares the clock, counts and history of the whole solve, and rewrites each record for the user."""

    name: str

    def __init__(self, stages: Stages, tol: float) -> None:
        self.stages, whole = stages, stages.monitor
        options = replace(whole.options, verbose=False)
        if tol != options.tol:  # The solve's own may carry a host's limits.
            options = replace(options, tol=tol)
        super().__init__(options, whole.stats, lambda _: stages.report(self.current))
        self.started, self.history = whole.started, whole.history
        self.taken = 0

    def run(self, start: Evaluation, y: Vector, warm: bool) -> Outcome:
        if self.history:
            self._check_limits()
        if first_fault(start := evaluate_start(start)):
            return Outcome(Status.EVALUATION_ERROR, "", None)
        kkt = self.stages.kkt
        kkt.begin(self.stats, self.check_time)
        try:
            return Outcome(*find_minimum(start, y, warm, kkt, self), self.taken)
        except _Enough as end:
            return Outcome(end.status, "", end.assessed, self.taken)
        except Stop as stop:
            if stop.status != Status.UNBOUNDED:
                raise
            return Outcome(stop.status, stop.message, stop.assessed or self.best, self.taken)

    def record(
        self, point: Point, y: Vector, phase: str, penalty: float = 0, barrier: float = 0
    ) -> Assessment:
        self.current = self.stages.candidate(point, y)
        self.stages.keep_if_best(self.current)
        self.taken += 1
        label = self.name if phase == "start" and self.history else phase
        assessed = super().record(point, y, label, penalty, barrier)
        if not assessed.optimal:
            self.review(assessed, phase)
        return assessed

    def review(self, assessed: Assessment, phase: str) -> None:
        """Raises `_Enough` if the stage is not worth another step."""
        raise NotImplementedError


class _RelaxedStage(_Stage):
    """A loose relaxation is often flat and slow to finish, and its last digits are of no use."""

    name = "relaxation"

    def __init__(self, stages: Stages, tol: float, steps: float, enough: float) -> None:
        super().__init__(stages, tol)
        self.steps, self.enough = steps, enough
        self._closest: Assessment | None = None
        self._idle, self._far = 0, np.inf

    def review(self, assessed: Assessment, phase: str) -> None:
        self.steps -= phase == "inner"
        self._idle += 1
        if self.taken == 1 and self.steps < np.inf:
            self._far = FAR * max(1, max_abs(assessed.point.x))
        elif self._idle > 2 * PATIENCE and max_abs(assessed.point.x) > self._far:
            # A ray along one branch is a narrowing channel in the relaxation, where the steps only crawl.
            raise _Enough(Status.UNBOUNDED, assessed)
        if self.taken > 1 and (self._closest is None or assessed.residual < self._closest.residual / 2):
            self._closest, self._idle = assessed, 0
        if self._closest and self._closest.residual <= self.enough and self._idle >= PATIENCE:
            raise _Enough(Status.OPTIMAL, assessed if assessed.residual <= self.enough else self._closest)
        if self.steps <= 0:
            raise _Enough(Status.STALLED, self.best)


class _BranchStage(_Stage):
    """A branch may well be infeasible, and proving that is dear."""

    name = "branch"

    def __init__(self, stages: Stages, tol: float, steps: float, target: float) -> None:
        super().__init__(stages, tol)
        self.steps, self.target, self._promising = steps, target, False

    def review(self, assessed: Assessment, phase: str) -> None:
        self._promising |= assessed.violation <= self.options.tol and self.current.f < self.target
        if self.taken > self.steps * (PROMISING if self._promising else 1):
            raise _Enough(Status.STALLED, self.best)
