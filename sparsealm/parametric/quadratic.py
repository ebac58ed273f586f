"""The quadratic program of an expansion: a step that follows the constraints as they come and go.

A side is -1 for a constraint that is held at its lower limit, 1 at its upper one, and 0 if it is free.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ..problem import Problem
from ..solver import solve
from ..support.arrays import Vector, dot, max_abs
from .expansion import Expansion, Residuals
from .system import ACCURACY, Inconsistent, Singular, Step, System

ROUNDS = 10  # Of the primal-dual active-set method, which needs few where it converges at all.
TIE = 1e4  # A slack or a multiplier within this many times the rounding of the largest term is zero.
SOFT = 1e-2  # Of the residuals: a contradiction of their size outweighs a multiplier, and their square not.
EVIDENT = 1e-2  # A slack under this share of its multiplier is active, whatever dependent rows do to a step.
TIGHT = 1e-10  # The solver's tolerance, at which slacks and multipliers have parted clearly.


def tie(noise: float, step: Step) -> float:
    """Below this size, neither a slack nor a multiplier has a sign."""
    return TIE * (noise + ACCURACY * max_abs(step.x))


def limit_at(gaps: Vector, sides: Vector) -> Vector:
    return np.where(sides < 0, gaps[0], np.where(sides > 0, gaps[1], 0.0))


def likely_sides(system: System, expansion: Expansion, at: Residuals, multipliers: Vector) -> Vector:
    """Near a solution, by Tapia's indicator.

    A Newton step for slack * multiplier = 0 keeps an active constraint's multiplier, and removes another.
    """
    sides = np.sign(multipliers) * np.isfinite(limit_at(at.gaps, np.sign(multipliers)))
    gaps = limit_at(at.gaps, sides)
    softness = np.where(at.gaps[0] == at.gaps[1], 0, np.where(sides, np.abs(gaps / multipliers), np.inf))
    if (doubtful := (softness > EVIDENT) & (softness < np.inf)).any():
        top = expansion.pull(np.where(softness < np.inf, 0, multipliers)) - at.force
        gaps = np.where(softness, gaps, np.clip(0, *at.gaps))
        change = system.soft_step(expansion, softness, top, gaps).multipliers
        sides[doubtful & (change / multipliers < -1 / 2)] = 0
    return sides


def minimise(
    system: System, expansion: Expansion, at: Residuals, multipliers: Vector, sides: Vector, noise: float
) -> tuple[Step, Vector]:
    """The step from a point with these residuals and multipliers, and the sides that it ends on.

    Where exchanges do not find those sides, the solver itself does.
    """
    with suppress(Singular, Inconsistent):
        step, sides, is_exact = exchange(system, expansion, at, multipliers, sides, noise)
        if is_exact:
            return step, sides
    step = _interior_point(expansion, at, multipliers)
    multipliers = multipliers + step.multipliers
    at = Residuals(at.force + expansion.pull(step.multipliers), at.gaps)
    there = Residuals(at.force + expansion.bend(step.x), at.gaps - expansion.moves(step.x))
    sides = likely_sides(system, expansion, there, multipliers)
    with suppress(Singular, Inconsistent):
        exact, sides, is_exact = exchange(system, expansion, at, multipliers, sides, noise)
        if is_exact:
            return Step(exact.x, exact.multipliers + step.multipliers), sides
    return step, sides


def exchange(
    system: System, expansion: Expansion, at: Residuals, multipliers: Vector, sides: Vector, noise: float
) -> tuple[Step, Vector, bool]:
    """The primal-dual active-set method, which costs one solve if `sides` is right, and raises if it cycles.

    Constraints that contradict each other get a stabilized step, whose multipliers show which must let go.
    The last value is false if the method ends on such a step.
    """
    force, gaps = at
    equations = gaps[0] == gaps[1]
    sides = np.where(equations, np.where(sides, sides, 1.0), sides * np.isfinite(limit_at(gaps, sides)))
    for _ in range(ROUNDS):
        dropped, is_exact = np.where(sides, 0.0, multipliers), True
        top, bottom = expansion.pull(dropped) - force, limit_at(gaps, sides)
        try:
            system.factorize(expansion, sides != 0)
            x, change = system.solve(top, bottom, noise)
        except Inconsistent:
            gap = max_abs(bottom) + max_abs(top)
            softness = np.where(sides, SOFT * gap / max(gap, max_abs(multipliers)), np.inf)
            (x, change), is_exact = system.soft_step(expansion, softness, top, bottom), False
        step = Step(x, change - dropped)
        moves, zero = expansion.moves(x), tie(noise, step)
        broken = np.sign(moves - np.clip(moves, gaps[0] - zero, gaps[1] + zero))
        stays = equations | (sides * (multipliers + step.multipliers) >= -zero)
        sides, before = np.where(sides, sides * stays, broken), sides
        if np.array_equal(sides, before):
            return step, sides, is_exact
    raise Inconsistent


def _interior_point(expansion: Expansion, at: Residuals, multipliers: Vector) -> Step:
    n, gradient = expansion.n, at.force - expansion.pull(multipliers)
    size = max(max_abs(at.force), max_abs(np.clip(0, *at.gaps))) or 1.0  # Of the step, roughly.
    gradient, (lower, upper) = gradient / size, at.gaps / size
    given: dict[str, Any] = {"hessp": lambda d, y, v: expansion.bend(v)}
    if expansion.hessian and expansion.is_exact:
        hessian = expansion.hessian.to_scipy()
        given = {"hessian": lambda d, y: hessian}
    if expansion.y.size:
        jacobian = expansion.jacobian
        given |= {"constraints": jacobian.dot, "jacobian": jacobian.to_scipy()}
        given |= {"constraint_bounds": (lower[n:], upper[n:])}
    program = Problem(
        lambda d: dot(d, gradient + expansion.bend(d) / 2),
        np.zeros(n),
        gradient=lambda d: gradient + expansion.bend(d),
        bounds=(lower[:n], upper[:n]),
        **given,
    )
    result = solve(program, tol=max(TIGHT, expansion.curvature_precision))
    if not result.success:
        raise ValueError(
            f"the linearised problem has no solution ({result.status}); is the change too large?"
        )
    return Step(size * result.x, size * np.concatenate([result.z, result.y]) - multipliers)
