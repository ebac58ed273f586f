"""The operations of an expression graph, and the rules of their derivatives.

A slope takes the operands and the value f. A second derivative, or bend, takes the slopes too. None is
zero. A tape calls the slopes with symbols, so they may use only ufuncs that are themselves values here.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# The twin, `compiled/operations.pxd`, numbers them alike.
VARIABLE, CONSTANT, CALL, SUM, IF_ELSE, MIN, MAX, AND, OR = range(9)  # The last six have lists of operands.
LT, LE, EQ, GE, GT, NE, IFF, QUOTIENT, ROUND, TRUNC = range(9, 19)
ADD, SUB, MUL, DIV, POW, FIXED_EXPONENT, SIGNED_POWER, ATAN2, HYPOT = range(19, 28)
FMOD, REMAINDER, LESS, IF_ELSE_ZERO, FMIN, FMAX, COPYSIGN = range(28, 35)
NOT, SIGN, FLOOR, CEIL, NEG, TWICE, ABS, FABS = range(35, 43)
SQ, INV, SQRT, EXP, EXPM1, LOG, LOG1P, LOG10, LOGISTIC, ERF = range(43, 53)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(53, 65)
CODES = 65

BENDS = (0, 0), (0, 1), (1, 1)  # The two operands of each.

Rule = Callable[..., Any]


class Operation(NamedTuple):
    value: Rule
    slopes: tuple[Rule | None, ...]  # One for each operand.
    bends: tuple[Rule | None, ...]


def _unary(value: Rule, slope: Rule | None = None, bend: Rule | None = None) -> Operation:
    return Operation(value, (slope,), (bend, None, None))


def _binary(
    value: Rule,
    da: Rule | None = None,
    db: Rule | None = None,
    aa: Rule | None = None,
    ab: Rule | None = None,
    bb: Rule | None = None,
) -> Operation:
    return Operation(value, (da, db), (aa, ab, bb))


def _one(*_: Any) -> float:
    return 1.0


def _log(a: Any) -> Any:
    """Makes the derivatives of a power in its exponent their limits where the base is zero."""
    return np.log(a + (a == 0))


def _in_base(a: Any, b: Any, *_: Any) -> Any:
    return b * (a + (a == 0) * (b == 0)) ** (b - 1)


def _twice_in_base(a: Any, b: Any, *_: Any) -> Any:
    return np.where(b * (b - 1) == 0, 0, b * (b - 1) * a ** (b - 2))


def _in_both(a: Any, b: Any, *_: Any) -> Any:
    return a ** (b - 1) * (1 + b * _log(a))


def _side(a: Any) -> Any:
    return 2 * (a >= 0) - 1


def _share(wins: Any, loses: Any) -> Any:
    """A half in a tie."""
    return wins / (1.0 * wins + loses)


def _decay(a: Any) -> Any:
    """With it the logistic function cannot overflow, and has full precision in both tails."""
    return np.exp(-np.abs(a))


_TEN, _HALF = 10.0, 0.5
_LOG_TEN, _ERF_SLOPE = math.log(_TEN), 2 / math.sqrt(math.pi)

# At kinks and at NaN each host keeps its own convention: ABS, MIN and MAX are AMPL's, and FABS, FMIN and FMAX
# CasADi's. IF_ELSE, MIN, MAX and SUM are in `sweeps`.
OPERATIONS = {
    AND: _binary(np.logical_and),
    OR: _binary(np.logical_or),
    LT: _binary(np.less),
    LE: _binary(np.less_equal),
    EQ: _binary(np.equal),
    GE: _binary(np.greater_equal),
    GT: _binary(np.greater),
    NE: _binary(np.not_equal),
    IFF: _binary(lambda a, b: (a == 0) == (b == 0)),
    QUOTIENT: _binary(lambda a, b: np.trunc(a / b)),
    ROUND: _binary(lambda a, places: np.trunc(a * _TEN**places + np.sign(a) / 2) / _TEN**places),
    TRUNC: _binary(lambda a, places: np.trunc(a * _TEN**places) / _TEN**places),
    ADD: _binary(np.add, _one, _one),
    SUB: _binary(np.subtract, _one, lambda *_: -1.0),
    MUL: _binary(np.multiply, lambda a, b, f: b, lambda a, b, f: a, ab=_one),
    DIV: _binary(
        np.divide,
        lambda a, b, f: 1 / b,
        lambda a, b, f: -(f * (1 / b)),
        ab=lambda a, b, f, da, db: -da * da,
        bb=lambda a, b, f, da, db: -(2 * da * db),
    ),
    POW: _binary(
        np.power,
        _in_base,
        lambda a, b, f: f * _log(a),
        _twice_in_base,
        _in_both,
        lambda a, b, f, da, db: db * _log(a),
    ),
    FIXED_EXPONENT: _binary(lambda a, b: a**b, _in_base, aa=_twice_in_base),
    SIGNED_POWER: _binary(
        lambda a, b: _side(a) * np.abs(a) ** b,
        lambda a, b, f: _in_base(np.abs(a), b),
        lambda a, b, f: f * _log(np.abs(a)),
        lambda a, b, f, da, db: _side(a) * _twice_in_base(np.abs(a), b),
        lambda a, b, f, da, db: _in_both(np.abs(a), b),
        lambda a, b, f, da, db: db * _log(np.abs(a)),
    ),
    ATAN2: _binary(
        np.arctan2,
        lambda a, b, f: b / (a**2 + b**2),
        lambda a, b, f: -(a / (a**2 + b**2)),
        lambda a, b, f, da, db: 2 * da * db,
        lambda a, b, f, da, db: db * db - da * da,
        lambda a, b, f, da, db: -(2 * da * db),
    ),
    HYPOT: _binary(
        np.hypot,
        lambda a, b, f: a / f,
        lambda a, b, f: b / f,
        lambda a, b, f, da, db: db * db / f,
        lambda a, b, f, da, db: -da * db / f,
        lambda a, b, f, da, db: da * da / f,
    ),
    FMOD: _binary(np.fmod, _one, lambda a, b, f: (f - a) / b),
    REMAINDER: _binary(lambda a, b: a - b * np.rint(a / b), _one, lambda a, b, f: (f - a) / b),
    LESS: _binary(
        lambda a, b: np.where(a < b, 0, a - b), lambda a, b, f: 1.0 - (a < b), lambda a, b, f: (a < b) - 1.0
    ),
    IF_ELSE_ZERO: _binary(lambda a, b: np.where(a, b, 0), db=lambda a, b, f: a != 0),
    FMIN: _binary(np.fmin, lambda a, b, f: _share(a <= b, b <= a), lambda a, b, f: _share(b <= a, a <= b)),
    FMAX: _binary(np.fmax, lambda a, b, f: _share(b <= a, a <= b), lambda a, b, f: _share(a <= b, b <= a)),
    COPYSIGN: _binary(np.copysign, lambda a, b, f: np.sign(a) * np.copysign(1, b)),
    NOT: _unary(np.logical_not),
    SIGN: _unary(np.sign),
    FLOOR: _unary(np.floor),
    CEIL: _unary(np.ceil),
    NEG: _unary(np.negative, lambda *_: -1.0),
    TWICE: _unary(lambda a: 2 * a, lambda *_: 2.0),
    ABS: _unary(np.abs, lambda a, f: _side(a)),
    FABS: _unary(np.fabs, lambda a, f: np.sign(a)),
    SQ: _unary(np.square, lambda a, f: 2 * a, lambda *_: 2.0),
    INV: _unary(np.reciprocal, lambda a, f: -(f**2), lambda a, f, d: -(2 * f * d)),
    SQRT: _unary(np.sqrt, lambda a, f: _HALF / f, lambda a, f, d: -d / (2 * a)),
    EXP: _unary(np.exp, lambda a, f: f, lambda a, f, d: f),
    EXPM1: _unary(np.expm1, lambda a, f: np.exp(a), lambda a, f, d: d),
    LOG: _unary(np.log, lambda a, f: 1 / a, lambda a, f, d: -d * d),
    LOG1P: _unary(np.log1p, lambda a, f: 1 / (1 + a), lambda a, f, d: -d * d),
    LOG10: _unary(np.log10, lambda a, f: 1 / (a * _LOG_TEN), lambda a, f, d: -d / a),
    LOGISTIC: _unary(
        lambda a: np.where(a >= 0, 1, decay := _decay(a)) / (1 + decay),
        lambda a, f: (decay := _decay(a)) / (1 + decay) ** 2,
        lambda a, f, d: d * (1 - 2 * f),
    ),
    ERF: _unary(
        lambda a: np.vectorize(math.erf, otypes=[float])(a),
        lambda a, f: _ERF_SLOPE * np.exp(-(a**2)),
        lambda a, f, d: -(2 * a * d),
    ),
    SIN: _unary(np.sin, lambda a, f: np.cos(a), lambda a, f, d: -f),
    COS: _unary(np.cos, lambda a, f: -np.sin(a), lambda a, f, d: -f),
    TAN: _unary(np.tan, lambda a, f: 1 + f**2, lambda a, f, d: 2 * f * d),
    ASIN: _unary(np.arcsin, lambda a, f: 1 / np.sqrt(1 - a**2), lambda a, f, d: a * d * d * d),
    ACOS: _unary(np.arccos, lambda a, f: -(1 / np.sqrt(1 - a**2)), lambda a, f, d: a * d * d * d),
    ATAN: _unary(np.arctan, lambda a, f: 1 / (1 + a**2), lambda a, f, d: -(2 * a * d * d)),
    SINH: _unary(np.sinh, lambda a, f: np.cosh(a), lambda a, f, d: f),
    COSH: _unary(np.cosh, lambda a, f: np.sinh(a), lambda a, f, d: f),
    TANH: _unary(np.tanh, lambda a, f: 1 - f**2, lambda a, f, d: -(2 * f * d)),
    ASINH: _unary(np.arcsinh, lambda a, f: 1 / np.hypot(1, a), lambda a, f, d: -a * d * d * d),
    ACOSH: _unary(np.arccosh, lambda a, f: 1 / np.sinh(f), lambda a, f, d: -a * d * d * d),
    ATANH: _unary(np.arctanh, lambda a, f: 1 / (1 - a**2), lambda a, f, d: 2 * a * d * d),
}
