"""Rows of a graph as sparse linear maps of small nonlinear elements.

    rows(x) = offset + L x + T terms(x, s),    s = inner rows(x)

A wide sum inside a nonlinear term, as in (a.x - b)^2 or log(sum exp), becomes a row s of an inner layer.
The elements stay small, and the dense blocks of the Hessian come from sparse products, not from symbols.
So does a call of an external function inside a term; where the call is a term itself, its arguments do.
"""

import numpy as np
import scipy.sparse as sp

from ....support.arrays import Indices, Vector
from ....support.caching import cached_property
from .elements import Elements
from .external import WithCalls
from .graph import Graph
from .memory import require_product
from .operators import CALL, CONSTANT, IF, VARIABLE

INNER_LAYERS = 3


class Layer:
    """The rows `roots` + `linear` x. Every derivative has the same pattern at every point."""

    def __init__(self, graph: Graph, roots: Indices, linear: sp.coo_array, depth: int = INNER_LAYERS) -> None:
        m, n = linear.shape
        sums = graph.expand(roots)
        kind, value = graph.operators[sums.col], graph.values[sums.col]
        constant, variable = kind == CONSTANT, kind == VARIABLE
        term = ~(constant | variable)
        terms, term_of = np.unique((sums.col + graph.size * (kind == CALL))[term], return_inverse=True)
        self.offset = np.bincount(sums.row[constant], (sums.data * value)[constant], m)
        self.linear = sp.csr_array(linear) + sp.csr_array(
            (sums.data[variable], (sums.row[variable], value[variable].astype(int))), shape=(m, n)
        )
        self.weights = sp.csr_array((sums.data[term], (sums.row[term], term_of)), shape=(m, terms.size))
        self.weights_by_term = self.weights.T.tocsr()

        stops = np.zeros(graph.size, bool)
        if depth > 0:  # A sum in a branch stays there, since it may be NaN where the branch is not taken.
            stops = graph.wide & ~graph.below(np.flatnonzero(graph.operators == IF), stops)
        stops |= graph.operators == CALL
        terms, called = terms[terms < graph.size], terms[terms >= graph.size] - graph.size
        used = graph.below(terms, stops)
        cuts = np.flatnonzero(used & stops)
        sources = np.where(graph.operators == VARIABLE, graph.values, -1).astype(int)
        sources[cuts] = n + np.arange(cuts.size)
        self.elements: Elements | WithCalls = Elements(graph, terms, used, sources)
        if called.size:
            calls = [graph.calls[int(index)] for index in graph.values[called]]
            arguments = np.array([node for call in calls for node in call.reals], int)
            others = np.unique(arguments[(sources[arguments] < 0) & (graph.operators[arguments] != CONSTANT)])
            cuts = np.concatenate([cuts, others])
            sources[cuts] = n + np.arange(cuts.size)
            self.elements = WithCalls(
                self.elements, terms.size, calls, sources[arguments], graph.values[arguments]
            )
        self.inner = Layer(graph, cuts, sp.coo_array((cuts.size, n)), depth - 1) if cuts.size else None

        self.partials = self._map_partials(n + cuts.size)
        self.curvature = self._map_curvature(n + cuts.size)
        self.jacobian_pattern, self.hessian_pattern = self.partials.pattern, self.curvature.pattern
        if self.inner:
            chain = _chain(self.inner.jacobian_pattern.ones())
            partials, curvature = self.partials.pattern.ones(), self.curvature.pattern.ones()
            require_product("Jacobian", partials, chain)
            require_product("Hessian", chain.T.tocsr(), curvature + curvature.T, chain)
            self.jacobian_pattern = _Pattern.of(partials @ chain)
            self.hessian_pattern = _Pattern.of(
                _congruence(curvature, chain) + self.inner.hessian_pattern.ones()
            )

    def _map_partials(self, width: int) -> "_MatrixMap":
        """From the elements' first derivatives, followed by a one, to those of the rows in (x, s)."""
        term, column = self.elements.jacobian_places
        uses, linear = self.weights_by_term[term].tocoo(), self.linear.tocoo()
        return _MatrixMap(
            np.r_[uses.col, linear.row],
            np.r_[column[uses.row], linear.col],
            np.r_[uses.row, np.full(linear.nnz, term.size)],
            np.r_[uses.data, linear.data],
            (linear.shape[0], width),
            term.size + 1,
        )

    def _map_curvature(self, width: int) -> "_MatrixMap":
        """From the elements' second derivatives to a lower triangle in (x, s)."""
        columns, rows = np.sort(self.elements.hessian_places, axis=0)
        return _MatrixMap(rows, columns, np.arange(rows.size), np.ones(rows.size), (width, width), rows.size)


class LayerAt:
    """A layer at one point. Nothing is computed twice."""

    def __init__(self, layer: Layer, x: Vector) -> None:
        self.layer, self.x = layer, x
        self._inner = LayerAt(layer.inner, x) if layer.inner else None
        self._w = np.concatenate([x, self._inner.values]) if self._inner else x

    @cached_property
    def values(self) -> Vector:
        layer = self.layer
        return layer.weights @ layer.elements.values(self._w) + layer.linear @ self.x + layer.offset

    @cached_property
    def jacobian(self) -> sp.csr_array:
        return (
            self.layer.jacobian_pattern.fill(self._partials @ self._chain) if self._inner else self._partials
        )

    def hessian(self, multipliers: Vector) -> sp.csr_array:
        """The lower triangle of the Hessian of multipliers . rows."""
        layer = self.layer
        own = layer.curvature(layer.elements.hessian(self._w, layer.weights_by_term @ multipliers))
        if not self._inner:
            return own
        inner = self._inner.hessian((self._partials.T @ multipliers)[self.x.size :])
        return layer.hessian_pattern.fill(_congruence(own, self._chain) + inner)

    @cached_property
    def _partials(self) -> sp.csr_array:
        return self.layer.partials(np.append(self.layer.elements.jacobian(self._w), 1.0))

    @cached_property
    def _chain(self) -> sp.csr_array:
        assert self._inner
        return _chain(self._inner.jacobian)


def _chain(inner_jacobian: sp.csr_array) -> sp.csr_array:
    """The derivative of (x, s) in x."""
    return sp.vstack([sp.eye_array(inner_jacobian.shape[1], format="csr"), inner_jacobian], format="csr")


def _congruence(lower: sp.csr_array, chain: sp.csr_array) -> sp.csr_array:
    """chain' H chain, where H and the result are given by their lower triangles."""
    whole = lower + sp.tril(lower, -1, format="csr").T
    return sp.tril(chain.T.tocsr() @ (whole @ chain), format="csr")


class _Pattern:
    """Lasting places for entries: SciPy's products drop those that happen to be zero."""

    def __init__(self, keys: Indices, shape: tuple[int, int]) -> None:
        self._keys, self._shape = keys, shape
        rows, columns = np.divmod(keys, shape[1])
        pointers = np.searchsorted(rows, np.arange(shape[0] + 1))
        index = np.int32 if max(keys.size, *shape) < 2**31 else np.int64
        self._indices, self._pointers = columns.astype(index), pointers.astype(index)

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "_Pattern":
        entries = matrix.tocoo()
        return cls(np.sort(_keys(entries.row, entries.col, matrix.shape)), matrix.shape)

    def matrix(self, values: Vector) -> sp.csr_array:
        return sp.csr_array((values, self._indices.copy(), self._pointers.copy()), shape=self._shape)

    def ones(self) -> sp.csr_array:
        return self.matrix(np.ones(self._keys.size))

    def fill(self, matrix: sp.csr_array) -> sp.csr_array:
        entries, values = matrix.tocoo(), np.zeros(self._keys.size)
        values[np.searchsorted(self._keys, _keys(entries.row, entries.col, self._shape))] = entries.data
        return self.matrix(values)


class _MatrixMap:
    """v -> the matrix with the sum of weights[k] * v[sources[k]] at (rows[k], columns[k])."""

    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        sources: Indices,
        weights: Vector,
        shape: tuple[int, int],
        size: int,
    ) -> None:
        keys, places = np.unique(_keys(rows, columns, shape), return_inverse=True)
        self.pattern = _Pattern(keys, shape)
        self._map = sp.csr_array((weights, (places, sources)), shape=(keys.size, size))

    def __call__(self, vector: Vector) -> sp.csr_array:
        return self.pattern.matrix(self._map @ vector)


def _keys(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Indices:
    return rows.astype(np.int64) * shape[1] + columns
