"""A graph and its derivatives as one tape of operations, which only the compiled kernels build and run.

The derivatives share their work with the values and with each other, and what is constant is folded. So a
tape runs several times faster than the sweeps, but it takes a node for each product that they would form.
"""

import threading
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from .. import kernels
from ..linalg.sparse import Pattern
from ..support.arrays import Indices, Vector
from .graph import Graph

try:
    from ..kernels.compiled import differentiation, tape  # type: ignore[attr-defined]
    from ..kernels.compiled.nodes import Nodes
    from .rules import rules
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = kernels.COMPILED

Functions = dict[str, Callable[..., Vector]]

# Forward accumulation can take a product for each operation and variable, where a few reverse sweeps would
# do. So a tape gives up at this many products for each operation and sweep.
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


def taped(graph: Graph, parameters: Vector, wanted: set[str]) -> tuple[Functions, dict[str, Pattern]] | None:
    """The functions by name, and the patterns of the matrices. None if that takes too many products.

    Args:
        graph: With no `CALL`, `IF_ELSE`, `MIN`, `MAX` or `LESS`, and more than two operands only in sums.
        parameters: The values of the graph's last variables, which are read again at each call.
        wanted: Which of "hessian" and "parameter_slope" to build.
    """
    n, fixed, m, nodes = graph.n - parameters.size, parameters.size, graph.m, Nodes(graph.n + graph.m)
    roots = nodes.load(graph.codes, graph.numbers, graph.starts, graph.tails, graph.weights)[-1 - m :].copy()
    f, g, weight = roots[:1], roots[1:], np.array([nodes.one], np.int32)
    sweeps = MOST_SWEEPS if "hessian" in wanted else min(m, MOST_SWEEPS)
    most_products = min(PRODUCTS_PER_SWEEP * sweeps * nodes.size, MOST_PRODUCTS)
    outputs = {
        "objective": f,
        "constraints": g,
        "gradient": differentiation.gradient(nodes, rules(), f, weight, n),
    }
    rows, widths = g, np.full(m, n, np.int32)
    if wanted:
        weights = np.concatenate([weight, np.arange(n + fixed, n + fixed + m, dtype=np.int32)])
        slopes = differentiation.gradient(nodes, rules(), np.concatenate([f, g]), weights, n + fixed)
    if "parameter_slope" in wanted:
        outputs["parameter_slope"] = slopes[n:]
    if "hessian" in wanted:  # Its lower triangle goes below the Jacobian, so that the two share their work.
        rows = np.concatenate([g, slopes[:n]])
        widths = np.concatenate([widths, np.arange(1, n + 1, dtype=np.int32)])
    if (entries := differentiation.jacobian(nodes, rules(), rows, widths, n, most_products)) is None:
        return None
    split, patterns = np.searchsorted(entries[0], m), {}
    patterns["jacobian"], outputs["jacobian"] = _matrix((m, n), *(each[:split] for each in entries))
    if "hessian" in wanted:
        below, columns, values = (each[split:] for each in entries)
        patterns["hessian"], outputs["hessian"] = _matrix((n, n), below - m, columns, values)
    return _functions(nodes, outputs, n, parameters, m), patterns


def _functions(nodes: Any, outputs: dict[str, Indices], n: int, parameters: Vector, m: int) -> Functions:
    stages = [[name for name in names if name in outputs] for names in _STAGES]
    needed = [np.concatenate([np.empty(0, np.int32), *map(outputs.__getitem__, names)]) for names in stages]
    program, places = tape.record(nodes, needed, n, n + parameters.size)
    runner, functions = _Runner(program, n, parameters, m), Functions()
    for stage, (names, found) in enumerate(zip(stages, places, strict=True), 1):
        for name, end in zip(names, accumulate(outputs[name].size for name in names), strict=True):
            functions[name] = partial(_Runner.output, runner, stage, found[end - outputs[name].size : end])
    return functions


def _matrix(shape: tuple[int, int], rows: Indices, cols: Indices, nodes: Indices) -> tuple[Pattern, Indices]:
    pattern, places = Pattern.covering(rows, cols, shape)
    ordered = np.empty_like(nodes)
    ordered[places] = nodes
    return pattern, ordered
