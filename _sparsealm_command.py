"""Starts the command `sparsealm` without importing the whole package.

Pyomo waits only two seconds for `--version`, and on a busy machine SciPy alone takes that long to load.
The package itself stays eager, so that no solve pays for an import.
"""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec


def main() -> int:
    if "sparsealm" not in sys.modules and (package := find_spec("sparsealm")):
        sys.modules["sparsealm"] = module_from_spec(package)  # A package whose `__init__` is not run.
    import_module("sparsealm.support.compiled")
    from sparsealm.interfaces.ampl.cli import main as command

    return command()
