"""Factors of [[H + diag(primal), A'], [A, -diag(dual)]] for the active constraints A.

Unlike the solver's KKT layer this adds no shift of its own: here the shifts are the tolerances under test.
"""

from typing import Any

import numpy as np

from ..linalg import backends
from ..linalg.sparse import Pattern
from ..model.assembly import Assembler
from ..support.arrays import Mask, Vector
from ..support.deferred import sp
from .local import LocalModel


class Saddle:
    def __init__(self, local: LocalModel, active: Mask) -> None:
        self.normals = local.normals[active]
        self.m, self.n = self.normals.shape
        self._assemble = Assembler("the KKT matrix", (self.n + self.m,) * 2)
        self._entries = self.normals.tocoo()
        self._backend: backends.Backend | None = None
        self._analysed: Pattern | None = None
        # Start from the whole pattern, so that one analysis is likely to serve every matrix.
        everything = abs(local.hessian) + abs(local.objective_hessian)
        self._assemble(self._lower(everything, np.ones(self.n), np.ones(self.m), np.ones(self.m, bool)))

    def factorize(self, hessian: Any, primal: Vector, dual: Vector, rows: Mask | None = None) -> int | None:
        """Returns the number of negative eigenvalues of H + diag(primal) + A' diag(1/dual) A.

        Only `rows` of A take part. None means that the factorization broke down.
        """
        rows = np.ones(self.m, bool) if rows is None else rows
        lower = self._assemble(self._lower(hessian, primal, dual, rows))
        if self._backend is None or lower.pattern is not self._analysed:
            self.close()
            self._backend = backends.load(backends.choose(lower.pattern))(lower.pattern)
            self._analysed = lower.pattern
        negative = self._backend.factorize(lower.values)
        return None if negative is None or negative < self.m else negative - self.m

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        assert self._backend is not None
        solution = self._backend.solve(np.concatenate([top, bottom]))
        return solution[: self.n], solution[self.n :]

    def close(self) -> None:
        backend, self._backend = self._backend, None
        if backend:
            backend.close()

    def _lower(self, hessian: Any, primal: Vector, dual: Vector, rows: Mask) -> Any:
        h, a, diagonal = hessian.tocoo(), self._entries, np.arange(self.n + self.m)
        values = np.concatenate([h.data, a.data * rows[a.row], primal, -dual])
        places = np.concatenate([h.row, a.row + self.n, diagonal]), np.concatenate([h.col, a.col, diagonal])
        return sp.coo_array((values, places), self._assemble.shape)
