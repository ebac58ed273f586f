"""Modules under their released paths, which stored pickles and installed scripts still name."""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Released path: present path, both within the package. What lies below a path has moved with it.
_MOVED = {
    "hosts.cyipopt": "interfaces.cyipopt.model",
    "hosts.jax": "interfaces.jax.problem",
    "hosts": "interfaces",
    **{f"interfaces.{name}": f"interfaces.ampl.{name}" for name in ("cli", "command", "nl", "sol")},
    **{
        f"interfaces.ampl.nl.{name}": "interfaces.ampl.nl.stored"
        for name in ("callbacks", "elements", "external", "layers")
    },
}


class MovedModules(MetaPathFinder, Loader):
    """Aliases in `sys.modules` would have to import CasADi and JAX at once. This waits until it is asked."""

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        for old, new in _MOVED.items():
            if f"{name}.".startswith(f"sparsealm.{old}."):
                present = name.replace(old, new, 1)
                found = find_spec(present)
                return found and ModuleSpec(name, self, loader_state=present, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        present = vars(import_module(module.__spec__.loader_state))
        vars(module).update({name: value for name, value in present.items() if not name.startswith("__")})
