"""From a result to the solution that it approximates: its active set, and factors without a barrier."""

from typing import NamedTuple

import numpy as np

from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Stats
from ..solver import solve
from ..support.arrays import EPS, Mask, Vector, dot, max_abs
from .expansion import Expansion, Residuals, Undefined
from .quadratic import exchange, likely_sides, tie
from .system import ACCURACY, MARGIN, USABLE, Inconsistent, Singular, Step, System
from .units import variable_sizes

STEPS = 20  # Newton's method needs one or two, but a variable under a logarithm may have orders to cross.
SHORTENED = 0.9  # Of a step to a point without derivatives.
CLOSER = 1e-12  # About the least tolerance that a solve can reach.
MORE_STEPS = 50  # Of the solver, which from a solution gains digits soon or not at all.
NOISY = 1e-3  # A matrix that keeps changing by less than this does so by rounding.
PROBE_ACCURACY = 1e-8  # A null vector leaves a residual of about one over the root of the dimension.


class Solution(NamedTuple):
    expansion: Expansion
    multipliers: Vector  # Scaled.
    sides: Vector  # Of the constraints at a limit, those that are `weak` included.
    accuracy: float  # That solves need.
    weak: Mask  # At a limit with no multiplier. The system leaves them free.
    system: System


def polish(problem: Problem, x: Vector, y: Vector) -> Solution:
    try:
        return _newton(problem, x, y)
    except Inconsistent:  # Where the minimum is nearly flat, the barrier may still hide the active set.
        closer = solve(problem, x, y, tol=CLOSER, max_iter=MORE_STEPS)
    return _newton(problem, closer.x, closer.y)


def _newton(problem: Problem, x: Vector, y: Vector) -> Solution:
    """Takes SQP steps until one leaves the KKT matrix as it was. Raises `Singular` if none does."""
    derivatives = Derivatives(Functions(problem, Stats()), wants_matrices=True)
    derivatives.typical_size = variable_sizes(problem, x)
    here = Expansion(Evaluation(derivatives, x), y)
    n, units, system, drift = problem.n, here.units, System(), np.inf
    multipliers = np.concatenate([np.zeros(n), y]) * units
    force, gaps = here.residuals(here.point, multipliers)
    multipliers[:n] = -force
    sides = likely_sides(system, here, Residuals(np.zeros(n), gaps), multipliers)
    for count in range(STEPS):
        noise, at = here.noise, here.residuals(here.point, multipliers)
        step, sides, is_exact = exchange(system, here, at, multipliers, sides, noise)
        multipliers = multipliers + step.multipliers
        slacks, zero = np.abs(at.gaps - here.moves(step.x)), tie(noise, step) + USABLE * max_abs(step.x)
        equations = at.gaps[0] == at.gaps[1]
        weak = ~equations & (slacks.min(axis=0) <= zero) & (np.abs(multipliers) <= zero)
        sides = np.where(equations, np.where(multipliers < 0, -1.0, 1.0), np.where(weak, 0.0, sides))
        system.factorize(here, sides != 0)
        probe = _probe(system)

        # A last place up and down in turn shows up a curvature that is nothing but rounding.
        x = (here.point.x + here.scale * step.x) * (1 + (-1) ** count * EPS)
        x = np.where(sides[:n], np.choose(sides[:n] > 0, problem.bounds), np.clip(x, *problem.bounds))
        try:
            there = Expansion(Evaluation(derivatives, x), (multipliers / units)[n:], units)
        except Undefined:  # As a logarithm is on a bound that the step has overshot to.
            x, is_exact = here.point.x + SHORTENED * (x - here.point.x), False
            there = Expansion(Evaluation(derivatives, x), (multipliers / units)[n:], units)
        drift, before = _drift(system, there, probe), drift
        if is_exact and (drift <= USABLE or before / 2 <= drift <= NOISY):
            sides = np.where(weak, np.where(slacks[0] <= zero, -1.0, 1.0), sides)
            # The multipliers' response to a force is also that of x to a residual in the rows.
            accuracy = np.clip(USABLE / MARGIN / (1 + max_abs(probe.multipliers)), EPS, ACCURACY)
            return Solution(there, multipliers, sides, accuracy, weak, system)
        here = there
    raise Singular(probe.x) if is_exact else Inconsistent


def _probe(system: System) -> Step:
    """The response to a random force, in which the directions of least curvature stand out."""
    expansion = system.expansion
    random = np.random.default_rng(0)
    force = random.uniform(1 / 2, 1, expansion.n) * random.choice([-1, 1], expansion.n)
    probe = system.solve(force, np.zeros(system.held.size), accuracy=PROBE_ACCURACY)
    if dot(force, probe.x) < -1:
        raise Singular(probe.x)
    return probe


def _drift(system: System, there: Expansion, probe: Step) -> float:
    """The relative error that solves would have with these factors in place of those of `there`."""
    here, (x, multipliers) = system.expansion, probe
    top = (there.bend(x) - here.bend(x)) + (there.pull(multipliers) - here.pull(multipliers))
    bottom = there.moves(x) - here.moves(x)
    rounding = here.curvature_precision * max_abs(x) + here.precision * max_abs(multipliers)
    change = max(max_abs(top[~system.held[: here.n]]), max_abs(bottom[system.held]))
    return max(change - MARGIN * rounding, 0.0)
