"""What the line search remembers of earlier points."""

from . import parameters as p
from .interior import Interior


class Filter:
    """The pairs (infeasibility, merit) that no later point may be worse than in both."""

    def __init__(self, start: Interior) -> None:
        size = max(1.0, start.infeasibility)
        self._lowest = max(1.0, p.SLACK_LAG * start.s.size)
        self.theta_max, self.theta_min = max(p.THETA_MAX * size, self._lowest), p.THETA_MIN * size
        self._entries: list[tuple[float, float]] = []
        self._mu, self._backtracks = 0.0, 0

    def prepare(self, state: Interior, mu: float) -> None:
        """Forgets pairs that belong to another mu.

        theta_max outlasts them and follows the infeasibility down, which keeps the steps from wandering.
        """
        theta = state.infeasibility
        self.theta_max = min(self.theta_max, max(p.FUNNEL * theta, self._lowest, self.theta_max / 2))
        if theta > self.theta_max / 2 and self._backtracks >= 2:  # It is in the way.
            self.theta_max *= p.FUNNEL
        if state.box.count and mu != self._mu:
            self.clear()
            self._mu = mu

    def clear(self) -> None:
        self._entries.clear()

    def note(self, left: tuple[float, float] | None, backtracked: bool) -> None:
        if left:
            self._entries.append(left)
        self._backtracks = self._backtracks + 1 if backtracked else 0

    def admits(self, theta: float, merit: float) -> bool:
        return theta <= self.theta_max and all(improves(theta, merit, *entry) for entry in self._entries)


def improves(theta: float, merit: float, old_theta: float, old_merit: float) -> bool:
    return theta < (1 - p.GAMMA_THETA) * old_theta or merit <= old_merit - p.GAMMA_PHI * old_theta
