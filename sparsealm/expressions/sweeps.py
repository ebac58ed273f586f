"""A graph's values and derivatives by sweeps over it, which need little preparation and no compiler."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.plain import operations as op
from ..support.arrays import Indices, Mask, Vector, as_vector
from ..support.caching import cached_property
from .derivatives import BENDS_PER_NODE, Derivatives
from .graph import Graph, among_codes
from .kernels import Operations, upward

# (operands, order) -> the values of some calls, their slopes, or the rows of their lower triangles of bends.
Batch = Callable[[Vector, int], Vector]
Binder = Callable[[list[Any], Mask], Batch]  # Takes those calls, and which of their operands vary.

_IS_SELECTION = among_codes(
    (op.IF_ELSE, op.IF_ELSE_ZERO, op.MIN, op.MAX, op.LESS)
)  # May leave an operand out.


class Sweeps:
    """Evaluates the objective, times `sign`, and the constraints together, and remembers the last point."""

    def __init__(self, graph: Graph, sign: float = 1.0, bind: Binder | None = None) -> None:
        self.graph, self.sign, self.derivatives = graph, sign, Derivatives(graph)
        selects = _IS_SELECTION.take(graph.codes)
        self.branches = _Branches(self.derivatives, selects, graph.m) if selects.any() else None
        is_operation = graph.codes > op.CALL
        self.calls: _Calls | None = None
        stages = [is_operation]
        if graph.calls:
            assert bind
            self.calls = _Calls(graph, self.derivatives.varies, bind)
            stages = [is_operation & (self.calls.depths == k) for k in range(self.calls.depths.max() + 1)]
        parts = graph.codes, graph.starts, graph.tails, graph.weights
        self.stages = [Operations(*parts, np.flatnonzero(stage)) for stage in stages]
        self._last: _Point | None = None

    def objective(self, x: ArrayLike) -> float:
        return self.sign * float(self._at(x).values[-1 - self.graph.m])

    def gradient(self, x: ArrayLike) -> Vector:
        return self.sign * self.derivatives.gradient(self._at(x).slopes)

    def constraints(self, x: ArrayLike) -> Vector:
        values = self._at(x).values
        return values[values.size - self.graph.m :].copy()

    def jacobian_entries(self, x: ArrayLike) -> Vector:
        return self.derivatives.jacobian(self._at(x).trees)

    def hessian_entries(self, x: ArrayLike, y: ArrayLike) -> Vector:
        point, multipliers = self._at(x), np.concatenate([[self.sign], as_vector(y, "y", self.graph.m)])
        return self.derivatives.hessian(point.slopes, point.bends, point.trees, multipliers)

    def _at(self, x: ArrayLike) -> "_Point":
        n, last = self.graph.n, self._last  # Read once: another thread may replace it.
        point = as_vector(x, "x", n)
        if last is None or last.x != point.tobytes():
            last = self._last = None  # The new point can then have its memory.
            last = self._last = _Point(self, point)
        return last


class _Point:
    """The graph at one point. Nothing is computed twice."""

    def __init__(self, functions: Sweeps, x: Vector) -> None:
        graph, self.x = functions.graph, x.tobytes()
        self._derivatives, self._calls, self._branches = (
            functions.derivatives,
            functions.calls,
            functions.branches,
        )
        self.values = np.concatenate([x, graph.numbers[graph.n :]])
        self._slopes, self._bends = np.empty(graph.tails.size), np.empty(BENDS_PER_NODE * self.values.size)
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

    def __init__(self, graph: Graph, varies: Mask, bind: Binder) -> None:
        (heads, tails, _), is_call = graph.edges(), graph.codes == op.CALL
        self.depths = upward(heads, tails, is_call, is_call)

        def batch(chosen: Mask) -> tuple[Batch, Indices, Indices, Indices]:
            nodes, edges = np.flatnonzero(chosen), np.flatnonzero(chosen[heads])
            calls = list(compress(graph.calls, chosen[is_call]))
            return bind(calls, varies[tails[edges]]), nodes, edges, tails[edges]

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
