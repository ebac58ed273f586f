"""What a step reports."""

from typing import NamedTuple

from .interior import Interior


class Step(NamedTuple):
    state: Interior  # Where it ended.
    sigma: float
    mu: float
    convex: bool  # Whether its matrix had the inertia of a minimum, unshifted.
    length: float = 1.0  # As a share of Newton's direction.
    longest: float = 1.0  # The length that the bounds allowed.
