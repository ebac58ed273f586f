"""The functions of an .nl model, in the form that `Problem` takes."""

from copy import copy
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ....linalg.sparse import Pattern, Sparse, Symmetric
from ....problem import Problem
from ....support.arrays import Indices, Mask, Vector, as_vector
from ....support.caching import cached_property
from ....support.deferred import sp
from . import operators as op
from .derivatives import BENDS, Derivatives, Rows
from .graph import Graph
from .kernels import Operations, upward

Stated = TypeVar("Stated", bound=Problem)


class GraphFunctions:
    """Evaluates the objective, times `sign`, and the constraints together, and remembers the last point."""

    def __init__(self, graph: Graph, sign: float) -> None:
        self.graph, self.sign, self.derivatives = graph, sign, Derivatives(graph)
        selects = op.IS_SELECTION.take(graph.codes)
        self.branches = _Branches(self.derivatives, selects, graph.m) if selects.any() else None
        is_operation = graph.codes < op.VARIABLE
        self.calls: _Calls | None = None
        stages = [is_operation]
        if graph.calls:
            self.calls = _Calls(graph, self.derivatives.varies)
            stages = [is_operation & (self.calls.depths == k) for k in range(self.calls.depths.max() + 1)]
        parts = graph.codes, graph.starts, graph.tails, graph.weights
        self.stages = [Operations(*parts, np.flatnonzero(stage)) for stage in stages]
        self._last: _Point | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphFunctions, (self.graph, self.sign)

    def objective(self, x: ArrayLike) -> float:
        return self.sign * float(self._at(x).values[-1 - self.graph.m])

    def gradient(self, x: ArrayLike) -> Vector:
        return self.sign * self.derivatives.gradient(self._at(x).slopes)

    def constraints(self, x: ArrayLike) -> Vector:
        values = self._at(x).values
        return values[values.size - self.graph.m :].copy()

    def jacobian(self, x: ArrayLike) -> Any:
        return self._matrix(self.derivatives.jacobian_rows, self.jacobian_entries(x))

    def hessian(self, x: ArrayLike, y: ArrayLike) -> Any:
        return self._matrix(self.derivatives.hessian_rows, self.hessian_entries(x, y))

    def jacobian_entries(self, x: ArrayLike) -> Vector:
        return self.derivatives.jacobian(self._at(x).trees)

    def hessian_entries(self, x: ArrayLike, y: ArrayLike) -> Vector:
        point, multipliers = self._at(x), np.concatenate([[self.sign], as_vector(y, "y", self.graph.m)])
        return self.derivatives.hessian(point.slopes, point.bends, point.trees, multipliers)

    def _matrix(self, rows: Rows, entries: Vector) -> Any:
        shape = rows.indptr.size - 1, self.graph.n
        return sp.csr_array((entries, rows.cols.copy(), rows.indptr.copy()), shape=shape)

    def _at(self, x: ArrayLike) -> "_Point":
        n, last = self.graph.n, self._last  # Read once: another thread may replace it.
        point = as_vector(x, "x", n)
        if last is None or last.x != point.tobytes():
            last = self._last = None  # The new point can then have its memory.
            last = self._last = _Point(self, point)
        return last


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


class _Point:
    """The graph at one point. Nothing is computed twice."""

    def __init__(self, functions: GraphFunctions, x: Vector) -> None:
        graph, self.x = functions.graph, x.tobytes()
        self._derivatives, self._calls, self._branches = (
            functions.derivatives,
            functions.calls,
            functions.branches,
        )
        self.values = np.concatenate([x, graph.numbers[graph.n :]])
        self._slopes, self._bends = np.empty(graph.tails.size), np.empty(BENDS * self.values.size)
        for depth, stage in enumerate(functions.stages):
            if self._calls and depth:
                self._calls.write_values(depth, self.values)
            stage.run(self.values, self._slopes, self._bends)

    @cached_property
    def slopes(self) -> Vector:
        slopes = self._calls.with_slopes(self.values, self._slopes) if self._calls else self._slopes
        if self._branches:
            edges = self._branches.edges
            slopes[edges.places[~self._is_taken.take(edges.heads)]] = 0
        return slopes

    @cached_property
    def bends(self) -> Vector:
        nodes, _, _, places = self._derivatives.bends
        every = np.append(self._bends, self._calls.bends(self.values)) if self._calls else self._bends
        bends = every.take(places)
        return np.where(self._is_taken.take(nodes), bends, 0) if self._branches else bends

    @cached_property
    def trees(self) -> Vector:
        return self._derivatives.trees(self.slopes)

    @cached_property
    def _is_taken(self) -> Mask:
        assert self._branches
        return self._branches.taken(self._slopes)


class _Branches:
    """What lies in a branch that is not taken may be undefined, so its derivatives have to be set to zero."""

    def __init__(self, derivatives: Derivatives, selects: Mask, m: int) -> None:
        self._always = derivatives.edges.from_nodes(~selects).below(slice(-1 - m, None), selects.size)
        self.edges = derivatives.edges.from_nodes(selects | ~self._always)
        self._is_choice = selects.take(self.edges.heads)

    def taken(self, slopes: Vector) -> Mask:
        edges = self.edges.where(~self._is_choice | (slopes.take(self.edges.places) != 0))
        return edges.below(self._always, self._always.size)


class _Calls:
    """The calls of external functions. A node's depth is the most calls on a path down from it."""

    def __init__(self, graph: Graph, varies: Mask) -> None:
        from .calls import Batch

        (heads, tails, _), is_call = graph.edges(), graph.codes == op.CALL
        self.depths = upward(heads, tails, is_call, is_call)
        warned: set[str] = set()

        def batch(chosen: Mask) -> tuple[Batch, Indices, Indices, Indices]:
            nodes, edges = np.flatnonzero(chosen), np.flatnonzero(chosen[heads])
            calls = list(compress(graph.calls, chosen[is_call]))
            return Batch(calls, varies[tails[edges]], warned), nodes, edges, tails[edges]

        self._all, _, self._edges, self._arguments = batch(is_call)
        self._by_depth = [batch(is_call & (self.depths == k + 1)) for k in range(self.depths.max())]

    def write_values(self, depth: int, values: Vector) -> None:
        batch, nodes, _, arguments = self._by_depth[depth - 1]
        values[nodes] = batch(values[arguments], 0)

    def with_slopes(self, values: Vector, slopes: Vector) -> Vector:
        slopes = slopes.copy()
        slopes[self._edges] = self._all(values[self._arguments], 1)
        return slopes

    def bends(self, values: Vector) -> Vector:
        return self._all(values[self._arguments], 2)
