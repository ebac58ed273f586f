"""Starts the command `sparsealm` without importing the whole package.

`import sparsealm` loads SciPy, so that no solve pays for that, which outlasts most runs of the command.
Pyomo waits only two seconds for `--version`.
"""

import gc
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec


def main() -> int:
    if "sparsealm" not in sys.modules and (package := find_spec("sparsealm")):
        sys.modules["sparsealm"] = module_from_spec(package)  # A package whose `__init__` is not run.
    gc.set_threshold(100_000)  # Imports make many objects and no garbage.
    try:
        import_module("sparsealm.support.compiled")
        return import_module("sparsealm.interfaces.ampl.cli").main()
    finally:
        gc.freeze()  # Nor need the exit look for any.
