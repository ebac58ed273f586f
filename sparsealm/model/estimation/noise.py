"""Measures the noise of a function, and takes differences with steps long enough to see through it."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import EPS, Mask, Vector
from .richardson import LONGEST, avoid_nonfinite
from .steps import Steps
from .sweeps import STEP, Slopes, Sweeps

Line = Callable[[float], Vector]

SPACING = 1e-6  # Its cube is below rounding, so a third difference of a smooth function is too.
CLOSER = 1e-2  # Noise survives this change of the spacing; a fine but smooth feature does not.
NODES = np.sqrt([0, 2, 5, 11, 19, 29, 43, 59])  # Uneven, lest they fall in step with a rounding.
FIRST_NODES = 4  # The fewest that can depart from a parabola.
LEAST_NOISE = 1e-13  # As a share of a function's variation. Extrapolated differences cope with less.
BISECTIONS = 40  # Enough to shrink what a continuous function does by the root of the rounding unit.
STAIRS = (1e-4, 1e-2, 1.0, 30.0)  # Distances at which to look for the edge of a flat stretch.
SIGNAL = 1e3  # A step is long enough once the function bends this many times the noise over it.
ADJUSTMENTS, MOST_CHANGE = 4, 10  # Of the steps, at one point.


def line_through(function: Callable[[Vector], Vector], x: Vector, steps: Steps, moving: Mask) -> Line:
    """The function along a random direction within the bounds, on which 1 is about each variable's size."""
    direction = (
        moving
        * steps.shares()
        * steps.inward(x, np.minimum(steps.sizes(x), steps.hinted_sizes(x) / SPACING**0.5))
    )

    def line(t: float) -> Vector:
        steps.check_time()
        return function(steps.project(x + t * direction))

    return line


def measure_noise(line: Line, value: Vector) -> Vector:
    """The standard deviation of each row about a smooth curve, or zero where rounding explains it."""
    changes = [0 * value, *(line(SPACING * t) - value for t in NODES[1:FIRST_NODES])]
    level = ~np.any(changes, axis=0)
    variation = np.abs(value) + np.abs(changes[-1]) / SPACING
    if not (level | (_scatter(NODES[:FIRST_NODES], changes) > LEAST_NOISE * variation)).any():
        return np.zeros(value.size)
    changes += [line(SPACING * t) - value for t in NODES[FIRST_NODES:]]
    # The point itself is left out: a kink just beside it would look the same at both spacings.
    noise, level = _scatter(NODES[1:], changes[1:]), ~np.any(changes, axis=0)
    if noise.any():
        closer = [line(CLOSER * SPACING * t) - value for t in NODES[1:]]
        noise[(_scatter(NODES[1:], closer) < CLOSER**0.5 * noise) & np.diff(closer, axis=0).all(axis=0)] = 0
    noise = np.where(level, _stair(line, value, level) / 12**0.5, noise)  # That of a uniform error.
    variation = np.fmax(np.abs(value), np.abs(line(LONGEST) - value) / LONGEST**2)
    return np.where(noise > LEAST_NOISE * variation, noise, 0)


def _scatter(nodes: Vector, changes: list[Vector]) -> Vector:
    """What the best parabola leaves of each row; zero if the row is not finite."""
    powers = np.vander(nodes, FIRST_NODES - 1)
    misses = np.array(changes) - powers @ (np.linalg.pinv(powers) @ np.array(changes))
    return np.nan_to_num(np.sqrt((misses**2).sum(axis=0) / (nodes.size - powers.shape[1])), posinf=0)


def _stair(line: Line, value: Vector, level: Mask) -> Vector:
    """The jumps by which the level rows leave their values. All are taken to be rounded as the first is."""
    near, jumps = 0.0, np.zeros(value.size)
    for far in STAIRS if level.any() else ():
        jumps = np.where(level, np.nan_to_num(np.abs(line(far) - value), posinf=0), 0)
        if jumps.any():
            break
    if not jumps.any():
        return jumps
    moved, row = jumps > 0, jumps.argmax()
    jump = jumps[row]
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        change = abs(line(middle)[row] - value[row])
        near, far, jump = (near, middle, change) if change > 0 else (middle, far, jump)
        if jump <= max(EPS**0.5 * jumps[row], LEAST_NOISE * abs(value[row])):
            return 0 * jumps
    return np.where(moved, np.minimum(jumps, jump), 0)


class NoisySlopes:
    """Central differences, with each variable's step fitted to the noise and to the bends last seen."""

    def __init__(self, sweeps: Sweeps, noise: Vector) -> None:
        self.sweeps, self._noise = sweeps, noise[sweeps.pattern.rows]
        variation = np.fmax(np.abs(sweeps.value), SIGNAL * noise)
        self._shares = np.full(sweeps.x.size, np.nanmax(noise / variation) ** (1 / 3))  # Of the sizes.
        self._is_first = True

    def __call__(self) -> Slopes:
        sweeps = self.sweeps
        sizes, cols = sweeps.steps.sizes(sweeps.x), sweeps.pattern.cols
        for _ in range(ADJUSTMENTS):
            used = self._shares
            fit = sweeps.parabolas(sweeps.stencil(used * sizes), sweeps.every_entry)
            avoid_nonfinite(sweeps, fit, used * sizes)
            ideal = np.full(sizes.size, np.inf)
            np.fmin.at(
                ideal,
                cols,
                np.where(self._noise > 0, np.sqrt(SIGNAL * self._noise / np.abs(fit.curvatures)), np.inf),
            )
            self._shares = np.clip(
                np.clip(ideal / sizes, used / MOST_CHANGE, used * MOST_CHANGE), STEP, LONGEST
            )
            if (np.maximum(self._shares / used, used / self._shares) < MOST_CHANGE / 2).all():
                break
        errors = np.maximum(self._noise, sweeps.rounding(fit.slopes)) * fit.gains
        if self._is_first:  # The scaling would take a faint slope for a sign of a huge variable.
            fit.slopes[np.abs(fit.slopes) <= 2 * errors], self._is_first = 0, False
        return Slopes(fit.slopes, errors, fit.curvatures)
