"""Between CasADi's matrices and flat vectors."""

from typing import Any

import numpy as np

from ...support.arrays import Vector, as_floats
from .library import ca


class Layout:
    """The shape of x, p or g. Its vector holds the structural nonzeros, by columns."""

    def __init__(self, sparsity: Any) -> None:
        self.sparsity, self.shape, self.size = sparsity, sparsity.shape, sparsity.nnz()
        self._is_dense = sparsity.is_dense()
        self._stored = slice(None) if self._is_dense else np.array(sparsity.find(), int)

    def fits(self, value: Any) -> bool:
        """Whether `value` is a DM whose entries are this layout's vector."""
        return type(value) is ca.DM and self._is_dense and value.shape == self.shape and value.is_dense()

    def read(self, value: Any, name: str, default: float = 0.0) -> Vector:
        """As a CasADi function reads its arguments: a scalar stands for all entries, a column for all."""
        if value is None or type(value) in (int, float):
            return np.full(self.size, default if value is None else value, float)
        if type(value) is np.ndarray and value.shape == (self.size,) and self._is_dense:
            return as_floats(value, name)
        array = _array(value, name)
        if array.size <= 1:
            return np.full(self.size, array.item() if array.size else default)
        rows, cols = self.shape
        is_vector = array.size in array.shape
        if array.size == rows * cols and (is_vector or 1 in self.shape or array.shape == self.shape):
            return array.ravel(order="F")[self._stored]
        if is_vector and array.size == self.size and array.size != rows:
            return array.ravel()
        if len(array) == rows and rows * cols % array.size == 0:
            return np.resize(array.ravel(order="F"), rows * cols)[self._stored]
        if is_vector and 1 in self.shape:
            raise ValueError(f"{name} has {array.size} entries, expected {rows * cols}")
        raise ValueError(f"{name} has shape {array.shape}, expected {self.shape}")

    def matrix(self, vector: Vector) -> Any:
        return ca.DM(self.sparsity, vector.tolist())  # CasADi converts a list faster than an array.

    def flat(self, symbols: Any) -> Any:
        return (
            ca.sparsity_cast(symbols, ca.Sparsity.dense(self.size, 1)) if self.size else type(symbols)(0, 1)
        )

    def shaped(self, symbols: Any) -> Any:
        return ca.sparsity_cast(symbols, self.sparsity) if self.size else type(symbols)(*self.shape)


def _array(value: Any, name: str) -> Vector:
    if isinstance(value, np.ndarray | float | int):
        return as_floats(value, name)
    value = getattr(value, "cat", value)  # A structure from casadi.tools.
    if isinstance(value, ca.DM):
        if value.is_dense():
            return np.array(value.nonzeros()).reshape(value.shape, order="F")  # Faster than `full`.
        return value.full()
    if isinstance(value, ca.SX | ca.MX):
        try:
            return ca.evalf(value).full()
        except RuntimeError:
            raise TypeError(f"{name} must be numbers, not symbols") from None
    if isinstance(value, list | tuple) and not set(map(type, value)).isdisjoint((ca.DM, np.ndarray)):
        value = [np.squeeze(_array(entry, name)) for entry in value]
    return as_floats(value.toarray() if hasattr(value, "toarray") else value, name)
