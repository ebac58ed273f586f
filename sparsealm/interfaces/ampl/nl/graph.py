"""Expressions as one flat table of nodes, so that nothing has to recurse."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ....support.arrays import Indices, Mask
from .libraries import Declared
from .operators import (
    CALL,
    CONSTANT,
    DIVIDE,
    FIXED_BASE,
    FIXED_EXPONENT,
    MAX,
    MINUS,
    NEGATE,
    PLUS,
    POWER,
    TIMES,
)

NONE = -1  # In the place of an operand.

# A sum of this many terms is wide: a function of it has a dense block in its Hessian.
WIDE = 8


class Call(NamedTuple):
    """Of an external function. Its node is a leaf, and its arguments are roots of their own."""

    declared: Declared
    paths: list[str]  # Of the libraries that may have it.
    reals: list[int]  # Nodes.
    strings: list[bytes]
    order: list[int]  # Of the arguments: k for reals[k], and -1 - k for strings[k].


class GraphBuilder:
    """Appends nodes and returns their numbers. Every mention of a variable is a node of its own."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, int, int, int]] = []  # An operator and its operands.
        self.values: list[float] = []  # A constant's value, or the index of a variable or a call.
        self.heights: list[int] = []
        self.widths: list[int] = []  # Summands that are not constants, counted up to WIDE.
        self.calls: list[Call] = []

    def leaf(self, kind: int, value: float) -> int:
        return self._append((kind, NONE, NONE, NONE), value, 0, kind != CONSTANT)

    def call(self, name: str, paths: list[str], arguments: list[int | bytes]) -> int:
        is_string = np.array([isinstance(argument, bytes) for argument in arguments], bool)
        order = np.where(is_string, -np.cumsum(is_string), np.cumsum(~is_string) - 1).tolist()
        reals = [argument for argument in arguments if isinstance(argument, int)]
        strings = [argument for argument in arguments if isinstance(argument, bytes)]
        self.calls.append(Call(Declared(name, len(arguments), bool(strings)), paths, reals, strings, order))
        return self.leaf(CALL, len(self.calls) - 1)

    def apply(self, operator: int, a: int, b: int = NONE, c: int = NONE) -> int:
        heights, widths = self.heights, self.widths
        height = 1 + max(heights[a], 0 if b == NONE else heights[b], 0 if c == NONE else heights[c])
        if operator in (PLUS, MINUS):
            width = min(widths[a] + widths[b], WIDE)
        elif operator == NEGATE:
            width = widths[a]
        elif operator in (TIMES, DIVIDE) and (multiple := self.multiple(operator, a, b)):
            width = widths[multiple[0]]
        else:
            width = 1
        return self._append((operator, a, b, c), 0.0, height, width)

    def multiple(self, operator: int, a: int, b: int) -> tuple[int, float] | None:
        """The node and the factor, if a product or quotient is a constant multiple of a node."""
        if self.nodes[b][0] == CONSTANT and self.values[b]:
            return a, self.values[b] if operator == TIMES else 1 / self.values[b]
        if self.nodes[a][0] == CONSTANT and operator == TIMES:
            return b, self.values[a]
        return None

    def scale(self, factor: float, node: int) -> int:
        return self.apply(TIMES, self.leaf(CONSTANT, factor), node)

    def power(self, base: int, exponent: int) -> int:
        """Only a base that may be zero, under an exponent that varies, needs the costlier operator."""
        if self.nodes[exponent][0] == CONSTANT:
            return self.apply(FIXED_EXPONENT, base, exponent)
        is_fixed = self.nodes[base][0] == CONSTANT and self.values[base]
        return self.apply(FIXED_BASE if is_fixed else POWER, base, exponent)

    def fold(self, operator: int, nodes: list[int]) -> int:
        """Joins the nodes in pairs, so that a long list makes a shallow tree."""
        while len(nodes) > 1:
            pairs = [self.apply(operator, nodes[i - 1], nodes[i]) for i in range(1, len(nodes), 2)]
            nodes = pairs + nodes[2 * len(pairs) :]
        return nodes[0]

    def piecewise(self, slopes: Sequence[float], breakpoints: Sequence[float], node: int) -> int:
        """The continuous function of `node` that has these slopes and is zero at zero."""
        parts = [self.scale(slopes[0], node)]
        for point, before, after in zip(breakpoints, slopes, slopes[1:], strict=False):
            hinge = self.apply(MAX, node, self.leaf(CONSTANT, point))
            from_zero = self.apply(MINUS, hinge, self.leaf(CONSTANT, max(point, 0)))
            parts.append(self.scale(after - before, from_zero))
        return self.fold(PLUS, parts)

    def _append(self, node: tuple[int, int, int, int], value: float, height: int, width: int) -> int:
        self.nodes.append(node)
        self.values.append(value)
        self.heights.append(height)
        self.widths.append(width)
        return len(self.nodes) - 1


class Graph:
    """The finished table, as arrays."""

    def __init__(self, built: GraphBuilder, roots: Indices) -> None:
        table = np.array(built.nodes)
        self.size = len(table)
        self.operators, self.operands = table[:, 0], table[:, 1:]
        self.values, self.heights = np.array(built.values, float), np.array(built.heights)
        self.wide = np.array(built.widths) >= WIDE
        self._parents, places = np.nonzero(self.operands != NONE)
        self._children = self.operands[self._parents, places]
        self.calls = built.calls
        arguments = np.array([node for call in self.calls for node in call.reals], int)
        self._shared = (
            np.bincount(np.r_[self._children, roots, arguments], minlength=self.size) > 1
        ).tolist()
        self._built = built

    def expand(self, roots: Indices) -> sp.coo_array:
        """Each root as a weighted sum of nodes: constants, variables and nonlinear terms.

        A shared node stays whole, or a chain of defined variables would be written out again and again.
        """
        nodes, shared = self._built.nodes, self._shared
        rows, columns, weights = [], [], []
        for row, root in enumerate(roots.tolist()):
            pending = [(root, 1.0)]
            while pending:
                node, weight = pending.pop()
                operator, a, b, _ = nodes[node]
                is_open = node == root or not shared[node]
                if is_open and operator in (PLUS, MINUS):
                    pending += (b, weight if operator == PLUS else -weight), (a, weight)
                elif is_open and operator == NEGATE:
                    pending.append((a, -weight))
                elif is_open and operator in (TIMES, DIVIDE) and (of := self._built.multiple(operator, a, b)):
                    pending.append((of[0], weight * of[1]))
                elif weight:
                    rows.append(row)
                    columns.append(node)
                    weights.append(weight)
        return sp.coo_array((weights, (rows, columns)), shape=(roots.size, self.size), dtype=float)

    def below(self, starts: Indices, stops: Mask) -> Mask:
        """The nodes that `starts` depend on, themselves included, looking no further than `stops`."""
        onward, source = ~stops[self._parents], self.size
        edges = self._edges(
            np.r_[self._parents[onward], np.full(starts.size, source)], np.r_[self._children[onward], starts]
        )
        found = np.zeros(self.size, bool)
        found[breadth_first_order(edges, source, return_predecessors=False)[1:]] = True
        return found

    def components(self, operations: Mask) -> Indices:
        """A label for every node, the same for those that `operations` connect."""
        used = operations[self._parents]
        _, labels = connected_components(self._edges(self._parents[used], self._children[used]), False)
        return labels[:-1].astype(np.int64)

    def _edges(self, tails: Indices, heads: Indices) -> sp.csr_array:
        ends = tails.astype(np.int32), heads.astype(np.int32)
        return sp.csr_array((np.ones(tails.size), ends), shape=(self.size + 1, self.size + 1))
