"""The functions of an .nl model, in the form that `Problem` takes."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ....support.arrays import Vector, as_vector
from .graph import Graph
from .layers import Layer, LayerAt
from .parser import NlFile


class Callbacks:
    """Evaluates the objective and the constraints together, and remembers the last point."""

    def __init__(self, file: NlFile) -> None:
        with np.errstate(all="ignore"):  # An infinite constant is reported when the model is evaluated.
            self._rows = Layer(Graph(file.graph, file.roots), file.roots, file.linear)
        self._sign, self._n, self._m = -1.0 if file.maximize else 1.0, file.n, file.m
        self._last: LayerAt | None = None

    def objective(self, x: ArrayLike) -> float:
        return self._sign * float(self._at(x).values[0])

    def gradient(self, x: ArrayLike) -> Vector:
        rows, gradient = self._at(x).jacobian, np.zeros(self._n)
        end = rows.indptr[1]
        gradient[rows.indices[:end]] = self._sign * rows.data[:end]
        return gradient

    def constraints(self, x: ArrayLike) -> Vector:
        return self._at(x).values[1:].copy()

    def jacobian(self, x: ArrayLike) -> sp.csr_array:
        rows = self._at(x).jacobian
        start = rows.indptr[1]
        parts = rows.data[start:], rows.indices[start:], rows.indptr[1:] - start
        return sp.csr_array(parts, shape=(self._m, self._n), copy=True)

    def hessian(self, x: ArrayLike, y: ArrayLike) -> sp.csr_array:
        return self._at(x).hessian(np.append(self._sign, as_vector(y, "y", self._m)))

    def _at(self, x: ArrayLike) -> LayerAt:
        point, last = as_vector(x, "x", self._n), self._last  # Read once: another thread may replace it.
        if last is None or not np.array_equal(last.x, point):
            last = self._last = LayerAt(self._rows, point)
        return last
