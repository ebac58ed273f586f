"""An SX function, reordered so that independent operations of one kind run in one loop.

CasADi runs its operations one by one, each waiting for the last and each behind a branch. The stages of a
control problem repeat the same operations, so in order of depth and kind they run faster, to the same bits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ... import kernels
from ...kernels.plain.tape import OPERATIONS
from ...support.arrays import Indices, Vector
from .library import ca

try:
    from ...kernels.compiled import tape as kernel  # type: ignore[attr-defined]
except ImportError:
    kernel = None

FEWEST_OPERATIONS = 2000  # CasADi runs fewer in the time that it takes to copy arguments and results.
SHORTEST_GROUPS = 4  # With fewer operations to a group on average, the branches are back.
_KINDS = {getattr(ca, f"OP_{name.upper()}"): kind for kind, name in enumerate(OPERATIONS)}


@dataclass(frozen=True, eq=False)
class Tape:
    """Its values are the arguments, then the constants, then the result of each operation."""

    constants: Vector
    kinds: Indices
    starts: Indices
    left: Indices
    right: Indices
    results: list[Indices]  # For each output, the places of its nonzeros among the values.

    def bound_to(self, inputs: list[Vector], outputs: list[Vector]) -> Callable[[], None]:
        values = np.empty(self.left.size)
        arguments = values[: sum(array.size for array in inputs)]
        values[arguments.size : self.starts[0]] = self.constants

        def evaluate() -> None:
            np.concatenate(inputs, out=arguments)
            kernel.run(self.kinds, self.starts, self.left, self.right, values)
            for places, output in zip(self.results, outputs, strict=True):
                values.take(places, out=output, mode="clip")  # The default mode works on a copy.

        return evaluate


def record(function: Any, most_operations: float) -> Tape | None:
    """None where a tape would be no faster, or has no rule for an operation. In NumPy it is never faster."""
    if not (kernel and kernels.COMPILED and function.is_a("SXFunction")):
        return None
    if not FEWEST_OPERATIONS <= function.n_instructions() <= most_operations:
        return None
    symbols = function.sx_in()
    # Without live variables the k-th value that is computed goes to register k.
    function = ca.Function("tape", symbols, function.call(symbols), {"live_variables": False})
    count = function.n_instructions()
    codes = np.fromiter(map(function.instruction_id, range(count)), int, count)
    if not set(np.unique(codes).tolist()) <= {ca.OP_INPUT, ca.OP_CONST, ca.OP_OUTPUT, *_KINDS}:
        return None
    tape = _sorted(function, codes)
    return tape if count >= SHORTEST_GROUPS * tape.kinds.size else None


def _sorted(function: Any, codes: Indices) -> Tape:
    nodes = np.flatnonzero(codes != ca.OP_OUTPUT)
    is_input, is_constant = codes[nodes] == ca.OP_INPUT, codes[nodes] == ca.OP_CONST
    computed = np.flatnonzero(~(is_input | is_constant))
    left, right = np.tile(np.arange(nodes.size, dtype=np.int32), (2, 1))
    left[computed], right[computed] = _ends(function.instruction_input, nodes[computed])
    keys = kernel.depths(left, right)[computed].astype(int) * len(OPERATIONS)
    numbers = np.zeros(max(_KINDS) + 1, int)
    numbers[list(_KINDS)] = list(_KINDS.values())
    keys += numbers[codes[nodes[computed]]]
    order = np.argsort(keys, kind="stable")
    computed, (keys, starts) = computed[order], np.unique(keys[order], return_index=True)

    offsets = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
    constants = np.array([function.instruction_constant(k) for k in nodes[is_constant].tolist()])
    first = offsets[-1] + constants.size
    place = np.empty(nodes.size, np.int32)  # Of each register among the values.
    argument, entry = _ends(function.instruction_input, nodes[is_input])
    place[is_input] = offsets[argument] + entry
    place[is_constant] = np.arange(offsets[-1], first)
    place[computed] = first + np.arange(computed.size)

    stores = np.flatnonzero(codes == ca.OP_OUTPUT)
    output, entry = _ends(function.instruction_output, stores)
    sources = place[_ends(function.instruction_input, stores)[0]].astype(np.intp)
    results = [sources[output == i][np.argsort(entry[output == i])] for i in range(function.n_out())]
    return Tape(
        constants,
        (keys % len(OPERATIONS)).astype(np.int32),
        (first + np.append(starts, computed.size)).astype(np.int32),
        np.pad(place[left[computed]], (first, 0)),
        np.pad(place[right[computed]], (first, 0)),
        results,
    )


def _ends(read: Callable[[int], list[int]], instructions: Indices) -> Any:
    """The first and the last of what `read` gives for each instruction; one operand stands for both."""
    pairs = chain.from_iterable((found[0], found[-1]) for found in map(read, instructions.tolist()))
    return np.fromiter(pairs, int, 2 * instructions.size).reshape(-1, 2).T
