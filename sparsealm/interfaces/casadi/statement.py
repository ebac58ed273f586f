"""The symbols and expressions of a CasADi model, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...support.truth import truth_value_error
from .library import ca

TESTS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_FOR_TAPES = {"live_variables": False}  # So the place of an operation tells where its result goes.


class Symbols(NamedTuple):
    """All of one kind, SX or MX."""

    x: Any
    p: Any
    f: Any
    g: Any


class Statement:
    """`function` takes (x, p) to the objective and the rows, which are dense."""

    def __init__(self, function: Any, symbols: Symbols | None = None) -> None:
        self.function, self._symbols = function, symbols

    @classmethod
    def of(cls, nlp: Any) -> "Statement":
        """From a dictionary, or a Function (x, p) -> (f, g)."""
        if isinstance(nlp, ca.Function):
            if (nlp.n_in(), nlp.n_out()) != (2, 2):
                raise ValueError(f"nlp must be a Function from (x, p) to (f, g), not {nlp}")
            nlp = _opened(nlp)._asdict()
        if not isinstance(nlp, Mapping) or "x" not in nlp:
            raise TypeError("nlp must be a dictionary with the variables as 'x', and any of 'f', 'g' and 'p'")
        if unknown := set(nlp) - set("xpfg"):
            raise ValueError(f"nlp has the key {unknown.pop()!r}; its keys can be 'x', 'f', 'g' and 'p'")
        parts = {key: getattr(part, "cat", part) for key, part in nlp.items()}  # Of casadi.tools' structures.
        if not isinstance(parts["x"], ca.SX | ca.MX):
            raise TypeError(f"nlp['x'] must be a CasADi SX or MX symbol, not {type(parts['x']).__name__}")
        kind: Any = type(parts["x"])
        parts = {"p": kind(), "f": kind(), "g": kind(0, 1)} | parts
        x, p, f, g = (_as_kind(kind, parts[key], key) for key in "xpfg")
        if f.numel() > 1:
            raise ValueError(f"nlp['f'] must be a scalar, not of shape {f.shape}")
        _refuse_truth_values(g)
        f, g = _dense(f) if f.numel() else kind(0), _dense(g)
        try:
            settings = _FOR_TAPES if kind is ca.SX else {}
            function = ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"], settings)
        except RuntimeError as error:
            raise ValueError(f"nlp must have plain symbols as 'x' and 'p', and no others: {error}") from None
        return cls(function, Symbols(x, p, f, g))

    def expanded(self) -> "Statement":
        return Statement(self.function.expand("nlp", _FOR_TAPES))

    def symbols(self) -> Symbols:
        """With x dense: only its structural nonzeros are variables."""
        x, p, *_ = symbols = self._symbols = self._symbols or _opened(self.function)
        if x.is_dense():
            return symbols
        dense = type(x).sym("x", x.nnz())
        return _opened(self.function, [ca.sparsity_cast(dense, x.sparsity()), p])._replace(x=dense)


def truth_value_in(row: int) -> Exception:
    return truth_value_error(f"nlp['g'][{row}]")


def _dense(matrix: Any) -> Any:
    return matrix if matrix.is_dense() else ca.densify(matrix)


def _opened(function: Any, arguments: list[Any] | None = None) -> Symbols:
    arguments = arguments or (function.sx_in() if function.is_a("SXFunction") else function.mx_in())
    inline = function.is_a("SXFunction") or function.is_a("MXFunction")
    return Symbols(*arguments, *function.call(arguments, inline, False))


def _refuse_truth_values(rows: Any, first: int = 0) -> None:
    """As in an `Opti`, users write `x >= 1`. Here that is 0 or 1, which has no slope."""
    if isinstance(rows, ca.SX):
        kinds = [entry.op() for entry in ca.vertsplit(ca.vec(_dense(rows)))] if rows.numel() else []
    else:
        kinds = [rows.op()]
        if kinds[0] in (ca.OP_VERTCAT, ca.OP_HORZCAT, ca.OP_RESHAPE):
            for part in map(rows.dep, range(rows.n_dep())):
                _refuse_truth_values(part, first)
                first += part.numel()
    for row, kind in enumerate(kinds, first):
        if kind in TESTS:
            raise truth_value_in(row)


def _as_kind(kind: Any, part: Any, key: str) -> Any:
    if type(part) is kind:
        return part
    try:
        return ca.vertcat(kind(0, 1), *part) if isinstance(part, list | tuple) else kind(part)
    except NotImplementedError:
        raise TypeError(f"nlp[{key!r}] must be {kind.__name__} like x, not {type(part).__name__}") from None
