"""Long steps that stop each variable at its own bound, and so reach many bounds at once.

That spoils the rows, so it is kept for where plain steps are poor: under negative curvature, and jammed.
"""

from math import isfinite

import numpy as np

from ..kernels import barrier
from ..support.arrays import dot, max_abs
from . import parameters as p
from .base import Step
from .direction import Direction
from .interior import Interior
from .line_search import LineSearch, advance


def projected_step(line: LineSearch, jammed: bool) -> Step | None:
    if line.state.y.size and line.system.convex and not jammed:
        return None
    length = 1.0
    while length > p.PROJECTED_LEAD * line.longest and isfinite(line.slope):
        d = _projected(line.d, length)
        if _outdoes(line, trial := advance(d, length)) and (step := line.take(trial, d, length)):
            return step
        length /= p.PROJECTED_LEAD + 1
    return None


def _projected(d: Direction, length: float) -> Direction:
    """d with each entry cut back by itself, so that a step of this length stays inside the bounds."""
    state, bounds = d.origin, d.origin.box.bounds
    limit = -p.PROJECTED_TAU / length * state.gap
    overshoot = np.minimum(d.gap - limit, 0)
    dw = d.w - bounds.scatter(overshoot)
    dgap = np.where(overshoot < 0, limit, bounds.gather(dw))
    dz = d.z + state.z / state.gap * (d.gap - dgap)
    return d._replace(x=dw[: d.x.size], w=dw, gap=dgap, z=dz, dual_reach=barrier.reach(state.z, dz))


def _outdoes(line: LineSearch, trial: Interior) -> bool:
    """Whether a projected step beats what the longest plain one promises."""
    if not (trial.point.has_finite_values() and line.accepts(trial, line.longest)):
        return False
    growth = trial.infeasibility - line.theta
    if line.theta > line.filter.theta_min and growth <= -2 * line.longest * line.theta:
        return True
    y, gain = line.state.y, line.merit - trial.merit(line.mu)
    # A row that is newly broken has no price of its own yet.
    if growth > 0 and gain <= 2 * max_abs(y) * growth:
        return False
    charge = 2 * dot(np.abs(y + line.longest * line.d.y), np.abs(trial.residual))
    return gain - charge > -line.longest * line.slope > 0
