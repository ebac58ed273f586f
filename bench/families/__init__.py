"""Scalable models, named like `mesh:10000` for about that many variables.

Each is a function of the size and of `change`, where 0.01 moves the model's data by 1%.
"""

from importlib import import_module

from ..model import Model
from .structured import control, degenerate, gonzaga, hidden_polytope, mesh

__all__ = ["FAMILIES", "SETS", "build", "control", "degenerate", "gonzaga", "hidden_polytope", "mesh"]

# A module is imported when it is needed, since some need CasADi.
_MODULES = {
    "structured": ("control", "mesh", "degenerate", "hidden_polytope", "gonzaga"),
    "power": ("power_flow",),
    "dynamic": ("fermenter", "orbit", "epidemic"),
    "dense": ("layout", "antenna", "packing"),
    "networks": ("gas", "traffic"),
    "process": ("blending", "columns"),
    "operators": ("spectrum", "kernel", "shooting", "membrane", "phases", "embedding"),
}
FAMILIES = {family: module for module, families in _MODULES.items() for family in families}

SETS = {
    # The defaults were tuned on these.
    "structured": (
        "control:100000",
        "mesh:30000",
        "power_flow:case1354_pegase",
        "power_flow:case2869_pegase",
        "degenerate:10000",
        "hidden_polytope:100000",
        "gonzaga:50000",
    ),
    # Written, and sized by IPOPT's time, before sparsealm was run on them.
    "fields": (
        "fermenter:6000",
        "orbit:2400",
        "epidemic:4000",
        "layout:450",
        "antenna:60",
        "packing:80",
        "gas:2500",
        "traffic:8000",
        "blending:1200",
        "columns:2700",
    ),
    # With dense Hessians. The choice among the Hessian's models was tuned on these, among others.
    "operators": (
        "spectrum:16384",
        "kernel:1500",
        "shooting:8000",
        "membrane:16129",
        "phases:4096",
        "embedding:1200",
    ),
}


def build(name: str, change: float = 0) -> Model:
    """The model named like `mesh:10000` or `power_flow:case118_ieee`."""
    family, size = parse(name)
    return getattr(import_module(f".{FAMILIES[family]}", __name__), family)(size, change)


def parse(name: str) -> tuple[str, int | str]:
    family, _, size = name.partition(":")
    if family not in FAMILIES or not (family == "power_flow" or (size.isdecimal() and int(size) >= 12)):
        raise ValueError(f"{name!r} is not FAMILY:SIZE, with a size >= 12 and one of {', '.join(FAMILIES)}")
    return family, size if family == "power_flow" else int(size)
