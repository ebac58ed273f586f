"""A derivative by one-sided differences, with a step that adapts to unknown units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..support.arrays import Vector, max_abs

GOOD = 3e-8  # A relative error that needs no other step. It leaves digits for the system's condition.
LEAST_ROUNDING = 1e-13  # Assumed of a difference whose terms are unknown.
GAIN = 4  # Of the formulas on the rounding of a value; also the least change of step that is worth its calls.
LEAP = 1e4  # The most that a step changes at once.
TRIES = 8  # With that leap, enough for units that are off by twenty orders.


class Slope(NamedTuple):
    value: Vector
    noise: float  # What rounding may have added to an entry.


def differentiate(change: Callable[[float], Vector], noise: Vector, step: float, blur: float) -> Slope:
    """The derivative at t = 0 of `change`, which is zero there and NaN where it is undefined.

    `noise` is the rounding of its entries, and `blur` that of t within the function. Two calls settle a
    straight line. Otherwise Richardson's extrapolation from a third shows the truncation error, and the step
    moves to where that balances rounding. With no step to be had, the value is NaN.
    """
    best, least = Slope(np.full(noise.size, np.nan), np.inf), np.inf
    for _ in range(TRIES):
        step = np.copysign(np.exp2(np.round(np.log2(abs(step)))), step)  # Such a step is added exactly.
        near, far = change(step) / step, change(2 * step) / (2 * step)
        if (size := max_abs(near) + max_abs(far)) == 0:
            return Slope(near, 0.0)
        lost = GAIN * (max_abs(noise[far != 0]) + size * blur) / abs(step)
        value, truncation = far, max_abs(far - near)
        if truncation > lost:
            value = 2 * near - far
            correction = (value - 2 * far + change(4 * step) / (4 * step)) / 3
            value, truncation = value + correction, max_abs(correction)
        if not np.isfinite(size + truncation):
            if least < np.inf:
                break
            step /= -1 if step > 0 else -LEAP  # The other side, and then a shorter step.
            continue
        rounding, truncation = max(lost / size, LEAST_ROUNDING), max(truncation - lost, 0) / size
        if rounding + truncation < least:
            best, least = Slope(value, lost), rounding + truncation
        elif least < 1 / LEAP and lost >= best.noise:  # A shorter step is worse: noise was underrated.
            break
        factor = np.cbrt(rounding / (2 * truncation)) if truncation else GAIN**2 * rounding / GOOD
        if least <= GOOD or 1 / GAIN < factor < GAIN:
            break
        step *= np.clip(factor, 1 / LEAP, LEAP)
    return best
