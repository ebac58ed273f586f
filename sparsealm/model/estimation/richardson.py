"""Differences of about ten digits, whatever the units, from four or more calls a colour."""

import numpy as np

from ...support.arrays import Mask, Vector
from .sweeps import STEP, Fit, Slopes, Sweeps

# Rounding above this share of a row's largest derivative is worth a second try with a longer step.
ACCURACY = 1e-9
SPREAD = 1e2  # That derivative counts up to this many times an entry's own, or the user's unit.
WIDENINGS, WIDER, LONGEST = 3, 30, 0.1  # How often, by what factor, and to what share of the size.
# Cancellation inside the function shows as scatter; so does a kink, hence a ceiling, as a share of the slope.
MOST_SCATTER = 1e-6
SCATTER_MARGIN = 3  # One sample of the scatter may well be a small one.
# What to try where a probe is not finite: a share of the step, and whether to both sides.
RETREATS = ((1e-2, True), (1, False), (-1, False), (1e-4, False), (-1e-4, False))
TINY = 1e-2  # A hint of a size this far below the usual one is worth testing.
IRRATIONAL = 10 * np.pi  # Keeps changes of a few rounding units from agreeing by chance.
AGREEMENT = 1e-3  # Of two short steps, beside their disagreement with the usual one.
REMNANT = 1e-8  # What higher orders leave of the terms that extrapolation removes.


def extrapolated_slopes(sweeps: Sweeps, extrapolate: bool) -> Slopes:
    """`extrapolate` doubles the calls to remove the leading error, which would move the solution."""
    x, steps, cols = sweeps.x, sweeps.steps, sweeps.pattern.cols
    sizes, lengths = steps.sizes(x), STEP * steps.cautious_sizes(x)
    fit = _fit(sweeps, lengths, sweeps.every_entry, extrapolate)
    avoid_nonfinite(sweeps, fit, lengths)
    rough = ~_shorten_for_tiny_variables(sweeps, fit)
    scale = sweeps.scale(fit.slopes, fit.curvatures, sizes[cols])
    # One variable's sharp bend, which leaves scatter of its own, is no noise in the others.
    own_scale = sweeps.scale(fit.slopes, 0 * fit.curvatures, sizes[cols]) + np.minimum(
        np.abs(fit.curvatures) * sizes[cols] ** 2, 1
    )
    scatter = np.minimum(sweeps.row_maxima(fit.scatter), MOST_SCATTER * STEP * own_scale)
    rounding = np.maximum(sweeps.rounding(fit.slopes), scatter)

    if sweeps.value.size == 1:  # A large price in an objective must not excuse the other slopes.
        own = np.abs(fit.slopes) * sizes[cols]
        scale = np.minimum(scale, SPREAD * np.fmax(own, 1))

    # Slopes lost in rounding get longer steps, believed as far as the shorter ones confirm them.
    for _ in range(WIDENINGS):
        rough &= rounding * fit.gains * sizes[cols] > ACCURACY * scale
        if not rough.any():
            break
        lengths = np.minimum(WIDER * lengths, LONGEST * sizes)
        wide = _fit(sweeps, lengths, rough, extrapolate)
        rough &= np.abs(wide.slopes - fit.slopes) <= SCATTER_MARGIN * rounding * fit.gains
        fit.take(wide, rough)
    if extrapolate:
        sweeps.clear_rounding(fit)
    return Slopes(fit.slopes, rounding * fit.gains, fit.curvatures)


def avoid_nonfinite(sweeps: Sweeps, fit: Fit, lengths: Vector) -> None:
    """Where a probe was not finite, tries a shorter step, and then each side alone."""
    x, steps = sweeps.x, sweeps.steps
    for share, central in RETREATS:
        failed = ~np.isfinite(fit.slopes) & np.isfinite(sweeps.value)[sweeps.pattern.rows]
        if not failed.any():
            return
        far = steps.exact(x, 2 * share * lengths)
        stencil = sweeps.stencil(share * lengths) if central else (steps.exact(x, far / 2), far)
        fit.take(sweeps.parabolas(stencil, failed), failed)


def _shorten_for_tiny_variables(sweeps: Sweeps, fit: Fit) -> Mask:
    """Takes the slopes from steps on a variable's own scale, if two of those agree on another slope."""
    hints = sweeps.steps.hinted_sizes(sweeps.x)
    tiny = (hints < TINY * sweeps.steps.sizes(sweeps.x))[sweeps.pattern.cols]
    if tiny.any():
        short, longer = (sweeps.parabolas(sweeps.stencil(k * STEP * hints), tiny) for k in (1, IRRATIONAL))
        tiny &= ((short.slopes != 0) | (short.curvatures != 0)) & np.isfinite(short.slopes + longer.slopes)
        tiny &= ~(np.abs(short.slopes - longer.slopes) >= AGREEMENT * np.abs(short.slopes - fit.slopes))
        fit.take(short, tiny)
        sweeps.met_tiny_variables |= bool(tiny.any())
    return tiny


def _fit(sweeps: Sweeps, lengths: Vector, wanted: Mask, extrapolate: bool) -> Fit:
    """With Richardson's correction, if asked: a slope errs as the product of its two offsets."""
    short = sweeps.stencil(lengths)
    fit = sweeps.parabolas(short, wanted)
    if extrapolate:
        long = sweeps.stencil(2 * lengths)
        spread, wider = ((a * b)[sweeps.pattern.cols] for a, b in (short, long))
        usable = wanted & (np.abs(wider - spread) > np.abs(spread)) & (spread != 0)
        other = sweeps.parabolas(long, usable)
        correction = (fit.slopes - other.slopes) * spread / (wider - spread)
        usable &= np.isfinite(correction)
        fit.slopes[usable] += correction[usable]
        remnant = REMNANT * (np.abs(correction) + STEP * np.abs(fit.curvatures) / fit.gains)
        fit.slopes[usable & (np.abs(fit.slopes) <= remnant)] = 0
        usable &= (spread < 0) & (wider < 0)
        fit.scatter[usable] = SCATTER_MARGIN * np.abs((fit.curvatures - other.curvatures) * spread)[usable]
    return fit
