"""A Python function of one vector, as a node of CasADi's graphs."""

from typing import Any

import numpy as np

from ...support.arrays import Vector
from .library import ca

# A Callback dies with its Python object, even while a graph still calls it. So each node waits here, under
# a weak reference to a Function that every such graph holds.
_in_graphs: dict[Any, "Node"] = {}


class Node(ca.Callback):
    """Every entry of its value may depend on every entry of its argument.

    CasADi would store that as a dense pattern. So the node declares that it depends only on a second, scalar
    argument, which it does not read: the sum of the first.
    """

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__()
        self.sizes = inputs, outputs
        # `cse` takes Callbacks of one name for the same, and products must never go by way of the pattern.
        self.construct(f"{name}_{id(self)}", {"jac_penalty": -1})

    def evaluate(self, argument: Vector) -> Vector:
        raise NotImplementedError

    def at(self, argument: Any) -> Any:
        return self(argument, ca.sum1(argument))

    def anchored_at(self, argument: Any) -> Any:
        """As `at`, and the node lives for as long as any graph holds the answer."""
        release_unused()
        symbol = ca.MX.sym("argument", self.sizes[0])
        anchor = ca.Function("anchor", [symbol], [ca.densify(ca.sum1(symbol))], {"never_inline": True})
        _in_graphs[ca.WeakRef(anchor)] = self
        return self(argument, anchor(argument))

    def get_n_in(self) -> int:
        return 2

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(1 if i else self.sizes[0], 1)

    def get_sparsity_out(self, i: int) -> Any:
        return ca.Sparsity.dense(self.sizes[1], 1)

    def has_jac_sparsity(self, output: int, argument: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, argument: int, symmetric: bool) -> Any:
        inputs, outputs = self.sizes
        return ca.Sparsity.dense(outputs, 1) if argument else ca.Sparsity(outputs, inputs)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        """CasADi passes None for an argument of zeros, and for a result that it has no use for."""
        value = self.evaluate(np.frombuffer(arguments[0]).copy() if arguments[0] else np.zeros(self.sizes[0]))
        if results[0]:
            np.frombuffer(results[0])[:] = value
        return 0


def release_unused() -> None:
    for reference in list(_in_graphs):
        if not reference.alive():
            _in_graphs.pop(reference, None)
