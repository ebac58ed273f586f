"""cyipopt's interface, solved by sparsealm. It needs no IPOPT."""

import logging
import sys
from types import ModuleType

from .classes import INF, Problem, deprecated, problem
from .exceptions import CyIpoptEvaluationError
from .scipy_interface import minimize_ipopt
from .session import LOGGER, STATUS_MESSAGES
from .version import IPOPT_VERSION
from .version import __version__ as __version__


def set_logging_level(level: int | None = None) -> None:
    """Sets the level of the logger "cyipopt", which at INFO gets the cause of each ending."""
    LOGGER.setLevel(level or logging.NOTSET)


def setLoggingLevel(level: int | None = None) -> None:
    deprecated("setLoggingLevel", "set_logging_level")
    set_logging_level(level)


def modules_as(name: str) -> dict[str, ModuleType]:
    """The entries of `sys.modules` that give this package and its modules another name."""
    own = {key: module for key, module in sys.modules.copy().items() if f"{key}.".startswith(f"{__name__}.")}
    own[f"{__name__}.ipopt_wrapper"] = own[__name__]  # Where cyipopt defines all but `minimize_ipopt`.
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
