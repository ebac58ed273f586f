"""Nonlinear terms and their derivatives, from CasADi.

Terms that share no subexpression are separate elements, each with a private copy of its arguments. Their
derivatives are then block diagonal, so that a dense row or column of the model costs no extra sweep.
"""

from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ....support.arrays import Indices, Mask, Vector
from .graph import Graph
from .memory import require_symbols
from .operators import CONSTANT, FREEZING, IF, OPERATORS, SELECTIONS

# Symmetry saves no sweep in a dense block, and from about this size the search for savings costs the most.
_LARGE_ELEMENT = 32


class Elements:
    """The `terms` of a graph as functions of a vector w, whose entry `sources[node]` stands for a node.

    Derivatives come as vectors of entries, whose places are in `jacobian_places` (term, index into w) and
    `hessian_places` (two indices into w, one triangle of each element). Entries in one place add up.
    """

    def __init__(self, graph: Graph, terms: Indices, used: Mask, sources: Indices) -> None:
        leaves = np.flatnonzero(used & (sources >= 0))
        operations = used & (sources < 0) & (graph.operators != CONSTANT)
        element = graph.components(operations)
        span = sources.max() + 2
        keys, copy_of = np.unique(element[leaves] * span + sources[leaves], return_inverse=True)
        owner, self._arguments = np.divmod(keys, span)
        sizes = np.bincount(owner, minlength=graph.size + 1)
        require_symbols(graph, operations, leaves, element, sizes)

        z, weights = ca.SX.sym("z", keys.size), ca.SX.sym("weights", terms.size)
        selector = _Selector()
        values = _take(_build(graph, used, operations, leaves, _take(z, copy_of), selector), terms)

        # A batch takes as many sweeps as its largest element has arguments, so like goes with like.
        branches = np.zeros(graph.size + 1, bool)
        branches[element[operations & (graph.operators == IF)]] = True
        batch = 2 * np.frexp(sizes)[1] + branches

        first, second = _Entries(), _Entries()
        for label in np.unique(batch[owner]):
            rows, columns = (
                np.flatnonzero(batch[element[terms]] == label),
                np.flatnonzero(batch[owner] == label),
            )
            symbols = _take(values, rows), _take(z, columns), _take(weights, rows)
            jacobian, hessian = _derivatives(*symbols, int(sizes[owner[columns]].max()), bool(label % 2))
            first.add(jacobian, rows, self._arguments[columns])
            second.add(hessian, self._arguments[columns], self._arguments[columns])
        self.jacobian_places, self.hessian_places = np.hstack(first.places), np.hstack(second.places)
        outputs = selector.resolve([values, ca.vertcat(*first.values), ca.vertcat(*second.values)])
        self._values = ca.Function("values", [z], [outputs[0]])
        self._jacobian = ca.Function("jacobian", [z], [outputs[1]])
        self._hessian = ca.Function("hessian", [z, weights], [outputs[2]])

    def values(self, w: Vector) -> Vector:
        return _call(self._values, w[self._arguments])

    def jacobian(self, w: Vector) -> Vector:
        return _call(self._jacobian, w[self._arguments])

    def hessian(self, w: Vector, weights: Vector) -> Vector:
        """Of the weighted sum of the terms."""
        return _call(self._hessian, w[self._arguments], weights)


class _Entries:
    def __init__(self) -> None:
        self.values, self.places = [ca.SX(0, 1)], [np.empty((2, 0), int)]

    def add(self, block: Any, rows: Indices, columns: Indices) -> None:
        i, j = block.sparsity().get_triplet()
        self.values.append(ca.sparsity_cast(block, ca.Sparsity.dense(block.nnz())))
        self.places.append(np.array([rows[i], columns[j]]))


class _Selector:
    """Hides expressions from differentiation."""

    def __init__(self) -> None:
        self._symbols: list[Any] = []
        self._hidden: list[Any] = []

    def freeze(self, expression: Any) -> Any:
        self._hidden.append(expression)
        self._symbols.append(ca.SX.sym("frozen", expression.numel()))
        return self._symbols[-1]

    def select(self, condition: Any, a: Any, b: Any) -> Any:
        """With the conditions in sight, CasADi would give a maximum of n terms a dense Hessian."""
        return ca.if_else(self.freeze(condition), a, b)

    def resolve(self, expressions: list[Any]) -> list[Any]:
        if not self._symbols:
            return expressions
        return ca.substitute_inplace(self._symbols, self._hidden, expressions, False)[1]


def _build(
    graph: Graph, used: Mask, operations: Mask, leaves: Indices, symbols: Any, selector: _Selector
) -> Any:
    """An expression for every used node, with one call for all of the same height and operator."""
    table = ca.SX.zeros(graph.size)
    constants = np.flatnonzero(used & (graph.operators == CONSTANT))
    _put(table, constants, ca.SX(ca.DM(graph.values[constants])))
    _put(table, leaves, symbols)
    nodes = np.flatnonzero(operations)
    groups = graph.heights[nodes] * (max(OPERATORS) + 1) + graph.operators[nodes]
    order = np.argsort(groups, kind="stable")
    for start, end in pairwise(np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))):
        group = nodes[order[start:end]]
        arity, function = OPERATORS[code := graph.operators[group[0]]]
        operands = [_take(table, graph.operands[group, k]) for k in range(arity)]
        value = function(selector.freeze, *operands) if code in FREEZING else function(*operands)
        _put(table, group, selector.select(*value) if code in SELECTIONS else value)
    return table


def _derivatives(terms: Any, z: Any, weights: Any, size: int, has_branches: bool) -> tuple[Any, Any]:
    if has_branches:  # Only forward sweeps keep a NaN in the branch not taken out of the result.
        forward = {"allow_reverse": False}
        jacobian = ca.jacobian(terms, z, forward)
        return jacobian, ca.tril(ca.jacobian(ca.mtimes(jacobian.T, weights), z, forward))
    gradient = ca.gradient(ca.dot(weights, terms), z)
    symmetric = size < _LARGE_ELEMENT or not _is_dense(ca.jacobian_sparsity(gradient, z), size)
    return ca.jacobian(terms, z), ca.tril(ca.jacobian(gradient, z, {"symmetric": symmetric}))


def _is_dense(hessian: Any, size: int) -> bool:
    """Whether its blocks, of up to `size` rows, are about half full or more."""
    return 2 * hessian.nnz() > size * hessian.size1()


def _take(vector: Any, indices: Indices) -> Any:
    return vector.get_nz(False, indices.tolist()) if indices.size else ca.SX(0, 1)


def _put(vector: Any, indices: Indices, values: Any) -> None:
    if indices.size:
        vector.set_nz(values, False, indices.tolist())


def _call(function: Any, *arguments: Vector) -> Vector:
    """Every call has a buffer of its own, so threads may share the function."""
    result = np.empty(function.nnz_out(0))
    if result.size:
        buffer, evaluate = function.buffer()
        for place, argument in enumerate(arguments):
            buffer.set_arg(place, argument.data)
        buffer.set_res(0, result.data)
        evaluate()
    return result
