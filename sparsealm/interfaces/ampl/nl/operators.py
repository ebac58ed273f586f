"""AMPL's operator codes, and the operations that they stand for."""

import numpy as np

from ....kernels.plain import operations as op

MINUS, TIMES, MAX, SUM, PIECEWISE = 1, 2, 12, 54, 64
VARIABLE, CONSTANT, CALL = 100, 101, 102  # The reader's own.
CODES = 103

_OF_LISTS = {11: op.MIN, MAX: op.MAX, SUM: op.SUM, 59: op.SUM, 70: op.AND, 71: op.OR}  # 59 counts truths.
_OF_THREE = {35: op.IF_ELSE, 72: op.IF_ELSE}  # 72 is the implication.
_OTHERS = {
    0: op.ADD,
    MINUS: op.SUB,
    TIMES: op.MUL,
    3: op.DIV,
    4: op.FMOD,
    5: op.POW,
    6: op.LESS,
    13: op.FLOOR,
    14: op.CEIL,
    15: op.ABS,
    16: op.NEG,
    20: op.OR,
    21: op.AND,
    22: op.LT,
    23: op.LE,
    24: op.EQ,
    28: op.GE,
    29: op.GT,
    30: op.NE,
    34: op.NOT,
    37: op.TANH,
    38: op.TAN,
    39: op.SQRT,
    40: op.SINH,
    41: op.SIN,
    42: op.LOG10,
    43: op.LOG,
    44: op.EXP,
    45: op.COSH,
    46: op.COS,
    47: op.ATANH,
    48: op.ATAN2,
    49: op.ATAN,
    50: op.ASINH,
    51: op.ASIN,
    52: op.ACOSH,
    53: op.ACOS,
    55: op.QUOTIENT,
    57: op.ROUND,
    58: op.TRUNC,
    73: op.IFF,
    76: op.POW,
    77: op.SQ,
    78: op.POW,
    79: op.LOGISTIC,
    80: op.SIGNED_POWER,
}
_ALL = _OF_LISTS | _OF_THREE | _OTHERS | {VARIABLE: op.VARIABLE, CONSTANT: op.CONSTANT, CALL: op.CALL}
OPERATIONS = np.array([_ALL.get(code, 0) for code in range(CODES)], np.uint8)

LIST = -1  # In the place of an arity: the file gives the number of operands.
ARITIES = {
    **dict.fromkeys(_OF_LISTS, LIST),
    **dict.fromkeys(_OF_THREE, 3),
    **{code: len(op.OPERATIONS[operation].slopes) for code, operation in _OTHERS.items()},
}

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
