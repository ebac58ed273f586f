"""Expressions as flat arrays, so that nothing has to recurse.

Operands come before their operations. The first n nodes are the variables, and a defined variable is just
a node that others share. Indices have 32 bits, since most of the time goes into fresh memory.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.plain.operations import CODES
from ..support.arrays import Indices, Mask, Vector
from .kernels import downward


class Edges(NamedTuple):
    """From operations to their operands, sorted by operation. `places` are their numbers among all edges."""

    heads: Indices
    tails: Indices
    places: Indices

    @classmethod
    def of(cls, arities: Indices, tails: Indices) -> "Edges":
        return cls(np.repeat(count_to(arities.size), arities), tails, count_to(tails.size))

    def where(self, mask: Mask) -> "Edges":
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        return Edges(self.heads.take(kept), self.tails.take(kept), self.places.take(kept))

    def from_nodes(self, chosen: Mask) -> "Edges":
        return self.where(chosen.take(self.heads))

    def under(self, starts: Any, size: int) -> "Edges":
        return self.from_nodes(self.below(starts, size))

    def below(self, starts: Any, size: int) -> Mask:
        """The nodes `starts`, and all that they depend on."""
        marks = np.zeros(size, bool)
        marks[starts] = True
        return downward(self.heads, self.tails, marks) > 0


class Graph(NamedTuple):
    """Its last 1 + m nodes are sums: the objective, and then the constraints."""

    n: int
    m: int
    codes: Indices  # Of 8 bits, from `kernels/plain/operations.py`.
    numbers: Vector  # The values of constants.
    starts: Indices  # Node k has the edges from starts[k] to starts[k + 1].
    tails: Indices
    weights: Vector  # Of the edges of sums.
    calls: list[Any]  # Of external functions, as the host describes them, in the order of their nodes.

    def edges(self) -> Edges:
        return Edges.of(np.diff(self.starts), self.tails)


def count_to(size: int) -> Indices:
    return np.arange(size, dtype=np.int32)


def among_codes(codes: Iterable[int]) -> Mask:
    mask = np.zeros(CODES, bool)
    mask[list(codes)] = True
    return mask
