"""Stand-ins for CasADi's `nlpsol` and `Opti.solve`. CasADi is imported when one is called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .opti import OptiSolution
    from .solver import Nlpsol


def nlpsol(name: str, nlp: Any, options: Mapping[str, Any] | None = None) -> "Nlpsol":
    """A CasADi Function that stands in for the result of `casadi.nlpsol`.

    Args:
        nlp: A dictionary with "x" and any of "f", "g" and "p", or a Function (x, p) -> (f, g).
        options: CasADi's, IPOPT's (under "ipopt" or as "ipopt.name") and those of `solve`.
    """
    from .solver import Nlpsol

    return Nlpsol(name, nlp, {} if options is None else options)


def solve_opti(opti: Any, **options: Any) -> "OptiSolution":
    """Stands in for `opti.solve()`, and like it raises RuntimeError on failure.

    The options are those of `nlpsol`, and override those that `opti.solver` was given for IPOPT.
    Derivatives are kept with `opti` until its problem or they change.
    """
    from .opti import solve

    return solve(opti, options)
