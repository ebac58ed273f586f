"""`replace_ipopt`: sends to sparsealm what libraries ask of IPOPT.

Each module here switches one way to IPOPT, and notes on an `ExitStack` how to switch it back.
"""

from contextlib import ExitStack
from importlib.util import find_spec
from types import TracebackType
from typing import Self

from . import imports, programs


class Replacement:
    """What `replace_ipopt` returns. `undo`, or the end of a `with` block, gives IPOPT back."""

    def __init__(self, changes: ExitStack) -> None:
        self._changes = changes

    def undo(self) -> None:
        """Solvers that were built meanwhile stay sparsealm's, as does a module that imported cyipopt."""
        self._changes.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.undo()


def replace_ipopt() -> Replacement:
    """Has sparsealm solve what CasADi, cyipopt and Pyomo would give to IPOPT, here and in child processes.

    Call it before importing a library that imports cyipopt. What has to stay on IPOPT raises a warning.
    While it is in force a second call changes nothing, and has nothing to undo.
    """
    with ExitStack() as changes:
        if not imports.are_switched():
            imports.switch(changes)
            programs.switch(changes)
            if find_spec("casadi"):
                from . import casadi

                casadi.switch(changes)
        return Replacement(changes.pop_all())
