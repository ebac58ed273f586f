"""Reads the segments of an .nl file, as described in D. M. Gay, "Writing .nl Files".

Where the kernels are compiled, a scanner goes ahead and takes all that is common and correct.
"""

import math
from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ....expressions.graph import Graph
from ....kernels import COMPILED
from ....support.arrays import Indices, Vector
from .graph import GraphBuilder, extend
from .header import open_records
from .operators import ARITIES, CODES, CONSTANT, LIST, PIECEWISE, SUM, UNSUPPORTED
from .records import CrossedBounds

Scanner: Any = None
if COMPILED and not TYPE_CHECKING:
    with suppress(ImportError):
        from ....kernels.compiled.nl_segments import Scanner

_CONSTANTS = {"n": "d", "s": "h", "l": "l"}
_SUFFIX_TARGETS = ("variables", "constraints", "objectives", "problem")
_REAL_SUFFIX = 4
_LOWER, _UPPER = 1, 2  # The bits of a complementarity row's flag.
_UNREAD = -1  # In the place of a node.
_ARITIES = np.array([ARITIES.get(code, 0) for code in range(CODES)], np.intp)


class NlFile:
    """The contents of a file. Row 0 is the first objective, and the constraints follow it.

    The last of the `m` constraints repeat the rows `repeated`; see `_keep_signs`.
    """

    def __init__(self, path: str, data: bytes) -> None:
        self.header, self._records = open_records(path, data)
        self.n, self.m = n, m = self.header.variables, self.header.constraints
        self._built = GraphBuilder(n)
        self._roots: Indices = np.full(1 + m, _UNREAD, np.intp)
        self._roots[0] = self._built.constant(0.0)
        self.maximize = False
        self.x0 = np.zeros(n)
        self.duals: Vector | None = None
        self.bounds, self.constraint_bounds = np.empty((2, n)), np.empty((2, m))
        self.complementarity: list[tuple[int, int]] = []
        self.suffixes: dict[str, dict[str, np.ndarray]] = {target: {} for target in _SUFFIX_TARGETS}

        self._flags: list[int] = []
        self._defined = np.full(self.header.defined_variables, _UNREAD, np.intp)
        self._functions: dict[int, str] = {}
        self._seen: set[str] = set()  # The segments that `_roots`, `_defined` and `_has_linear` do not show.
        self._has_linear = np.zeros(m, bool)
        self._entries = {"J": 0, "G": 0}
        self._linear: tuple[array[Any], ...] = array("i"), array("i"), array("d")  # Rows, columns and values.
        self._read_segments()
        self._check_complete()
        self.repeated = self._keep_signs()
        del self._records, self._scanner, data
        self.graph = self._graph()
        del self._built, self._linear

    def _graph(self) -> Graph:
        rows, columns, values = map(np.asarray, self._linear)
        if self.repeated.size:
            copies = np.zeros(self._roots.size, np.int32)
            copies[1 + self.repeated] = np.arange(self._roots.size, 1 + self.m)
            again = copies[rows] > 0
            rows = np.r_[rows, copies[rows[again]]]
            columns, values = np.r_[columns, columns[again]], np.r_[values, values[again]]
        return self._built.finish(
            np.append(self._roots, self._roots[1 + self.repeated]), rows, columns, values
        )

    def _read_segments(self) -> None:
        records, lists = self._records, self._built.lists + self._linear
        self._scanner = Scanner and Scanner(
            *(records.data, records.widths, records.big_endian, _ARITIES, self.n),
            *(lists, self._roots, self._defined, self._has_linear),
        )
        while True:
            self._entries["J"] += self._scan("segments", otherwise=0)
            if not (key := records.key()):
                return
            self._segment(key)

    def _scan(self, what: str, *arguments: Any, otherwise: int) -> int:
        if self._scanner:
            self._records.at, otherwise = getattr(self._scanner, what)(self._records.at, *arguments)
        return otherwise

    def _unscanned(self, what: str, count: int, *arguments: Any) -> Iterator[int]:
        """The places, among `count` records, of those that the scanner leaves."""
        place = -1
        while (place := self._scan(what, *arguments, place + 1, otherwise=place + 1)) < count:
            yield place

    def _keep_signs(self) -> Indices:
        """A flag names the bounds that belong to its pair, but a pair of `Problem` takes both.

        At the other bound such a pair lets its row change sign, so a copy of the row forbids that.
        """
        rows, variables = np.array(self.complementarity, int).reshape(-1, 2).T
        flags, (has_lower, has_upper) = np.array(self._flags, int), np.isfinite(self.bounds[:, variables])
        positive, negative = (flags == _LOWER) & has_upper, (flags == _UPPER) & has_lower
        repeated = rows[positive | negative]
        if repeated.size:
            signs = np.where(positive[positive | negative], [[0.0], [math.inf]], [[-math.inf], [0.0]])
            self.constraint_bounds = np.hstack([self.constraint_bounds, signs])
            self.m += repeated.size
            padding = (0, repeated.size)
            self.duals = None if self.duals is None else np.pad(self.duals, padding)
            on_rows = self.suffixes["constraints"]
            on_rows |= {name: np.pad(values, padding) for name, values in on_rows.items()}
        return repeated

    def _segment(self, key: str) -> None:
        fields = self._records.fields
        match key:
            case "C":
                row = self._index(fields("i")[0], self.m, "constraint")
                self._refuse_repeat(f"C{row}", self._roots[1 + row] != _UNREAD)
                self._roots[1 + row] = self._expression()
            case "O":
                index, sense = fields("ii")
                self._claim(key, index, self.header.objectives, "objective")
                if sense not in (0, 1):
                    raise self._records.error(
                        f"an objective's sense is 0 (minimise) or 1 (maximise), not {sense}"
                    )
                root = self._expression()
                if index == 0:
                    self._roots[0], self.maximize = root, bool(sense)
            case "J":
                row, count = fields("ii")
                self._refuse_repeat(f"J{row}", self._has_linear[self._index(row, self.m, "constraint")])
                self._has_linear[row] = True
                self._linear_part(key, 1 + row, count)
            case "G":
                index, count = fields("ii")
                self._claim(key, index, self.header.objectives, "objective")
                self._linear_part(key, None if index else 0, count)
            case "V":
                self._defined_variable()
            case "S":
                self._suffix()
            case "x":
                self.x0 = self._vector(fields("i")[0], self.n, "variable")
            case "d":
                self.duals = self._vector(fields("i")[0], self.m, "constraint")
            case "b" | "r":
                fields("")
                self._once(key)
                limits = self.bounds if key == "b" else self.constraint_bounds
                for i in self._unscanned("limits", limits.shape[1], *limits):
                    limits[:, i] = self._limits(key, i)
            case "k" | "K":  # Column counts, which the J segments imply.
                count = self._count(*fields("i"))
                for _ in self._unscanned("integers", count, count):
                    self._records.record("i")
            case "F":
                (index, _, _), name = self._records.heading("iii")
                self._functions[self._claim(key, index, self.header.functions, "function")] = name
            case "L":
                raise self._records.error("logical constraints are not supported")
            case _:
                raise self._records.error(f"expected the start of a segment, but found {key!r}")

    def _expression(self) -> int:
        """Reads prefix notation with a stack of its own, so that any depth will do."""
        records = self._records
        node: Any = self._scan("expression", otherwise=_UNREAD)  # The number of one, or a string.
        if node != _UNREAD:
            return node
        waiting: list[tuple[int | str, int, list[Any]]] = []  # Operator or function, arity and operands.
        while True:
            key = records.required_key()
            if key == "o":
                code = records.operator()
                waiting.append((code, self._arity(code), []))
                continue
            if key == "v":
                node = self._variable(*records.fields("i"))
            elif key in _CONSTANTS:
                node = self._built.constant(self._number(records.fields(_CONSTANTS[key])[0], finite=False))
            elif key == "f":
                index, count = records.fields("ii")
                if index not in self._functions:
                    raise records.error(f"f{index} calls a function that is not declared before this")
                if self._count(count):
                    waiting.append((self._functions[index], count, []))
                    continue
                node = self._call(self._functions[index], [])
            elif key == "h":
                if not (waiting and isinstance(waiting[-1][0], str)):
                    raise records.error("a string is supported only as an argument of an external function")
                node = records.string()
            else:
                raise records.error(f"expected an operator, a variable or a number, but found {key!r}")
            while waiting:
                what, arity, operands = waiting[-1]
                operands.append(node)
                if len(operands) < arity:
                    break
                waiting.pop()
                node = (
                    self._call(what, operands) if isinstance(what, str) else self._operation(what, operands)
                )
            else:
                return node

    def _call(self, name: str, arguments: list[int | bytes]) -> int:
        try:
            return self._built.call(name, arguments)
        except ValueError as error:
            raise self._records.error(str(error)) from None

    def _arity(self, code: int) -> int:
        if code == PIECEWISE or ARITIES.get(code) == LIST:
            count = self._count(*self._records.record("i"))
            if count == 0:
                raise self._records.error(f"operator o{code} has an empty list")
            return 2 * count if code == PIECEWISE else count
        if code not in ARITIES:
            raise self._records.error(
                f"operator o{code} ({UNSUPPORTED.get(code, 'unknown')}) is not supported"
            )
        return ARITIES[code]

    def _operation(self, code: int, operands: list[int]) -> int:
        built = self._built
        if code != PIECEWISE:
            return built.apply(code, *operands)
        if any(built.codes[node] != CONSTANT for node in operands[:-1]):
            raise self._records.error("the slopes and breakpoints of a piecewise-linear term must be numbers")
        numbers = [built.numbers[node] for node in operands[:-1]]
        return built.piecewise(numbers[::2], numbers[1::2], operands[-1])

    def _variable(self, index: int) -> int:
        if 0 <= index < self.n:
            return index
        if not 0 <= index - self.n < self._defined.size or self._defined[index - self.n] == _UNREAD:
            raise self._records.error(
                f"v{index} is none of the {self.n} variables, and is not defined before this"
            )
        return int(self._defined[index - self.n])

    def _defined_variable(self) -> None:
        index, count, _ = self._records.fields("iii")
        size, built = self.n + self._defined.size, self._built
        if self._index(index, size, "variable") < self.n:
            raise self._records.error(f"V{index} redefines one of the model's {self.n} variables")
        self._refuse_repeat(f"V{index}", self._defined[index - self.n] != _UNREAD)
        pairs = (self._pair(size, "variable") for _ in range(self._count(count)))
        parts = [*(built.scale(factor, self._variable(i)) for i, factor in pairs), self._expression()]
        self._defined[index - self.n] = built.apply(SUM, *parts) if count else parts[0]

    def _linear_part(self, key: str, row: int | None, count: int) -> None:
        columns, values = self._pairs(count, self.n, "variable")
        self._entries[key] += count
        if row is not None:
            for each, entries in zip(self._linear, (np.full(count, row), columns, values), strict=True):
                extend(each, entries[values != 0])

    def _limits(self, segment: str, index: int) -> tuple[float, float]:
        records, lower, upper = self._records, -math.inf, math.inf
        match records.required_key():
            case "0":
                lower, upper = records.fields("dd")
            case "1":
                (upper,) = records.fields("d")
            case "2":
                (lower,) = records.fields("d")
            case "3":
                records.fields("")
            case "4":
                lower = upper = records.fields("d")[0]
            case "5" if segment == "r":
                flag, number = records.fields("ii")
                variable = self._index(number - 1, self.n, "variable")
                if flag := flag & (_LOWER | _UPPER):
                    self.complementarity.append((index, variable))
                    self._flags.append(flag)
                else:  # With no bound to rest on, the row is an equation.
                    lower = upper = 0.0
            case other:
                raise records.error(f"expected a kind of bound, but found {other!r}")
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            what = "variable" if segment == "b" else "constraint"
            error = records.error(f"no value lies between the bounds {lower} and {upper} of {what} {index}")
            raise CrossedBounds(*error.args) if lower > upper else error
        return lower, upper

    def _suffix(self) -> None:
        (kind, count), name = self._records.heading("ii")
        target = _SUFFIX_TARGETS[kind & 3]
        if target == "variables" and name in ("sos", "sosno") and count:
            raise self._records.error(f"special ordered sets (suffix {name}) are not supported")
        size = (self.n, self.m, self.header.objectives, 1)[kind & 3]
        is_real = bool(kind & _REAL_SUFFIX)
        indices, entries = np.empty(self._count(count), np.intp), np.zeros(count)
        scanned = self._scan("pairs", size, indices, entries, 0, otherwise=0) if is_real else 0
        values = np.zeros(size, float if is_real else int)
        values[indices[:scanned]] = entries[:scanned]
        for _ in range(scanned, count):
            index, value = self._records.suffix_entry(is_real)
            if not (is_real or abs(value) < 2**63):
                raise self._records.error(f"a value of suffix {name!r} does not fit an integer")
            values[self._index(index, size, "suffix entry")] = (
                value  # An integer drops a fraction, as in AMPL.
            )
        self.suffixes[target][name] = values

    def _vector(self, count: int, size: int, what: str) -> Vector:
        vector, (indices, values) = np.zeros(size), self._pairs(count, size, what)
        vector[indices] = values
        return vector

    def _pairs(self, count: int, size: int, what: str) -> tuple[Indices, Vector]:
        indices, values = np.empty(self._count(count), np.intp), np.empty(count)
        for k in self._unscanned("pairs", count, size, indices, values):
            indices[k], values[k] = self._pair(size, what)
        return indices, values

    def _pair(self, size: int, what: str) -> tuple[int, float]:
        index, value = self._records.record("id")
        return self._index(index, size, what), self._number(value)

    def _number(self, value: float, finite: bool = True) -> float:
        try:
            if math.isfinite(value) or not (finite or math.isnan(value)):
                return float(value)
        except OverflowError:
            pass
        raise self._records.error(f"expected a finite number, but found {value!s:.60}")

    def _count(self, count: int) -> int:
        if not 0 <= count <= self._records.capacity:
            raise self._records.error(
                f"the file cannot hold the {count} entries claimed here; is it truncated?"
            )
        return count

    def _index(self, index: int, size: int, what: str) -> int:
        if not 0 <= index < size:
            raise self._records.error(f"{what} {index} is out of range: the header declares {size}")
        return index

    def _claim(self, key: str, index: int, size: int, what: str) -> int:
        self._once(f"{key}{self._index(index, size, what)}")
        return index

    def _once(self, segment: str) -> None:
        self._refuse_repeat(segment, segment in self._seen)
        self._seen.add(segment)

    def _refuse_repeat(self, segment: str, was_read: bool) -> None:
        if was_read:
            raise self._records.error(f"segment {segment} appears twice")

    def _check_complete(self) -> None:
        header = self.header
        expected = [f"C{i}" for i in np.flatnonzero(self._roots[1:] == _UNREAD)[:1]]
        for segment in expected + [f"O{i}" for i in range(header.objectives)] + ["r"] * (self.m > 0) + ["b"]:
            if segment not in self._seen:
                raise self._records.error(f"the file ends without segment {segment}; it is truncated")
        for key, claimed in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            if self._entries[key] < claimed:
                raise self._records.error(
                    f"the file ends after {self._entries[key]} of the {claimed} entries of its {key} "
                    "segments; it is truncated"
                )
