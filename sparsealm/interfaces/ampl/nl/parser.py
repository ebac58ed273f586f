"""Reads the segments of an .nl file, as described in D. M. Gay, "Writing .nl Files"."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....support.arrays import Indices, Vector
from .graph import GraphBuilder
from .header import open_records
from .libraries import find, library_paths
from .operators import CONSTANT, FIXED_BASE, FOLDS, OPERATORS, PIECEWISE, PLUS, POWER, UNSUPPORTED, VARIABLE
from .records import CrossedBounds

_CONSTANTS = {"n": "d", "s": "h", "l": "l"}
_SUFFIX_TARGETS = ("variables", "constraints", "objectives", "problem")
_REAL_SUFFIX = 4
_LOWER, _UPPER = 1, 2  # The bits of a complementarity row's flag.


class NlFile:
    """The contents of a file. Row 0 is the first objective, and the constraints follow it.

    The last of the `m` constraints repeat the rows `repeated`; see `_keep_signs`.
    """

    def __init__(self, path: str, data: bytes) -> None:
        self.header, self._records = open_records(path, data)
        self.n, self.m = n, m = self.header.variables, self.header.constraints
        self.graph = GraphBuilder()
        self.roots: Indices = np.full(1 + m, self.graph.leaf(CONSTANT, 0.0))
        self.maximize = False
        self.x0 = np.zeros(n)
        self.duals: Vector | None = None
        self.bounds, self.constraint_bounds = np.empty((2, n)), np.empty((2, m))
        self.complementarity: list[tuple[int, int]] = []
        self.suffixes: dict[str, dict[str, np.ndarray]] = {target: {} for target in _SUFFIX_TARGETS}

        self._flags: list[int] = []
        self._defined: dict[int, int] = {}
        self._functions: dict[int, str] = {}
        self._paths = library_paths()
        self._seen: set[str] = set()
        self._entries = {"J": 0, "G": 0}
        self._coefficients: list[tuple[int, int, float]] = []
        while key := self._records.key():
            self._segment(key)
        self._check_complete()
        rows, columns, values = np.array(self._coefficients).reshape(-1, 3).T
        self.linear = sp.coo_array((values, (rows.astype(int), columns.astype(int))), shape=(1 + m, n))
        self.repeated = self._keep_signs()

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
            self.roots = np.r_[self.roots, self.roots[1 + repeated]]
            self.linear = sp.vstack([self.linear, self.linear.tocsr()[1 + repeated]], format="coo")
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
                row = self._claim(key, fields("i")[0], self.m, "constraint")
                self.roots[1 + row] = self._expression()
            case "O":
                index, sense = fields("ii")
                self._claim(key, index, self.header.objectives, "objective")
                if sense not in (0, 1):
                    raise self._records.error(
                        f"an objective's sense is 0 (minimise) or 1 (maximise), not {sense}"
                    )
                root = self._expression()
                if index == 0:
                    self.roots[0], self.maximize = root, bool(sense)
            case "J":
                row, count = fields("ii")
                self._linear_part(key, 1 + self._claim(key, row, self.m, "constraint"), count)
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
                limits.T[:] = np.reshape([self._limits(key, i) for i in range(limits.shape[1])], (-1, 2))
            case "k" | "K":  # Column counts, which the J segments imply.
                for _ in range(self._count(*fields("i"))):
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
        records, graph = self._records, self.graph
        node: Any  # The number of one, or a string.
        waiting: list[
            tuple[int | str, int, list[Any]]
        ] = []  # Operator or function, operands wanted and read.
        while True:
            key = records.required_key()
            if key == "o":
                code = records.operator()
                waiting.append((code, self._arity(code), []))
                continue
            if key == "v":
                node = self._variable(*records.fields("i"))
            elif key in _CONSTANTS:
                node = graph.leaf(CONSTANT, self._number(records.fields(_CONSTANTS[key])[0], finite=False))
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
        node = self.graph.call(name, self._paths, arguments)
        try:
            find(self.graph.calls[-1].declared, self._paths)
        except ValueError as error:
            raise self._records.error(str(error)) from None
        return node

    def _arity(self, code: int) -> int:
        if code in FOLDS or code == PIECEWISE:
            count = self._count(*self._records.record("i"))
            if count == 0:
                raise self._records.error(f"operator o{code} has an empty list")
            return 2 * count if code == PIECEWISE else count
        if code not in OPERATORS:
            raise self._records.error(
                f"operator o{code} ({UNSUPPORTED.get(code, 'unknown')}) is not supported"
            )
        return OPERATORS[code][0]

    def _operation(self, code: int, operands: list[int]) -> int:
        graph = self.graph
        if code in FOLDS:
            return graph.fold(FOLDS[code], operands)
        if code in (POWER, FIXED_BASE):
            return graph.power(*operands)
        if code != PIECEWISE:
            return graph.apply(code, *operands)
        if any(graph.nodes[node][0] != CONSTANT for node in operands[:-1]):
            raise self._records.error("the slopes and breakpoints of a piecewise-linear term must be numbers")
        numbers = [graph.values[node] for node in operands[:-1]]
        return graph.piecewise(numbers[::2], numbers[1::2], operands[-1])

    def _variable(self, index: int) -> int:
        if 0 <= index < self.n:
            return self.graph.leaf(VARIABLE, index)
        if index not in self._defined:
            raise self._records.error(
                f"v{index} is none of the {self.n} variables, and is not defined before this"
            )
        return self._defined[index]

    def _defined_variable(self) -> None:
        index, count, _ = self._records.fields("iii")
        size = self.n + self.header.defined_variables
        if self._claim("V", index, size, "variable") < self.n:
            raise self._records.error(f"V{index} redefines one of the model's {self.n} variables")
        parts = [self.graph.scale(a, self._variable(i)) for i, a in self._pairs(count, size, "variable")]
        self._defined[index] = self.graph.fold(PLUS, [*parts, self._expression()])

    def _linear_part(self, key: str, row: int | None, count: int) -> None:
        pairs = list(self._pairs(count, self.n, "variable"))
        self._entries[key] += count
        if row is not None:
            self._coefficients += [(row, column, value) for column, value in pairs if value]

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
        values = np.zeros(size, float if kind & _REAL_SUFFIX else int)
        for _ in range(self._count(count)):
            index, value = self._records.suffix_entry(bool(kind & _REAL_SUFFIX))
            if not (kind & _REAL_SUFFIX or abs(value) < 2**63):
                raise self._records.error(f"a value of suffix {name!r} does not fit an integer")
            values[self._index(index, size, "suffix entry")] = (
                value  # Drops a fraction, as AMPL's reader does.
            )
        self.suffixes[target][name] = values

    def _vector(self, count: int, size: int, what: str) -> Vector:
        vector = np.zeros(size)
        for index, value in self._pairs(count, size, what):
            vector[index] = value
        return vector

    def _pairs(self, count: int, size: int, what: str) -> Iterator[tuple[int, float]]:
        for _ in range(self._count(count)):
            index, value = self._records.record("id")
            yield self._index(index, size, what), self._number(value)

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
        if segment in self._seen:
            raise self._records.error(f"segment {segment} appears twice")
        self._seen.add(segment)

    def _check_complete(self) -> None:
        header = self.header
        expected = [f"C{i}" for i in range(self.m)] + [f"O{i}" for i in range(header.objectives)]
        for segment in expected + (["r", "b"] if self.m else ["b"]):
            if segment not in self._seen:
                raise self._records.error(f"the file ends without segment {segment}; it is truncated")
        for key, claimed in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            if self._entries[key] < claimed:
                raise self._records.error(
                    f"the file ends after {self._entries[key]} of the {claimed} entries of its {key} "
                    "segments; it is truncated"
                )
