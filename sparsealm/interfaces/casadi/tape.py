"""An SX model as a graph, and that as a tape.

CasADi takes about a microsecond to make a node of a derivative, many times what the kernels take. Without
the kernels CasADi does it all.
"""

from functools import cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from ...expressions import tape
from ...expressions.graph import Graph
from ...kernels.plain import operations as op
from ...support.arrays import Indices, Vector
from .evaluation import Outputs
from .library import ca, compiled
from .statement import TESTS, truth_value_in

AVAILABLE = tape.AVAILABLE
# The operations that have the same name in CasADi.
NAMES = """LT LE EQ NE NOT AND OR SIGN FLOOR CEIL ADD SUB MUL DIV IF_ELSE_ZERO POW ATAN2 HYPOT FMIN FMAX
    COPYSIGN FMOD REMAINDER NEG SQ TWICE INV SQRT EXP LOG EXPM1 LOG1P FABS ERF
    SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ASINH ACOSH ATANH""".split()  # noqa: SIM905


def taped(function: Any, parameters: Vector, sign: float, wanted: set[str]) -> Outputs | None:
    """Of the function of an SX `Statement`. None where CasADi must serve, or does better."""
    graph = graph_of(function, sign)
    found = graph and tape.taped(graph, parameters, wanted)
    return Outputs(*found, found[0]["constraints"]) if found else None


def graph_of(function: Any, sign: float) -> Graph | None:
    """Of sign * f and g, in the variables x and then p. None if an operation is not known."""

    def each(method: Any, instructions: Any) -> Any:
        return map(method, repeat(function.this), instructions)  # Spares CasADi's wrappers in Python.

    count, n = function.n_instructions(), function.nnz_in()
    kinds = np.fromiter(each(compiled.Function_instruction_id, range(count)), np.int32, count)
    codes, arities, is_test = _meanings().take(kinds, axis=1, mode="clip")
    if codes.min() < 0:
        return None
    operands = np.fromiter(
        chain.from_iterable(each(compiled.Function_instruction_input, range(count))), np.int32
    )
    is_input, is_output = codes == op.VARIABLE, codes == op.SUM
    inputs, outputs = np.flatnonzero(is_input), np.flatnonzero(is_output)
    is_inner = ~(is_input | is_output)
    inner, ends = np.flatnonzero(is_inner), arities.cumsum(dtype=np.int32)

    # The k-th value that is computed goes to register k, and the outputs are stored in their order.
    computes, results = np.flatnonzero(~is_output), operands[ends[outputs] - 1]
    for row in np.flatnonzero(is_test[computes[results[1:]]]).tolist():
        raise truth_value_in(row)
    nodes = is_inner.cumsum(dtype=np.int32) + np.int32(n - 1)
    nodes[inputs] = operands[ends[inputs] - 2] * function.nnz_in(0) + operands[ends[inputs] - 1]
    tails = nodes.take(computes).take(np.append(operands[is_inner.repeat(arities)], results))

    order, variables = np.append(inner, outputs), np.full(n, op.VARIABLE)
    numbers, weights = np.zeros(n + order.size), np.ones(tails.size)
    starts = np.zeros(numbers.size + 1, np.int32)
    starts[n + 1 :], weights[-outputs.size] = arities.take(order).cumsum(), sign
    constants = np.flatnonzero(codes == op.CONSTANT)
    numbers[nodes[constants]] = list(each(compiled.Function_instruction_constant, constants.tolist()))
    codes = np.append(variables, codes.take(order)).astype(np.uint8)
    return Graph(n, outputs.size - 1, codes, numbers, starts, tails, weights, [])


@cache
def _meanings() -> Indices:
    """For each of CasADi's kinds: the operation or else -1, its operands, and whether it is a test."""
    codes = {getattr(ca, f"OP_{name}"): getattr(op, name) for name in NAMES} | {ca.OP_CONSTPOW: op.POW}
    known = {kind: (code, len(op.OPERATIONS[code].slopes)) for kind, code in codes.items()}
    known |= {ca.OP_CONST: (op.CONSTANT, 0), ca.OP_OUTPUT: (op.SUM, 1)}
    known[ca.OP_INPUT] = op.VARIABLE, 2  # An argument, and its entry.
    rows = [(*known.get(kind, (-1, 0)), kind in TESTS) for kind in range(max(known) + 2)]
    return np.array(rows, np.int32).T
