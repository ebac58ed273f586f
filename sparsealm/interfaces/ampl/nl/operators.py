"""AMPL's operator codes, and what each means in CasADi, entry by entry."""

from collections.abc import Callable
from typing import Any

import casadi as ca

VARIABLE, CONSTANT, CALL = -1, -2, -3
PLUS, MINUS, TIMES, DIVIDE, NEGATE, IF = 0, 1, 2, 3, 16, 35
MIN, MAX, OR, AND, PIECEWISE = 11, 12, 20, 21, 64
POWER, FIXED_EXPONENT, FIXED_BASE = 5, 76, 78


def _truncate(a: Any) -> Any:
    return ca.sign(a) * ca.floor(ca.fabs(a))


def _logistic(a: Any) -> Any:
    """1 / (1 + exp(-a)), without overflow and with full precision in both tails."""
    right = a >= 0
    decay = ca.exp((1 - 2 * right) * a)
    return (right + (1 - right) * decay) / (1 + decay)


def _power(freeze: Callable[[Any], Any], a: Any, b: Any) -> Any:
    """a^b = a^B a^(b - B), with B held at b. At a = 0 the second base is 1, so that no log(0) arises."""
    held = freeze(b)
    return ca.power(a, held) * ca.power(a + (a == 0), b - held)


def _signed_power(freeze: Callable[[Any], Any], a: Any, b: Any) -> Any:
    sign = 2 * (a >= 0) - 1
    return sign * _power(freeze, sign * a, b)


# Code: (number of operands, function).
Table = dict[int, tuple[int, Callable[..., Any]]]

# These give a condition and two branches. At a tie, the derivative is that of the first branch.
SELECTIONS: Table = {
    6: (2, lambda a, b: (a >= b, a - b, 0)),  # a less b.
    MIN: (2, lambda a, b: (a <= b, a, b)),
    MAX: (2, lambda a, b: (a >= b, a, b)),
    15: (1, lambda a: (a >= 0, a, -a)),
    IF: (3, lambda condition, a, b: (condition, a, b)),
    72: (3, lambda condition, a, b: (condition, a, b)),  # Implication.
}

# These first take a function that hides an expression from differentiation.
FREEZING: Table = {POWER: (2, _power), 80: (2, _signed_power)}

_PLAIN: Table = {
    PLUS: (2, ca.plus),
    MINUS: (2, ca.minus),
    TIMES: (2, ca.times),
    DIVIDE: (2, ca.rdivide),
    4: (2, ca.fmod),
    13: (1, ca.floor),
    14: (1, ca.ceil),
    NEGATE: (1, lambda a: -a),
    OR: (2, ca.logic_or),
    AND: (2, ca.logic_and),
    22: (2, ca.lt),
    23: (2, ca.le),
    24: (2, ca.eq),
    28: (2, ca.ge),
    29: (2, ca.gt),
    30: (2, ca.ne),
    34: (1, ca.logic_not),
    37: (1, ca.tanh),
    38: (1, ca.tan),
    39: (1, ca.sqrt),
    40: (1, ca.sinh),
    41: (1, ca.sin),
    42: (1, ca.log10),
    43: (1, ca.log),
    44: (1, ca.exp),
    45: (1, ca.cosh),
    46: (1, ca.cos),
    47: (1, ca.atanh),
    48: (2, ca.atan2),
    49: (1, ca.atan),
    50: (1, ca.asinh),
    51: (1, ca.asin),
    52: (1, ca.acosh),
    53: (1, ca.acos),
    55: (2, lambda a, b: _truncate(a / b)),
    57: (2, lambda a, places: _truncate(a * 10**places + ca.sign(a) / 2) / 10**places),
    58: (2, lambda a, places: _truncate(a * 10**places) / 10**places),
    73: (2, lambda a, b: ca.eq(ca.logic_not(a), ca.logic_not(b))),
    FIXED_EXPONENT: (2, ca.power),
    77: (1, lambda a: a * a),
    FIXED_BASE: (2, ca.power),
    79: (1, _logistic),
}
OPERATORS = SELECTIONS | FREEZING | _PLAIN

# Rounding, comparisons and logic: their derivatives are zero.
STEPS = {13, 14, OR, AND, 22, 23, 24, 28, 29, 30, 34, 55, 57, 58, 73}

# Operators on a list (min, max, sum, count, forall, exists), and the binary one that folds it.
FOLDS = {MIN: MIN, MAX: MAX, 54: PLUS, 59: PLUS, 70: AND, 71: OR}

UNSUPPORTED = {
    56: "precision",
    60: "numberof",
    61: "numberof",
    62: "atleast",
    63: "atmost",
    65: "symbolic if",
    66: "exactly",
    67: "not atleast",
    68: "not atmost",
    69: "not exactly",
    74: "alldiff",
    75: "not alldiff",
}
