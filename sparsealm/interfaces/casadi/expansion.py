"""Whether an MX model is faster as scalar operations, which is what `expand` makes of it."""

import math
from typing import Any

from .library import ca

# Passing through an MX node costs about as much as this many scalar operations.
NODE_COST = 30
# Scalar derivatives of a larger model take seconds to build.
MOST_OPERATIONS = 1e6
# Expanded, these would lose their pivoting or their side effect, or grow without measure.
_KEPT = {
    *(ca.OP_SOLVE, ca.OP_INVERSE, ca.OP_DETERMINANT, ca.OP_BILIN, ca.OP_RANK1, ca.OP_EINSTEIN),
    *(ca.OP_ASSERTION, ca.OP_MONITOR, ca.OP_GETNONZEROS_PARAM, ca.OP_SETNONZEROS_PARAM),
    *(ca.OP_ADDNONZEROS_PARAM, ca.OP_FIND, ca.OP_LOW, ca.OP_BSPLINE, ca.OP_CONVEXIFY),
}
_NEVER = (math.inf, 1.0)


def pays_to_expand(function: Any) -> bool:
    """True for plain arithmetic on small operands, where the nodes cost more than their work."""
    operations, nodes = _size(function, {})
    return operations <= min(MOST_OPERATIONS, NODE_COST * nodes)


def _size(function: Any, known: dict[int, tuple[float, float]]) -> tuple[float, float]:
    """The scalar operations and the nodes of one evaluation."""
    if function.cache() or not all((*function.is_diff_in(), *function.is_diff_out())):
        return _NEVER  # It may have derivatives of its own, such as a `custom_jacobian`.
    if function.is_a("SXFunction"):
        return _NEVER if function.find_functions() else (function.n_instructions(),) * 2
    if function.class_name() == "Map":
        mapped = function.info()
        operations, nodes = _size(mapped["f"], known)
        return mapped["n"] * operations, mapped["n"] * nodes
    if not function.is_a("MXFunction"):
        return _NEVER
    operations, nodes = 0.0, float(function.n_instructions())
    for k in range(function.n_instructions()):
        kind, node = function.instruction_id(k), function.instruction_MX(k)
        if kind == ca.OP_CALL:
            called = node.which_function()
            if (key := called.__hash__()) not in known:
                known[key] = _size(called, known)
            operations, nodes = operations + known[key][0], nodes + known[key][1]
        elif kind == ca.OP_MTIMES:
            left, right = node.dep(1), node.dep(2)
            products = left.nnz() * right.nnz() / max(left.size2(), 1)
            fills_in = node.nnz() > 1 and products > NODE_COST * node.nnz()  # Many long sums do.
            operations += math.inf if fills_in else products
        elif kind != ca.OP_OUTPUT and not node.has_output():  # Outputs and splits do no arithmetic.
            operations += math.inf if kind in _KEPT else node.nnz()
        if operations > MOST_OPERATIONS:
            return _NEVER
    return operations, nodes
