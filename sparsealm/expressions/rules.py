"""The slopes of the operations as nodes, found by calling their rules with symbols."""

from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..kernels.compiled.differentiation import Rules
from ..kernels.compiled.nodes import Nodes
from ..kernels.plain.operations import CODES, OPERATIONS

_CODE_OF = {operation.value: code for code, operation in OPERATIONS.items()}
_INPUTS = 3  # Two operands and the value.


class _Symbol(NDArrayOperatorsMixin):
    def __init__(self, nodes: Any, node: int) -> None:
        self.nodes, self.node = nodes, node

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **_: Any) -> "_Symbol":
        a, b = _node(self.nodes, operands[0]), _node(self.nodes, operands[-1])
        return _Symbol(self.nodes, self.nodes.operation(_CODE_OF[ufunc], a, b))


def _node(nodes: Any, term: Any) -> int:
    return term.node if isinstance(term, _Symbol) else nodes.number(term)


@cache
def rules() -> Any:
    nodes = Nodes(_INPUTS)
    *operands, value = (_Symbol(nodes, k) for k in range(_INPUTS))
    slopes = np.full((CODES, 2), nodes.zero, np.int32)
    for code, operation in OPERATIONS.items():
        for side, rule in enumerate(operation.slopes):
            if rule:
                slopes[code, side] = _node(nodes, rule(*operands[: len(operation.slopes)], value))
    return Rules(nodes, slopes.ravel())
