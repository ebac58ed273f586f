"""Between flat vectors and CasADi's `DM`, without a visit to each entry.

CasADi converts entry by entry, after trying its constructors in turn, which takes as long as a small warm
solve. But it lends a `Callback` the memory of its arguments and results.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...support.arrays import Vector
from .evaluation import reraise
from .layout import Layout
from .library import ca


class Transfer(ca.Callback):
    """Reads matrices of the layouts `taken`, and makes matrices of the layouts `made`."""

    def __init__(self, taken: Sequence[Layout], made: Sequence[Layout]) -> None:
        super().__init__()
        self._taken, self._made, self._lock = taken, made, threading.Lock()
        self._vectors: Sequence[Vector] = ()
        self.construct("transfer", {})

    def exchange(self, matrices: list[Any], vectors: Sequence[Vector]) -> tuple[Sequence[Vector], list[Any]]:
        """The vectors of `matrices`, and the matrices of `vectors`."""
        with self._lock:
            self._vectors = vectors
            try:
                made = self.call(matrices)
            except RuntimeError as error:
                reraise(error)
            return self._vectors, made

    def get_n_in(self) -> int:
        return len(self._taken)

    def get_n_out(self) -> int:
        return len(self._made)

    def get_sparsity_in(self, i: int) -> Any:
        return self._taken[i].sparsity

    def get_sparsity_out(self, i: int) -> Any:
        return self._made[i].sparsity

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        for memory, vector in zip(results, self._vectors, strict=True):
            if memory:
                memory[:] = vector.tobytes()
        self._vectors = [np.frombuffer(memory or b"").copy() for memory in arguments]
        return 0
