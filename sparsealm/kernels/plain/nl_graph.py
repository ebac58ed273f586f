"""Sweeps over an expression graph, whose operators have AMPL's codes.

An edge leads from an operation, its head, to an operand, its tail. Operands come before their operations,
and edges are sorted by head. Codes have 8 bits and indices 32, and what is kept must not be changed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

MIN, MAX, OR, AND, SUM = 11, 12, 20, 21, 54
BENDS = 3  # The second derivatives of a node with operands a and b: in (a, a), (a, b) and (b, b).


def _power(a: Any, b: Any) -> tuple[Any, ...]:
    """At a = 0 the derivatives in b are their limits."""
    value, lower, log = a**b, a ** (b - 1), np.log(a + (a == 0))
    slope = np.where(b == 0, 0, b * lower)
    bend = np.where(b * (b - 1) == 0, 0, b * (b - 1) * a ** (b - 2))
    return value, slope, value * log, bend, lower * (1 + b * log), value * log * log


def _signed_power(a: Any, b: Any) -> tuple[Any, ...]:
    sign = np.where(a >= 0, 1.0, -1.0)
    value, da, db, aa, ab, bb = _power(sign * a, b)
    return sign * value, da, sign * db, sign * aa, ab, sign * bb


def _logistic(a: Any) -> tuple[Any, ...]:
    """Without overflow, and with full precision in both tails."""
    decay = np.exp(-np.abs(a))
    value, slope = np.where(a >= 0, 1, decay) / (1 + decay), decay / (1 + decay) ** 2
    return value, slope, slope * (1 - 2 * value)


def _atan2(a: Any, b: Any) -> tuple[Any, ...]:
    da, db = b / (a * a + b * b), -a / (a * a + b * b)
    return np.arctan2(a, b), da, db, 2 * da * db, db * db - da * da, -2 * da * db


_TEN = 10.0
# The value, the derivative in each operand, and the second derivatives. What is left out is never read.
OPERATIONS: dict[int, Callable[..., tuple[Any, ...]]] = {
    2: lambda a, b: (a * b, b, a, 0, 1),
    3: lambda a, b: (v := a / b, 1 / b, -v / b, 0, -1 / (b * b), 2 * v / (b * b)),
    4: lambda a, b: (np.fmod(a, b), 1, -np.trunc(a / b)),
    5: _power,
    6: lambda a, b: (np.where(a < b, 0, a - b), d := 1.0 - (a < b), -d),
    13: lambda a: (np.floor(a),),
    14: lambda a: (np.ceil(a),),
    15: lambda a: (np.abs(a), np.where(a >= 0, 1, -1)),
    22: lambda a, b: (a < b,),
    23: lambda a, b: (a <= b,),
    24: lambda a, b: (a == b,),
    28: lambda a, b: (a >= b,),
    29: lambda a, b: (a > b,),
    30: lambda a, b: (a != b,),
    34: lambda a: (a == 0,),
    35: lambda condition, a, b: (np.where(condition, a, b), 0, condition != 0, condition == 0),
    37: lambda a: (v := np.tanh(a), d := 1 - v * v, -2 * v * d),
    38: lambda a: (v := np.tan(a), d := 1 + v * v, 2 * v * d),
    39: lambda a: (v := np.sqrt(a), d := 1 / (2 * v), -d / (2 * a)),
    40: lambda a: (v := np.sinh(a), np.cosh(a), v),
    41: lambda a: (v := np.sin(a), np.cos(a), -v),
    42: lambda a: (np.log10(a), d := 1 / (a * np.log(_TEN)), -d / a),
    43: lambda a: (np.log(a), d := 1 / a, -d * d),
    44: lambda a: (v := np.exp(a), v, v),
    45: lambda a: (v := np.cosh(a), np.sinh(a), v),
    46: lambda a: (v := np.cos(a), -np.sin(a), -v),
    47: lambda a: (np.arctanh(a), d := 1 / (1 - a * a), 2 * a * d * d),
    48: _atan2,
    49: lambda a: (np.arctan(a), d := 1 / (1 + a * a), -2 * a * d * d),
    50: lambda a: (np.arcsinh(a), d := 1 / np.sqrt(1 + a * a), -a * d * d * d),
    51: lambda a: (np.arcsin(a), d := 1 / np.sqrt(1 - a * a), a * d * d * d),
    52: lambda a: (np.arccosh(a), d := 1 / np.sqrt(a * a - 1), -a * d * d * d),
    53: lambda a: (np.arccos(a), d := -1 / np.sqrt(1 - a * a), a * d * d * d),
    55: lambda a, b: (np.trunc(a / b),),
    57: lambda a, places: (np.trunc(a * _TEN**places + np.sign(a) / 2) / _TEN**places,),
    58: lambda a, places: (np.trunc(a * _TEN**places) / _TEN**places,),
    73: lambda a, b: ((a == 0) == (b == 0),),
    76: _power,
    77: lambda a: (a * a, 2 * a, 2),
    79: _logistic,
    80: _signed_power,
}


def upward(heads: np.ndarray, tails: np.ndarray, labels: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Raises each label to its operands' largest, plus one where the mask `rises` says so.

    A negative label is not passed on.
    """
    found = labels.astype(np.int32).tolist()
    for head, tail, rise in zip(heads.tolist(), tails.tolist(), rises[heads].tolist(), strict=True):
        if found[tail] >= 0 and found[head] < found[tail] + rise:
            found[head] = found[tail] + rise
    return np.array(found, np.int32)


def downward(heads: np.ndarray, tails: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Raises each label to the largest of those above it."""
    found = labels.astype(np.int32).tolist()
    for head, tail in zip(heads[::-1].tolist(), tails[::-1].tolist(), strict=True):
        if found[tail] < found[head]:
            found[tail] = found[head]
    return np.array(found, np.int32)


def heights(heads: np.ndarray, tails: np.ndarray, size: int) -> np.ndarray:
    return upward(heads, tails, np.zeros(size), np.ones(size, bool))


def groups(keys: np.ndarray) -> list[np.ndarray]:
    """The places of equal keys, from the least key up."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts[k]` integers from `starts[k]` on, for one k after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


class Operations:
    """The `nodes` of a graph in which node k has the edges from starts[k] to starts[k + 1].

    The edges of a sum have `weights`. The compiled twin checks that every operation has its operands.
    """

    def __init__(
        self, codes: np.ndarray, starts: np.ndarray, tails: np.ndarray, weights: np.ndarray, nodes: np.ndarray
    ) -> None:
        counts = np.diff(starts)
        height = heights(np.repeat(np.arange(codes.size), counts), tails, codes.size).astype(np.int64)
        self._tails, self._weights, self._groups = tails, weights, []
        for group in groups(height[nodes] * (max(OPERATIONS) + 1) + codes[nodes]):
            alike = nodes[group]
            owners = np.repeat(np.arange(alike.size), counts[alike])
            self._groups.append((int(codes[alike[0]]), alike, ranges(starts[alike], counts[alike]), owners))

    def run(self, values: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> None:
        """Writes each node's value, the slope of each of its edges, and its second derivatives."""
        with np.errstate(all="ignore"):
            for code, nodes, edges, owners in self._groups:
                operands = values[self._tails[edges]]
                if code == SUM:
                    slopes[edges] = weights = self._weights[edges]
                    values[nodes] = np.bincount(owners, weights * operands, nodes.size)
                elif code in (AND, OR):
                    true = np.bincount(owners, operands != 0)
                    values[nodes] = true == np.bincount(owners) if code == AND else true > 0
                elif code in (MIN, MAX):
                    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
                    values[nodes] = best = (np.minimum if code == MIN else np.maximum).reduceat(
                        operands, firsts
                    )
                    tied = np.where((operands == best[owners]) | np.isnan(operands), edges, slopes.size)
                    slopes[edges] = edges == np.minimum.reduceat(tied, firsts)[owners]
                else:
                    arity = edges.size // nodes.size
                    values[nodes], *derivatives = OPERATIONS[code](*operands.reshape(-1, arity).T)
                    for k, slope in enumerate(derivatives[:arity]):
                        slopes[edges[k::arity]] = slope
                    for k, bend in enumerate(derivatives[arity:]):
                        bends[BENDS * nodes + k] = bend


class ReverseSweep:
    """adjoints[tail] += adjoints[head] * slopes[place], from the last edge to the first."""

    def __init__(self, heads: np.ndarray, tails: np.ndarray, places: np.ndarray, size: int) -> None:
        levels = groups(-heights(heads, tails, size)[heads])
        self._levels = [(heads[level], tails[level], places[level]) for level in levels]

    def run(self, slopes: np.ndarray, adjoints: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            for heads, tails, places in self._levels:
                np.add.at(adjoints, tails, adjoints[heads] * slopes[places])
