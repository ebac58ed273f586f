"""`import cyipopt` gives sparsealm's, here and in each Python that this one starts."""

import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

from ..interfaces import cyipopt
from .changes import assign, prepend, stays_on_ipopt

STARTUP = str(Path(__file__).with_name("startup"))
# Extension modules that are linked to IPOPT itself, by the last part of their names.
_LINKED = {"ipyopt": "ipyopt", "pyipopt": "pyipopt", "pyipoptcore": "this release of pyOptSparse"}


class _LinkedModules:
    """A finder that finds nothing, and so hears of every import."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if library := _LINKED.get(name.rpartition(".")[2]):
            stays_on_ipopt(library)


def are_switched() -> bool:
    return _LinkedModules in sys.meta_path


def switch(changes: ExitStack) -> None:
    for name in list(sys.modules):
        _LinkedModules.find_spec(name)
    if "cyipopt" in sys.modules and (holders := [name for name in list(sys.modules) if _holds_cyipopt(name)]):
        stays_on_ipopt(f"the cyipopt that was imported earlier by {', '.join(holders)}")
    for name, module in cyipopt.modules_as("cyipopt").items():
        assign(changes, sys.modules, name, module)
    sys.meta_path.insert(0, _LinkedModules)
    changes.callback(sys.meta_path.remove, _LinkedModules)
    prepend(changes, "PYTHONPATH", STARTUP)


def _holds_cyipopt(name: str) -> bool:
    """Whether a module, other than cyipopt's own, has a name for the real package or for a solver of it."""
    module, real = sys.modules.get(name), sys.modules["cyipopt"]
    if (
        real is cyipopt
        or not isinstance(module, ModuleType)
        or name.split(".")[0] in ("cyipopt", "ipopt_wrapper")
    ):
        return False
    parts = {id(real), *(id(getattr(real, part, real)) for part in ("Problem", "problem", "minimize_ipopt"))}
    return not parts.isdisjoint(map(id, list(vars(module).values())))
