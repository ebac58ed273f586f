"""AMPL's operator codes. `kernels/plain/nl_graph.py` says what each computes."""

from collections.abc import Iterable

import numpy as np

from ....support.arrays import Mask

PLUS, MINUS, TIMES, DIVIDE, MOD, POWER, LESS = range(7)
MIN, MAX, ABS, NEGATE, OR, AND, IF, ATAN2, SUM, PIECEWISE = 11, 12, 15, 16, 20, 21, 35, 48, 54, 64
FIXED_EXPONENT, SQUARE, LOGISTIC, SIGNED_POWER = 76, 77, 79, 80
VARIABLE, CONSTANT, CALL = 100, 101, 102  # The reader's own.
CODES = 103

_SMOOTH_FUNCTIONS = {*range(37, 54), SQUARE, LOGISTIC} - {ATAN2}
_BINARY_STEPS = {OR, AND, 22, 23, 24, 28, 29, 30, 55, 57, 58, 73}
_UNARY_STEPS = {13, 14, 34}

# Codes that are evaluated as others: count, forall, exists, implication, and powers with a constant part.
SYNONYMS = {59: SUM, 70: AND, 71: OR, 72: IF, FIXED_EXPONENT: POWER, 78: POWER}

LIST = -1  # In the place of an arity: the file gives the number of operands.
ARITIES = {
    **dict.fromkeys((*_SMOOTH_FUNCTIONS, *_UNARY_STEPS, ABS, NEGATE), 1),
    **dict.fromkeys((*range(LESS + 1), *_BINARY_STEPS, ATAN2, FIXED_EXPONENT, 78, SIGNED_POWER), 2),
    **dict.fromkeys((IF, 72), 3),
    **dict.fromkeys((MIN, MAX, SUM, 59, 70, 71), LIST),
}


def _mask(codes: Iterable[int]) -> Mask:
    mask = np.zeros(CODES, bool)
    mask[list(codes)] = True
    return mask


IS_LINEAR = _mask((PLUS, MINUS, NEGATE, SUM))
IS_STEP = _mask(_UNARY_STEPS | _BINARY_STEPS)  # Rounding, comparisons and logic: their derivatives are zero.
IS_SELECTION = _mask((IF, MIN, MAX, LESS))  # These may leave an operand out.

# For each second derivative, in the order in which the kernels keep them: the places of its two operands,
# and the operators that have it.
_FULL = POWER, SIGNED_POWER, ATAN2
SECOND_DERIVATIVES = (
    (0, 0, _mask((*_SMOOTH_FUNCTIONS, FIXED_EXPONENT, *_FULL))),
    (0, 1, _mask((TIMES, DIVIDE, *_FULL))),
    (1, 1, _mask((DIVIDE, *_FULL))),
)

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
