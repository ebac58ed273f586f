"""When an MX model is faster as scalar operations, which is what `expand` makes of it.

As in ski rental: where expanding costs more than one solve would save, it waits until the steps that were
taken have lost that much. The costs are counted and not timed, so results do not depend on the clock.
"""

import math
from itertools import repeat
from typing import Any, NamedTuple

from .library import ca, compiled

# Measured costs, in microseconds on one machine. Only their ratios matter.
BUILD_ANY, BUILD_NODE = 500, 60  # MX derivatives: at all, and for each node as it is written.
BUILD_TAPED, BUILD_SCALAR = 1.2, 13  # An operation's derivatives: on a tape, and by CasADi.
STEP_NODE = 0.5  # What a step spends on each MX node that it passes.
STEP_CALLED = 0.05  # What a step loses on each operation of a called SX function.
STEP_TAPED, STEP_SCALAR = 0.01, -0.02  # What a step gains on an operation: on a tape, and in CasADi's SX.
FIRST_STEPS = 10  # Of a usual first solve.
MOST_OPERATIONS = 1e6  # A larger model takes seconds to expand.
LONG_SUM = 30  # Many sums of more terms have dense derivatives, which MX keeps as products.
SAMPLE = 64  # Nodes of plain arithmetic whose size is asked. Asking costs more than expanding one.
FEW_ARGUMENTS = 8  # A table of no more arguments is called from among the scalar operations.

# Expanded, these would lose their pivoting or their side effect, or grow without measure.
_KEPT = {
    *(ca.OP_SOLVE, ca.OP_INVERSE, ca.OP_DETERMINANT, ca.OP_BILIN, ca.OP_RANK1, ca.OP_EINSTEIN),
    *(ca.OP_ASSERTION, ca.OP_MONITOR, ca.OP_GETNONZEROS_PARAM, ca.OP_SETNONZEROS_PARAM),
    *(ca.OP_ADDNONZEROS_PARAM, ca.OP_FIND, ca.OP_LOW, ca.OP_BSPLINE, ca.OP_CONVEXIFY),
}
_NO_ARITHMETIC = {
    *(ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_HORZSPLIT, ca.OP_VERTSPLIT, ca.OP_DIAGSPLIT, ca.OP_HORZCAT),
    *(ca.OP_VERTCAT, ca.OP_DIAGCAT, ca.OP_RESHAPE, ca.OP_TRANSPOSE, ca.OP_GETNONZEROS, ca.OP_SETNONZEROS),
    *(ca.OP_PROJECT, ca.OP_SPARSITY_CAST, ca.OP_HORZREPMAT),
}


class _Size(NamedTuple):
    """Of one evaluation."""

    operations: float
    overhead: float = 0.0  # Of a step, in microseconds, beyond the operations.
    has_tables: bool = False  # A tape cannot call them.


_NEVER = _Size(math.inf)


def steps_before_expanding(function: Any) -> tuple[float, float]:
    """With a tape, and without one. 0 if it pays at once; infinity if never, or if it changes the model."""
    known: dict[int, tuple[Any, _Size]] = {}
    operations, overhead, has_tables = _size(function, known)
    operations += function.nnz_in() + function.nnz_out()
    if operations > MOST_OPERATIONS:
        return math.inf, math.inf
    parts = [function, *(called for called, _ in known.values() if called.is_a("MXFunction"))]
    spared = BUILD_ANY + BUILD_NODE * sum(part.n_instructions() for part in parts)

    def steps(build: float, gain: float) -> float:
        cost, saving = build * operations, overhead + gain * operations
        if cost <= spared + FIRST_STEPS * saving:
            return 0
        return cost / saving if saving > 0 else math.inf

    untaped = steps(BUILD_SCALAR, STEP_SCALAR)
    return untaped if has_tables else steps(BUILD_TAPED, STEP_TAPED), untaped


def _size(function: Any, known: dict[int, tuple[Any, _Size]]) -> _Size:
    kind = function.class_name()
    if kind in ("LinearInterpolant", "BSplineInterpolant"):
        return _Size(1, has_tables=True) if function.nnz_in() <= FEW_ARGUMENTS else _NEVER
    cached = (name for name in function.cache() if not name.startswith(("map", "wrap")))
    if any(cached) or not all((*function.is_diff_in(), *function.is_diff_out())):
        return _NEVER  # It may have derivatives of its own, such as a `custom_jacobian`.
    if kind == "SXFunction":
        count = function.n_instructions()
        return _NEVER if function.find_functions() else _Size(count, STEP_CALLED * count)
    if kind == "Map":
        mapped = function.info()
        operations, overhead, has_tables = _size(mapped["f"], known)
        return _Size(mapped["n"] * operations, mapped["n"] * overhead, has_tables)
    return _graph_size(function, known) if kind == "MXFunction" else _NEVER


def _graph_size(function: Any, known: dict[int, tuple[Any, _Size]]) -> _Size:
    kinds = list(
        map(compiled.Function_instruction_id, repeat(function.this), range(function.n_instructions()))
    )
    if not _KEPT.isdisjoint(kinds):
        return _NEVER
    operations, overhead, has_tables, plain = 0.0, STEP_NODE * len(kinds), False, []
    for k, kind in enumerate(kinds):
        if kind == ca.OP_CALL:
            called = function.instruction_MX(k).which_function()
            if (key := called.__hash__()) not in known:
                known[key] = called, _size(called, known)
            size = known[key][1]
            operations, overhead = operations + size.operations, overhead + size.overhead
            has_tables |= size.has_tables
        elif kind == ca.OP_MTIMES:
            node = function.instruction_MX(k)
            left, right = node.dep(1), node.dep(2)
            products = left.nnz() * right.nnz() / max(left.size2(), 1)
            operations += math.inf if node.nnz() > 1 and products > LONG_SUM * node.nnz() else products
        elif kind not in _NO_ARITHMETIC:
            plain.append(k)
        if operations > MOST_OPERATIONS:
            return _NEVER
    if sample := plain[:: len(plain) // SAMPLE + 1]:
        nodes = [node for node in map(function.instruction_MX, sample) if not node.has_output()]
        # A sum or a norm works on each entry of its operand.
        sizes = (max(node.nnz(), node.dep(0).nnz() if node.n_dep() else 0) for node in nodes)
        entries = sum(sizes) * len(plain) / len(sample)
        # A large node that the sample missed shows in the workspace.
        operations += max(entries, function.sz_w()) if len(sample) < len(plain) else entries
    return _Size(operations, overhead, has_tables)
