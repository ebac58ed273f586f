"""Evaluates problems that version 0.1 pickled. Nothing makes these objects any more.

They hold the rows as sparse linear maps of CasADi's functions, in layers:

    rows(x) = offset + linear x + weights elements(x, s),    s = inner rows(x)
"""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ....support.arrays import Vector, as_vector
from ....support.caching import cached_property
from .calls import Batch


class _Batch(Batch):
    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Batch, (self._calls, self._varies)


class Layer(SimpleNamespace):
    pass


class Callbacks(SimpleNamespace):
    def objective(self, x: ArrayLike) -> float:
        return self._sign * float(self._at(x).values[0])

    def gradient(self, x: ArrayLike) -> Vector:
        return self._sign * self._at(x).jacobian[:1].toarray()[0]

    def constraints(self, x: ArrayLike) -> Vector:
        return self._at(x).values[1:]

    def jacobian(self, x: ArrayLike) -> sp.csr_array:
        return self._at(x).jacobian[1:]

    def hessian(self, x: ArrayLike, y: ArrayLike) -> sp.csr_array:
        return self._at(x).hessian(np.append(self._sign, as_vector(y, "y", self._m)))

    def _at(self, x: ArrayLike) -> "LayerAt":
        return LayerAt(self._rows, as_vector(x, "x", self._n))


class Elements(SimpleNamespace):
    def values(self, w: Vector) -> Vector:
        return self._values(w[self._arguments]).full().ravel()

    def jacobian(self, w: Vector) -> Vector:
        return self._jacobian(w[self._arguments]).full().ravel()

    def hessian(self, w: Vector, weights: Vector) -> Vector:
        return self._hessian(w[self._arguments], weights).full().ravel()


class WithCalls(SimpleNamespace):
    def values(self, w: Vector) -> Vector:
        return np.concatenate([self._elements.values(w), self._evaluate(w, 0)])

    def jacobian(self, w: Vector) -> Vector:
        return np.concatenate([self._elements.jacobian(w), self._evaluate(w, 1)[self._varies]])

    def hessian(self, w: Vector, weights: Vector) -> Vector:
        own = self._evaluate(w, 2)[self._bends] * self._copies * weights[self._owners]
        return np.concatenate([self._elements.hessian(w, weights[: self._first]), own])

    def _evaluate(self, w: Vector, order: int) -> Vector:
        """A call without a value matters only under an `if` that avoids it, whose slope it must not spoil."""
        reals = np.where(self._varies, w[self._sources], self._constants)
        found = self._batch(reals, order)
        undefined = np.repeat(np.isnan(self._batch(reals, 0)), self._batch._sizes[order]) if order else False
        return np.where(undefined, 0.0, found)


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


class _Pattern(SimpleNamespace):
    def matrix(self, values: Vector) -> sp.csr_array:
        return sp.csr_array((values, self._indices.copy(), self._pointers.copy()), shape=self._shape)

    def fill(self, matrix: sp.csr_array) -> sp.csr_array:
        entries, values = matrix.tocoo(), np.zeros(self._keys.size)
        keys = entries.row.astype(np.int64) * self._shape[1] + entries.col
        values[np.searchsorted(self._keys, keys)] = entries.data
        return self.matrix(values)


class _MatrixMap(SimpleNamespace):
    def __call__(self, vector: Vector) -> sp.csr_array:
        return self.pattern.matrix(self._map @ vector)
