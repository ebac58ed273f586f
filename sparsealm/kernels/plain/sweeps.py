"""Sweeps over an expression graph, whose nodes have the codes of `operations`.

An edge leads from an operation, its head, to an operand, its tail. Operands come before their operations,
and edges are sorted by head. Codes have 8 bits and indices 32, and what is kept must not be changed.
"""

import numpy as np

from .operations import AND, BENDS, CODES, IF_ELSE, MAX, MIN, OPERATIONS, OR, SUM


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
        for group in groups(height[nodes] * CODES + codes[nodes]):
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
                elif code == IF_ELSE:
                    condition, a, b = operands.reshape(nodes.size, -1).T
                    values[nodes], firsts = np.where(condition, a, b), edges.reshape(nodes.size, -1)[:, 0]
                    slopes[firsts + 1], slopes[firsts + 2] = condition != 0, condition == 0
                else:
                    value, slope_rules, bend_rules = OPERATIONS[code]
                    arguments = list(operands.reshape(nodes.size, -1).T)
                    values[nodes] = f = value(*arguments)
                    found = [rule(*arguments, f) if rule else 0 for rule in slope_rules]
                    for k, slope in enumerate(found):
                        slopes[edges[k :: len(found)]] = slope
                    for k, rule in enumerate(bend_rules):
                        if rule:
                            bends[len(BENDS) * nodes + k] = rule(*arguments, f, *found)


class ReverseSweep:
    """adjoints[tail] += adjoints[head] * slopes[place], from the last edge to the first."""

    def __init__(self, heads: np.ndarray, tails: np.ndarray, places: np.ndarray, size: int) -> None:
        levels = groups(-heights(heads, tails, size)[heads])
        self._levels = [(heads[level], tails[level], places[level]) for level in levels]

    def run(self, slopes: np.ndarray, adjoints: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            for heads, tails, places in self._levels:
                np.add.at(adjoints, tails, adjoints[heads] * slopes[places])
