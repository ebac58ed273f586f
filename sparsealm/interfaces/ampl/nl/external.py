"""Calls of external functions, as terms beside the elements."""

import ctypes
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....support.arrays import Indices, Vector
from . import libraries
from .elements import Elements
from .graph import Call

# funcadd.h's `arglist`.
_POINTERS = "at", "ra", "sa", "derivs", "hes", "dig", "funcinfo", "AE", "f", "tva", "Errmsg", "TMI", "Private"
_ARGLIST = np.dtype(
    [("n", np.intc), ("nr", np.intc), *((name, np.uintp) for name in _POINTERS), ("in_and_out", np.intc, 4)],
    align=True,
)


class WithCalls:
    """Like `Elements`, whose terms are followed by these calls.

    Of the calls' real arguments, one after another, each is w[source], or its constant if the source is -1.
    """

    def __init__(
        self, elements: Elements, first: int, calls: Sequence[Call], sources: Indices, constants: Vector
    ) -> None:
        self._elements, self._first, self._sources, self._constants = elements, first, sources, constants
        self._varies = varies = sources >= 0
        self._batch = _Batch(calls, varies)
        counts = np.array([len(call.reals) for call in calls])
        owners = np.repeat(np.arange(counts.size), counts)
        # A function packs its Hessian as the rows of a lower triangle.
        lengths = np.arange(owners.size) - (np.cumsum(counts) - counts)[owners] + 1
        rows = np.repeat(np.arange(owners.size), lengths)
        columns = rows + np.arange(rows.size) - (np.cumsum(lengths) - 1)[rows]
        self._bends = bends = varies[rows] & varies[columns]
        rows, columns = rows[bends], columns[bends]
        self._owners = first + owners[rows]
        self._copies = 1 + ((rows != columns) & (sources[rows] == sources[columns]))  # As in f(x, x).
        self.jacobian_places = np.hstack(
            [elements.jacobian_places, [first + owners[varies], sources[varies]]]
        )
        self.hessian_places = np.hstack([elements.hessian_places, [sources[rows], sources[columns]]])

    def values(self, w: Vector) -> Vector:
        return np.concatenate([self._elements.values(w), self._evaluate(w, 0)])

    def jacobian(self, w: Vector) -> Vector:
        return np.concatenate([self._elements.jacobian(w), self._evaluate(w, 1)[self._varies]])

    def hessian(self, w: Vector, weights: Vector) -> Vector:
        own = self._evaluate(w, 2)[self._bends] * self._copies * weights[self._owners]
        return np.concatenate([self._elements.hessian(w, weights[: self._first]), own])

    def _evaluate(self, w: Vector, order: int) -> Vector:
        return self._batch(np.where(self._varies, w[self._sources], self._constants), order)


class _Batch:
    """An `arglist` for each call, built once. They point into arrays that all the calls share."""

    def __init__(self, calls: Sequence[Call], varies: Any) -> None:
        self._calls, self._varies = calls, varies
        self._warned: set[str] = set()
        functions = [libraries.find(call.declared, call.paths) for call in calls]
        reals, strings = (
            np.array([len(getattr(call, kind)) for call in calls]) for kind in ("reals", "strings")
        )
        self._sizes = np.ones_like(reals), reals, reals * (reals + 1) // 2
        self._reals, self._slopes, self._bends = (np.zeros(size.sum()) for size in (reals, *self._sizes[1:]))
        self._order = np.array([place for call in calls for place in call.order], np.intc)
        self._fixed = (~varies).astype(np.byte)
        self._texts = [ctypes.create_string_buffer(text) for call in calls for text in call.strings]
        self._strings = np.array(list(map(ctypes.addressof, self._texts)), np.uintp)

        self._lists = lists = np.zeros(len(calls), _ARGLIST)
        lists["n"], lists["nr"], lists["TMI"] = reals + strings, reals, _addresses(lists, self._sizes[0])
        lists["at"], lists["sa"] = _addresses(self._order, lists["n"]), _addresses(self._strings, strings)
        lists["ra"], lists["dig"] = _addresses(self._reals, reals), _addresses(self._fixed, reals)
        lists["funcinfo"] = [function.info for function in functions]
        lists["AE"] = [ctypes.addressof(function.exports) for function in functions]
        self._jobs = list(zip((function.call for function in functions), lists["TMI"].tolist(), strict=True))

    def __call__(self, reals: Vector, order: int) -> Vector:
        """The values, or the derivatives of this order. What a function reports as an error is NaN."""
        lists, sizes = self._lists, self._sizes
        with libraries.LOCK:
            self._reals[:], self._slopes[:], self._bends[:], lists["Errmsg"] = reals, 0, 0, 0
            lists["derivs"] = _addresses(self._slopes, sizes[1]) if order else 0
            lists["hes"] = _addresses(self._bends, sizes[2]) if order == 2 else 0
            values = np.array([call(address) for call, address in self._jobs])
            errors = np.zeros(values.size)
            for k in np.flatnonzero(lists["Errmsg"]).tolist():
                message = ctypes.string_at(int(lists["Errmsg"][k])).decode(errors="replace")
                self._warn(self._calls[k].declared.name, message)
                if not message.startswith(("'", '"')):  # These marks blame a derivative alone.
                    values[k] = np.nan
                errors[k] = np.nan
            libraries.scratch.clear()
            if not order:
                return values + errors
            # Without a value a call matters only under an `if` that avoids it, whose slope it must not spoil.
            derivatives = (self._slopes, self._bends)[order - 1] + np.repeat(errors, sizes[order])
            return np.where(np.repeat(np.isnan(values), sizes[order]), 0.0, derivatives)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Batch, (self._calls, self._varies)

    def _warn(self, name: str, message: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            cause = message.lstrip("'\"").strip()
            warnings.warn(f"the external function {name!r} failed at a point: {cause!r}", stacklevel=1)


def _addresses(array: Any, lengths: Indices) -> Indices:
    """Of the consecutive parts of `array` that have these lengths."""
    return array.ctypes.data + array.itemsize * (np.cumsum(lengths, dtype=np.int64) - lengths)
