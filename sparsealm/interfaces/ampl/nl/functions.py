"""The functions of an .nl model, in the form that `Problem` takes."""

from copy import copy
from functools import partial
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from ....expressions.derivatives import Rows
from ....expressions.graph import Graph
from ....expressions.sweeps import Batch, Sweeps
from ....linalg.sparse import Pattern, Sparse, Symmetric
from ....problem import Problem
from ....support.arrays import Mask, Vector
from ....support.deferred import sp

Stated = TypeVar("Stated", bound=Problem)


class GraphFunctions(Sweeps):
    def __init__(self, graph: Graph, sign: float) -> None:
        super().__init__(graph, sign, partial(_bound, set()))

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphFunctions, (self.graph, self.sign)

    def jacobian(self, x: ArrayLike) -> Any:
        return self._matrix(self.derivatives.jacobian_rows, self.jacobian_entries(x))

    def hessian(self, x: ArrayLike, y: ArrayLike) -> Any:
        return self._matrix(self.derivatives.hessian_rows, self.hessian_entries(x, y))

    def _matrix(self, rows: Rows, entries: Vector) -> Any:
        shape = rows.indptr.size - 1, self.graph.n
        return sp.csr_array((entries, rows.cols.copy(), rows.indptr.copy()), shape=shape)


def _bound(warned: set[str], described: list[Any], varies: Mask) -> Batch:
    from . import calls

    return calls.Batch(described, varies, warned)


def without_scipy(problem: Stated) -> Stated:
    """For one solve: a copy in which the file's own derivatives come as the solver's own matrices."""
    functions, changed = getattr(problem.hessian or problem.jacobian, "__self__", None), copy(problem)
    if isinstance(functions, GraphFunctions):
        jacobian, hessian = (
            Pattern.compressed(rows.indptr, rows.cols.copy(), (rows.indptr.size - 1, problem.n))
            for rows in (functions.derivatives.jacobian_rows, functions.derivatives.hessian_rows)
        )
        if problem.jacobian == functions.jacobian:
            changed.jacobian = lambda x: Sparse(jacobian, functions.jacobian_entries(x))
        if problem.hessian == functions.hessian:
            changed.hessian = lambda x, y: Symmetric(hessian, functions.hessian_entries(x, y))
    return changed
