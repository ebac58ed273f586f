"""What sparsealm keeps with an `Opti`, and the methods through which the Opti tells of it."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from .library import ca
from .opti_options import chosen_solver
from .options import meant_for_ipopt


@dataclass
class State:
    plugin: str | None = None  # None while the last call of `solver` is one that was not seen.
    options: dict[str, Any] = field(default_factory=dict)
    callback: Any = None
    built: Any = None  # The solver of the problem as it last stood.
    stats: Any = None  # A function, for as long as the last solve was sparsealm's.

    def choose(self, plugin: str, options: Any = None, solver_options: Any = None) -> None:
        """Takes the arguments of `opti.solver`."""
        self.plugin = plugin
        self.options = meant_for_ipopt((options or {}) | ({plugin: solver_options} if solver_options else {}))

    def uses_ipopt(self, opti: Any) -> bool:
        if self.plugin is None:
            self.choose(*chosen_solver(opti))
        return self.plugin == "ipopt"


class Followed(ca.Opti):
    """Goes between an Opti's own class and CasADi's, once sparsealm has to do with that Opti."""

    def solver(self, *arguments: Any) -> None:
        super().solver(*arguments)
        state_of(self).choose(*arguments)

    def callback_class(self, *callback: Any) -> None:
        super().callback_class(*callback)
        state_of(self).callback = callback[0] if callback else None

    def solve(self) -> Any:
        state_of(self).stats = None
        return super().solve()

    def solve_limited(self) -> Any:
        state_of(self).stats = None
        return super().solve_limited()

    def stats(self) -> dict[str, Any]:
        return (state_of(self).stats or super().stats)()

    def return_status(self) -> str:
        return self.stats()["return_status"] if state_of(self).stats else super().return_status()

    def copy(self) -> Any:
        return _follow(super().copy(), Followed, replace(state_of(self)))

    def _debug(self) -> Any:
        return _follow(super()._debug(), FollowedAdvanced, replace(state_of(self)))

    def _advanced(self) -> Any:
        return _follow(super()._advanced(), FollowedAdvanced, replace(state_of(self)))

    def __copy__(self) -> Any:
        """As in CasADi, another handle on the same problem."""
        return _follow(ca.Opti(self), Followed, state_of(self))

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.__copy__()


class FollowedAdvanced(Followed, ca.OptiAdvanced):
    """What `opti.debug` and `opti.advanced` give. CasADi's own methods ask a solver that it never built."""

    def _casadi_solver(self) -> Any:
        return state_of(self).built.solver if state_of(self).stats else super()._casadi_solver()

    def show_infeasibilities(self, tol: float = 0, *options: Any) -> None:
        if not state_of(self).stats:
            super().show_infeasibilities(tol, *options)
            return
        lower, g, upper = (np.ravel(self.value(ca.densify(part))) for part in (self.lbg, self.g, self.ubg))
        violations = np.maximum(lower - g, g - upper)
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for i in np.flatnonzero(~(violations < tol)).tolist():
            print(f"------- i = {i}/{g.size} ------ ")
            print(f"{lower[i]:g} <= {g[i]:g} <= {upper[i]:g} (viol {violations[i]:g})")
            print(self.g_describe(i, *options))


def state_of(opti: Any) -> State:
    if "_sparsealm" not in vars(opti):
        kind: type = type(opti)
        # `Opti.callback` leaves its function in the attribute `_cb`.
        _follow(opti, _followed(kind), State(callback=vars(opti).get("_cb")))
    return opti._sparsealm


def _follow(opti: Any, kind: type, state: State) -> Any:
    opti.__class__, opti._sparsealm = kind, state
    return opti


@cache
def _followed(kind: type) -> type:
    if issubclass(kind, Followed):
        return kind
    if kind in (ca.Opti, ca.OptiAdvanced):
        return Followed if kind is ca.Opti else FollowedAdvanced
    return type(kind.__name__, (kind, Followed), {"__module__": kind.__module__})
