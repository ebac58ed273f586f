"""Calls of external functions."""

import ctypes
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....support.arrays import Indices, Vector
from . import libraries
from .graph import Call

# funcadd.h's `arglist`.
_POINTERS = "at", "ra", "sa", "derivs", "hes", "dig", "funcinfo", "AE", "f", "tva", "Errmsg", "TMI", "Private"
_ARGLIST = np.dtype(
    [("n", np.intc), ("nr", np.intc), *((name, np.uintp) for name in _POINTERS), ("in_and_out", np.intc, 4)],
    align=True,
)


class Batch:
    """An `arglist` for each call, built once. They point into arrays that all the calls share.

    `varies` marks the real arguments that are not constant. The functions in `warned` have failed before.
    """

    def __init__(self, calls: Sequence[Call], varies: Any, warned: set[str] | None = None) -> None:
        self._calls, self._varies, self._warned = calls, varies, set() if warned is None else warned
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
        """The values, or the derivatives of this order, the second as the rows of lower triangles.

        What a function reports as an error is NaN.
        """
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
                if order or not message.startswith(("'", '"')):  # These marks blame a derivative alone.
                    errors[k] = np.nan
            libraries.scratch.clear()
            return (values, self._slopes, self._bends)[order] + np.repeat(errors, sizes[order])

    def _warn(self, name: str, message: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            cause = message.lstrip("'\"").strip()
            warnings.warn(f"the external function {name!r} failed at a point: {cause!r}", stacklevel=1)


def _addresses(array: Any, lengths: Indices) -> Indices:
    """Of the consecutive parts of `array` that have these lengths."""
    return array.ctypes.data + array.itemsize * (np.cumsum(lengths, dtype=np.int64) - lengths)
