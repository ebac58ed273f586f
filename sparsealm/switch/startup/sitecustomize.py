"""Python imports this as it starts, while its folder is on PYTHONPATH: under `replace_ipopt`, that is."""

import os
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

_COMMANDS = ("ipopt", "ipopt_sens", "sparsealm")  # They are the solver, and have to start quickly.


def _start() -> None:
    folder, this = os.path.dirname(__file__), sys.modules.pop(__name__)
    sys.path[:] = [entry for entry in sys.path if entry != folder]
    if find_spec(__name__):  # The installation's own, which this one has hidden.
        import_module(__name__)
    sys.modules.setdefault(__name__, this)
    if os.path.splitext(os.path.basename(sys.argv[0]))[0] in _COMMANDS:
        return
    if find_spec("sparsealm"):
        import_module("sparsealm").replace_ipopt()
    elif any(map(find_spec, ("casadi", "cyipopt", "pyomo"))):
        warnings.warn(f"{sys.executable} has no sparsealm, so it stays on IPOPT", stacklevel=1)


if __name__ == "sitecustomize":
    _start()
