"""Dual regularization: how closely a step must meet the rows, so that their multipliers stay bounded.

A step solves  c + J dx - s = sigma dy + r,  where the relaxation r vanishes with mu.
"""

import numpy as np

from ..support.arrays import EPS, max_abs
from . import parameters as p
from .base import Step
from .interior import Interior


class Regularization:
    def __init__(self, start: Interior) -> None:
        self._far = p.FAR_FROM_ROWS * max(1, start.primal_error)
        self._pull = np.inf
        sides = start.box.model.scaling.tight
        self._scholtes = p.SCHOLTES * sides if sides is not None and sides.any() else None

    def sigma(self, state: Interior) -> float:
        """Small beside the rows' residual, unless their linearisation cannot be met within the bounds.

        Newton's step then asks for huge multipliers and is stopped by the first bound. With a larger sigma it
        is a step on an augmented Lagrangian, which leaves the hardest rows for later.
        """
        if state.elastic:
            return 1 / state.elastic.rho
        error = state.primal_error
        sigma = max(min(p.SIGMA_MAX, (error + EPS / 2) / p.PULL), error / self._pull)
        return sigma / max(1, max_abs(state.y))

    def relaxed(self, state: Interior, mu: float) -> Interior:
        """Gives an interior to the rows that are known to have none (Scholtes, 2001)."""
        if self._scholtes is None:
            return state
        return state.with_relaxation(min(mu, 1.0) * self._scholtes)

    def note(self, step: Step) -> None:
        if step.longest < p.BLOCKED and step.state.primal_error > self._far:
            self._pull = p.SOFT_PULL
        elif step.length > p.LONG:
            self._pull *= p.RECOVERY if p.RECOVERY * self._pull * p.SIGMA_MAX < 1 else np.inf
