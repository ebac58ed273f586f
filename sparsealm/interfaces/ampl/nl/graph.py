"""Builds the graph of an .nl file, in which every linear operation has become a weighted sum."""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....expressions.graph import Edges, Graph, among_codes, count_to
from ....expressions.kernels import ReverseSweep, downward
from ....kernels.plain import operations as op
from ....support.arrays import Indices, Mask, Vector
from . import operators as ampl

if TYPE_CHECKING:
    from .libraries import Declared

_IS_LINEAR = among_codes((op.ADD, op.SUB, op.NEG, op.SUM))


class Call(NamedTuple):
    """Of an external function."""

    declared: "Declared"
    paths: list[str]  # Of the libraries that may have it.
    reals: list[int]  # The operands of its node, as first numbered.
    strings: list[bytes]
    order: list[int]  # Of the arguments: k for reals[k], and -1 - k for strings[k].


class GraphBuilder:
    """Appends nodes as the file spells them, and returns their numbers. The scanner shares `lists`."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.codes, self.numbers = array("i", [ampl.VARIABLE]) * n, array("d", [0.0]) * n
        self._arities, self._operands = array("i", [0]) * n, array("i")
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
        return self.apply(ampl.CONSTANT, number=value)

    def scale(self, factor: float, node: int) -> int:
        return self.apply(ampl.TIMES, self.constant(factor), node)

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
        return self.apply(ampl.CALL, *reals, number=len(self._calls) - 1)

    def piecewise(self, slopes: Sequence[float], breakpoints: Sequence[float], node: int) -> int:
        """The continuous function of `node` that has these slopes and is zero at zero."""
        parts = [self.scale(slopes[0], node)]
        for point, before, after in zip(breakpoints, slopes, slopes[1:], strict=False):
            hinge = self.apply(ampl.MAX, node, self.constant(point))
            parts.append(
                self.scale(after - before, self.apply(ampl.MINUS, hinge, self.constant(max(point, 0))))
            )
        return self.apply(ampl.SUM, *parts)

    def finish(self, roots: Indices, rows: Indices, columns: Indices, coefficients: Vector) -> Graph:
        """The graph of the rows `roots` plus their linear parts, with sums merged and no unused node."""
        first_row, ones = len(self.codes), np.ones(roots.size, np.int32)
        for items, more in zip(self.lists, (ampl.SUM * ones, 0 * ones, ones, roots), strict=True):
            extend(items, more)
        codes, numbers, arities, tails = map(np.asarray, self.lists)
        codes, size = ampl.OPERATIONS.take(codes), codes.size
        weights = _weigh_operands(codes, numbers, np.cumsum(arities, dtype=np.int32) - arities, tails)
        weights[-roots.size :] = (codes[roots] != op.CONSTANT) | (numbers[roots] != 0)

        edges = Edges.of(arities, tails).where(weights != 0)
        used = edges.below(slice(first_row, None), size)
        edges, weights = _merge_sums(edges.from_nodes(used), weights, codes == op.SUM, used)
        heads = np.append(edges.heads, first_row + rows)
        order = np.argsort(heads, kind="stable")

        used[: self.n] = True
        nodes, renumbered = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
        starts = np.zeros(nodes.size + 1, np.int32)
        np.cumsum(np.bincount(heads, minlength=size).take(nodes), out=starts[1:])
        tails = np.append(renumbered.take(edges.tails), columns).take(order)
        weights = np.append(weights, coefficients).take(order)
        codes, numbers = codes.take(nodes), numbers.take(nodes)
        calls = [self._calls[int(number)] for number in numbers[codes == op.CALL]]
        return Graph(self.n, roots.size - 1, codes, numbers, starts, tails, weights, calls)


def extend(items: "array[Any]", more: Any) -> None:
    items.frombytes(more.astype(items.typecode).tobytes())


def _weigh_operands(codes: Indices, numbers: Vector, firsts: Indices, tails: Indices) -> Vector:
    """Restates every linear operation in `codes` as a weighted sum. An edge of weight zero is not needed."""
    weights, is_constant = np.ones(tails.size), codes == op.CONSTANT
    weights[firsts[codes == op.SUB] + 1] = weights[firsts[codes == op.NEG]] = -1
    for place in (0, 1):
        products = np.flatnonzero(codes == op.MUL)
        products = products[is_constant[tails[firsts[products] + place]]]
        factors = firsts[products] + place
        weights[factors], weights[factors + 1 - 2 * place] = 0, numbers[tails[factors]]
        codes[products] = op.SUM
    codes[_IS_LINEAR.take(codes)] = op.SUM

    # A constant divisor stays one, since x / a may be exact where x * (1 / a) is not.
    quotients = np.flatnonzero(codes == op.DIV)
    above, below = tails[firsts[quotients]], tails[firsts[quotients] + 1]
    zeros = quotients[is_constant[above] & (numbers[above] == 0) & ~is_constant[below]]
    codes[zeros], weights[firsts[zeros]], weights[firsts[zeros] + 1] = op.SUM, 0, 0

    powers = np.flatnonzero(codes == op.POW)
    powers = powers[is_constant[tails[firsts[powers] + 1]]]
    squares = powers[numbers[tails[firsts[powers] + 1]] == 2]
    codes[powers] = op.FIXED_EXPONENT
    codes[squares], weights[firsts[squares] + 1] = op.SQ, 0
    return weights


def _merge_sums(edges: Edges, weights: Vector, is_sum: Mask, used: Mask) -> tuple[Edges, Vector]:
    """Hands the edges of a sum to the one sum that uses it, and takes it out of `used`.

    A shared sum stays whole, or a chain of defined variables would be written out again and again. So does
    one with a factor, since c x - c y loses more to rounding than c (x - y).
    """
    size = is_sum.size
    nested = edges.where(is_sum.take(edges.tails) & is_sum.take(edges.heads))
    is_single = np.bincount(edges.tails, minlength=size).take(nested.tails) == 1
    has_one_term = np.bincount(edges.heads, minlength=size).take(nested.tails) == 1
    merged = nested.where(is_single & (has_one_term | (np.abs(weights.take(nested.places)) == 1)))
    used[merged.tails] = False
    heads, tails, places = edges.where(used.take(edges.tails))
    factors = used.astype(float)
    ReverseSweep(*merged, size).run(weights, factors)
    owners = downward(merged.heads, merged.tails, count_to(size))
    with np.errstate(all="ignore"):  # An infinite constant is reported when the model is evaluated.
        return Edges(owners.take(heads), tails, places), weights.take(places) * factors.take(heads)
