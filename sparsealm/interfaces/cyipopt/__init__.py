"""cyipopt's interface, solved by sparsealm. It needs no IPOPT."""

import logging
import sys
from types import ModuleType

from .classes import INF, Problem, deprecated, problem
from .model import CyIpoptEvaluationError
from .scipy_interface import minimize_ipopt
from .session import STATUS_MESSAGES

# The releases whose interface this is. Scripts test them before they call `get_current_iterate`.
IPOPT_VERSION = (3, 14, 0)
__version__ = "1.7.0"


def set_logging_level(level: int | None = None) -> None:
    """Sets the level of the logger "cyipopt". The solver's own log is asked for by `print_level`."""
    logging.getLogger("cyipopt").setLevel(level or logging.NOTSET)


def setLoggingLevel(level: int | None = None) -> None:
    deprecated("setLoggingLevel", "set_logging_level")
    set_logging_level(level)


def modules_as(name: str) -> dict[str, ModuleType]:
    """The entries of `sys.modules` that give this package and its modules another name."""
    own = {key: module for key, module in sys.modules.copy().items() if f"{key}.".startswith(f"{__name__}.")}
    return {name + key.removeprefix(__name__): module for key, module in own.items()}


__all__ = [
    "INF",
    "IPOPT_VERSION",
    "STATUS_MESSAGES",
    "CyIpoptEvaluationError",
    "Problem",
    "minimize_ipopt",
    "problem",
    "setLoggingLevel",
    "set_logging_level",
]
