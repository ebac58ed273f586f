"""An SX model and its derivatives as one tape, which the compiled kernels build and run.

CasADi takes about a microsecond to make a node of a derivative, many times what the kernels take. Here the
derivatives also share their work with the values and with each other. Without the kernels CasADi does it all.
"""

import threading
from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate, chain, repeat
from typing import Any

import numpy as np

from ... import kernels
from ...linalg.sparse import Pattern
from ...support.arrays import Indices, Vector
from .evaluation import Outputs
from .library import ca, compiled
from .statement import TESTS, truth_value_in

try:
    from ...kernels.compiled import differentiation, expressions, tape  # type: ignore[attr-defined]
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = kernels.COMPILED

# Forward accumulation can take a product for each operation and variable, where a few reverse sweeps would
# do. So it gives way to CasADi, which has those, at this many products for each operation and sweep.
PRODUCTS_PER_SWEEP = 4
MOST_SWEEPS = 250  # By then it has lost about the time that CasADi needs for a sparse model.
MOST_PRODUCTS = 50_000_000  # These take some gigabytes.

# The outputs of each stage of a tape. Stage 0 is for what depends on the parameters alone.
_STAGES = (("objective", "constraints"), ("gradient",), ("jacobian",), ("parameter_slope",), ("hessian",))
_OF_P, _OF_X, _OF_Y = 0, 1, 4  # The first stage that reads each input.


class _Runner(threading.local):
    """Has a tape's values, for each thread. The inputs are x, p and y, in that order."""

    def __init__(self, program: tuple[Any, ...], n: int, parameters: Vector, m: int) -> None:
        self._arguments = program, n, parameters, m
        self._state = tape.Tape(*program), n, parameters, m

    def __reduce__(self) -> tuple[Any, ...]:
        return _Runner, self._arguments

    def output(self, stage: int, places: Indices, x: Vector, y: Vector | None = None) -> Vector:
        values, n, p, m = self._state
        values.assign(n, p.size, p, _OF_P)
        values.assign(0, n, x, _OF_X)
        if y is not None:
            values.assign(n + p.size, m, y, _OF_Y)
        return values.take(stage, places)


def taped(function: Any, parameters: Vector, sign: float, wanted: set[str]) -> Outputs | None:
    """Of the function of an SX `Statement`. None where CasADi must serve, or does better.

    Args:
        wanted: Which of "hessian" and "parameter_slope" to build.
    """
    n, fixed, m = function.nnz_in(0), function.nnz_in(1), function.nnz_out(1)
    graph = expressions.Graph(n + fixed + m)
    if (loaded := _loaded(graph, function, sign)) is None:
        return None
    f, g, weight = loaded
    sweeps = MOST_SWEEPS if "hessian" in wanted else min(m, MOST_SWEEPS)
    most_products = min(PRODUCTS_PER_SWEEP * sweeps * graph.size, MOST_PRODUCTS)
    nodes = {"objective": f, "constraints": g, "gradient": differentiation.gradient(graph, f, weight, n)}
    rows, widths = g, np.full(m, n, np.int32)
    if wanted:
        weights = np.concatenate([weight, np.arange(n + fixed, n + fixed + m, dtype=np.int32)])
        slopes = differentiation.gradient(graph, np.concatenate([f, g]), weights, n + fixed)
    if "parameter_slope" in wanted:
        nodes["parameter_slope"] = slopes[n:]
    if "hessian" in wanted:  # Its lower triangle goes below the Jacobian, so that the two share their work.
        rows = np.concatenate([g, slopes[:n]])
        widths = np.concatenate([widths, np.arange(1, n + 1, dtype=np.int32)])
    if (entries := differentiation.jacobian(graph, rows, widths, n, most_products)) is None:
        return None
    split, patterns = np.searchsorted(entries[0], m), {}
    patterns["jacobian"], nodes["jacobian"] = _matrix((m, n), *(each[:split] for each in entries))
    if "hessian" in wanted:
        below, columns, values = (each[split:] for each in entries)
        patterns["hessian"], nodes["hessian"] = _matrix((n, n), below - m, columns, values)
    functions = _functions(graph, nodes, n, parameters, m)
    return Outputs(functions, patterns, functions["constraints"])


def _functions(
    graph: Any, nodes: dict[str, Indices], n: int, parameters: Vector, m: int
) -> dict[str, Callable[..., Vector]]:
    stages = [[name for name in names if name in nodes] for names in _STAGES]
    needed = [np.concatenate([np.empty(0, np.int32), *map(nodes.__getitem__, names)]) for names in stages]
    program, places = tape.record(graph, needed, n, n + parameters.size)
    runner, functions = _Runner(program, n, parameters, m), dict[str, Callable[..., Vector]]()
    for stage, (names, found) in enumerate(zip(stages, places, strict=True), 1):
        for name, end in zip(names, accumulate(nodes[name].size for name in names), strict=True):
            functions[name] = partial(_Runner.output, runner, stage, found[end - nodes[name].size : end])
    return functions


def _matrix(shape: tuple[int, int], rows: Indices, cols: Indices, nodes: Indices) -> tuple[Pattern, Indices]:
    pattern, places = Pattern.covering(rows, cols, shape)
    ordered = np.empty_like(nodes)
    ordered[places] = nodes
    return pattern, ordered


def _loaded(graph: Any, function: Any, sign: float) -> tuple[Any, ...] | None:
    """The nodes of sign * f, of g and of 1, unless the function has an operation that the kernels lack."""

    def each(method: Any, instructions: Any) -> Any:
        return map(method, repeat(function.this), instructions)  # Spares CasADi's wrappers in Python.

    count = function.n_instructions()
    codes = np.fromiter(each(compiled.Function_instruction_id, range(count)), np.int32, count)
    kinds, arities, is_test = _meanings().take(codes, axis=1, mode="clip")
    if (kinds < 0).any():
        return None
    constants, stores = np.flatnonzero(codes == ca.OP_CONST), np.flatnonzero(codes == ca.OP_OUTPUT)
    values = np.fromiter(each(compiled.Function_instruction_constant, constants.tolist()), float)
    operands = np.fromiter(
        chain.from_iterable(each(compiled.Function_instruction_input, range(count))), np.int32
    )
    ends, operands = arities.cumsum(), np.append(operands, np.int32(0))
    left, right = operands[ends - arities], operands[ends - 1]
    is_input = codes == ca.OP_INPUT
    left[is_input] = left[is_input] * function.nnz_in(0) + right[is_input]
    left[constants] = np.arange(constants.size)

    # The k-th value that is computed goes to register k, and the outputs are stored in their order.
    computes, results = codes != ca.OP_OUTPUT, left[stores]
    for row in np.flatnonzero(is_test[computes][results[1:]]).tolist():
        raise truth_value_in(row)
    nodes = graph.load(kinds[computes], left[computes], right[computes], values)[results]
    f = nodes[:1] if sign > 0 else graph.negative(nodes[:1])
    return f, nodes[1:], np.array([graph.one], np.int32)


@cache
def _meanings() -> Indices:
    """For each of CasADi's codes: the kernels' kind or else -1, its operands, and whether it is a test."""
    known = {getattr(ca, f"OP_{name.upper()}"): each for name, each in expressions.OPERATIONS.items()}
    known |= {ca.OP_CONSTPOW: known[ca.OP_POW], ca.OP_OUTPUT: (0, 1)}
    known[ca.OP_INPUT] = known[ca.OP_INPUT][0], 2  # An argument, and its entry.
    rows = [(*known.get(code, (-1, 0)), code in TESTS) for code in range(max(known) + 2)]
    return np.array(rows, np.int32).T
