"""Expressions as flat arrays, so that nothing has to recurse.

Operands come before their operations. The first n nodes are the variables, and a defined variable is just
a node that others share.
"""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....support.arrays import Indices, Mask, Vector
from . import operators as op
from .kernels import ReverseSweep, downward

if TYPE_CHECKING:
    from .libraries import Declared

_EVALUATED_AS = np.array([op.SYNONYMS.get(code, code) for code in range(op.CODES)], np.intp)


class Call(NamedTuple):
    """Of an external function."""

    declared: "Declared"
    paths: list[str]  # Of the libraries that may have it.
    reals: list[int]  # The operands of its node, as first numbered.
    strings: list[bytes]
    order: list[int]  # Of the arguments: k for reals[k], and -1 - k for strings[k].


class Edges(NamedTuple):
    """From operations to their operands, sorted by operation. `places` are their numbers among all edges."""

    heads: Indices
    tails: Indices
    places: Indices

    def where(self, mask: Mask) -> "Edges":
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        return Edges(self.heads[kept], self.tails[kept], self.places[kept])

    def below(self, starts: Any, size: int) -> Mask:
        """The nodes `starts`, and all that they depend on."""
        marks = np.zeros(size, bool)
        marks[starts] = True
        return downward(self.heads, self.tails, marks) > 0


class Graph(NamedTuple):
    """Its last 1 + m nodes are sums: the objective, and then the constraints."""

    n: int
    m: int
    codes: Indices
    numbers: Vector  # The values of constants.
    starts: Indices  # Node k has the edges from starts[k] to starts[k + 1].
    tails: Indices
    weights: Vector  # Of the edges of sums.
    calls: list[Call]  # In the order of their nodes.

    def edges(self) -> Edges:
        heads = np.repeat(np.arange(self.codes.size), np.diff(self.starts))
        return Edges(heads, self.tails, np.arange(heads.size))


class GraphBuilder:
    """Appends nodes as the file spells them, and returns their numbers. The scanner shares `lists`."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.codes, self.numbers = array("q", [op.VARIABLE]) * n, array("d", [0.0]) * n
        self._arities, self._operands = array("q", [0]) * n, array("q")
        self.lists: tuple[array[Any], ...] = self.codes, self.numbers, self._arities, self._operands
        self._calls: list[Call] = []
        self._paths: list[str] = []

    def apply(self, code: int, *operands: int, number: float = 0.0) -> int:
        self.codes.append(code)
        self.numbers.append(number)
        self._arities.append(len(operands))
        self._operands.extend(operands)
        return len(self.codes) - 1

    def constant(self, value: float) -> int:
        return self.apply(op.CONSTANT, number=value)

    def scale(self, factor: float, node: int) -> int:
        return self.apply(op.TIMES, self.constant(factor), node)

    def call(self, name: str, arguments: list[int | bytes]) -> int:
        """Raises ValueError if no library has a function that fits."""
        from .libraries import Declared, find, library_paths

        reals: list[int] = []
        strings: list[bytes] = []
        order = []
        for argument in arguments:
            if isinstance(argument, bytes):
                strings.append(argument)
                order.append(-len(strings))
            else:
                order.append(len(reals))
                reals.append(argument)
        declared, self._paths = Declared(name, len(arguments), bool(strings)), self._paths or library_paths()
        find(declared, self._paths)
        self._calls.append(Call(declared, self._paths, reals, strings, order))
        return self.apply(op.CALL, *reals, number=len(self._calls) - 1)

    def piecewise(self, slopes: Sequence[float], breakpoints: Sequence[float], node: int) -> int:
        """The continuous function of `node` that has these slopes and is zero at zero."""
        parts = [self.scale(slopes[0], node)]
        for point, before, after in zip(breakpoints, slopes, slopes[1:], strict=False):
            hinge = self.apply(op.MAX, node, self.constant(point))
            parts.append(
                self.scale(after - before, self.apply(op.MINUS, hinge, self.constant(max(point, 0))))
            )
        return self.apply(op.SUM, *parts)

    def finish(self, roots: Indices, rows: Indices, columns: Indices, coefficients: Vector) -> Graph:
        """The graph of the rows `roots` plus their linear parts, with sums merged and no unused node."""
        codes, numbers, arities, tails = map(as_numpy, self.lists)
        first_row = codes.size
        codes = _EVALUATED_AS[np.append(codes, np.full(roots.size, op.SUM))]
        numbers, arities = np.append(numbers, np.zeros(roots.size)), np.append(arities, np.ones_like(roots))
        tails, size = np.append(tails, roots), codes.size
        weights = _weigh_operands(codes, numbers, np.cumsum(arities) - arities, tails)
        weights[-roots.size :] = (codes[roots] != op.CONSTANT) | (numbers[roots] != 0)

        edges = Edges(np.repeat(np.arange(size), arities), tails, np.arange(tails.size)).where(weights != 0)
        used = edges.below(slice(first_row, None), size)
        edges = edges.where(used[edges.heads])
        heads, tails, weights = _merge_sums(edges, weights, codes == op.SUM, used)
        heads = np.append(heads, first_row + rows)
        order = np.argsort(heads, kind="stable")

        used[: self.n] = True
        nodes, renumbered = np.flatnonzero(used), np.cumsum(used) - 1
        starts = np.append(0, np.cumsum(np.bincount(heads, minlength=size)[nodes]))
        tails, weights = np.append(renumbered[tails], columns)[order], np.append(weights, coefficients)[order]
        codes, numbers = codes[nodes], numbers[nodes]
        calls = [self._calls[int(number)] for number in numbers[codes == op.CALL]]
        return Graph(self.n, roots.size - 1, codes, numbers, starts, tails, weights, calls)


def as_numpy(items: "array[Any]") -> Any:
    return np.frombuffer(items, float if items.typecode == "d" else np.int64)


def _weigh_operands(codes: Indices, numbers: Vector, firsts: Indices, tails: Indices) -> Vector:
    """Restates every linear operation in `codes` as a weighted sum. An edge of weight zero is not needed."""
    weights, is_constant = np.ones(tails.size), codes == op.CONSTANT
    weights[firsts[codes == op.MINUS] + 1] = weights[firsts[codes == op.NEGATE]] = -1
    for place in (0, 1):
        products = np.flatnonzero(codes == op.TIMES)
        products = products[is_constant[tails[firsts[products] + place]]]
        factors = firsts[products] + place
        weights[factors], weights[factors + 1 - 2 * place] = 0, numbers[tails[factors]]
        codes[products] = op.SUM
    codes[op.IS_LINEAR[codes]] = op.SUM

    # A constant divisor stays one, since x / a may be exact where x * (1 / a) is not.
    quotients = np.flatnonzero(codes == op.DIVIDE)
    above, below = tails[firsts[quotients]], tails[firsts[quotients] + 1]
    zeros = quotients[is_constant[above] & (numbers[above] == 0) & ~is_constant[below]]
    codes[zeros], weights[firsts[zeros]], weights[firsts[zeros] + 1] = op.SUM, 0, 0

    powers = np.flatnonzero(codes == op.POWER)
    powers = powers[is_constant[tails[firsts[powers] + 1]]]
    squares = powers[numbers[tails[firsts[powers] + 1]] == 2]
    codes[powers] = op.FIXED_EXPONENT
    codes[squares], weights[firsts[squares] + 1] = op.SQUARE, 0
    return weights


def _merge_sums(edges: Edges, weights: Vector, is_sum: Mask, used: Mask) -> tuple[Indices, Indices, Vector]:
    """Hands the edges of a sum to the one sum that uses it, and takes it out of `used`.

    A shared sum stays whole, or a chain of defined variables would be written out again and again. So does
    one with a factor, since c x - c y loses more to rounding than c (x - y).
    """
    heads, tails, places = edges
    size, own = is_sum.size, weights[places]
    is_single = is_sum & (np.bincount(tails, minlength=size) == 1)
    merges = (
        is_single[tails]
        & is_sum[heads]
        & ((np.abs(own) == 1) | (np.bincount(heads, minlength=size) == 1)[tails])
    )
    merged, kept = edges.where(merges), np.flatnonzero(~merges)
    factors, heads = np.ones(size), heads[kept]
    factors[merged.tails], used[merged.tails] = 0, False
    ReverseSweep(*merged, size).run(weights, factors)
    owners = downward(merged.heads, merged.tails, np.arange(size)).astype(np.intp)
    with np.errstate(all="ignore"):  # An infinite constant is reported when the model is evaluated.
        return owners[heads], tails[kept], own[kept] * factors[heads]
