"""The modules that mypyc compiles from their annotated Python, and whether that form of them is in use.

Their sources serve instead if there was no compiler, if one has been edited since the build, or if the
environment has SPARSEALM_CORE=interpreted or SPARSEALM_KERNELS=numpy.
"""

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, SourceFileLoader

MODULES = {
    "accelerator": "active_set fast_path",
    "complementarity": "stages",
    "linalg": "convexity factors kkt refinement shifts system",
    "model": "assembly derivatives functions hessians scaled",
    "step": "barrier_parameter direction filter interior line_search projected_step regularization singular "
    "start stepper",
    "verdict": "backward_error divergence monitor optimality polish progress",
}
GROUP = "sparsealm.core"  # They share one library.
PACKAGE = os.path.dirname(os.path.dirname(__file__))
SOURCES = [os.path.join(PACKAGE, part, f"{name}.py") for part in MODULES for name in MODULES[part].split()]


def _is_usable() -> bool:
    library = os.path.join(PACKAGE, f"core__mypyc{EXTENSION_SUFFIXES[0]}")
    if os.environ.get("SPARSEALM_CORE") == "interpreted" or os.environ.get("SPARSEALM_KERNELS") == "numpy":
        return False
    if not os.path.exists(library):
        return False
    in_a_checkout = os.path.exists(os.path.join(PACKAGE, os.pardir, "setup.py"))  # Installers lose the times.
    return not in_a_checkout or os.path.getmtime(library) >= max(map(os.path.getmtime, SOURCES))


def _prefer_sources() -> None:
    """Python would take an extension module before the source that lies beside it."""
    for part in MODULES:
        if os.path.isdir(folder := os.path.join(PACKAGE, part)):
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))


IN_USE = _is_usable()
if not IN_USE:
    _prefer_sources()
