# The scalar operations of an expression graph. `expressions.OPERATIONS` names them, in this order.

from libc.math cimport (
    acos, acosh, asin, asinh, atan, atan2, atanh, ceil, copysign, cos, cosh, erf, exp, expm1, fabs, floor, fmax,
    fmin, fmod, hypot, log, log1p, pow, remainder, sin, sinh, sqrt, tan, tanh,
)

cdef enum:
    INPUT, CONST,
    LT, LE, EQ, NE, NOT, AND, OR, SIGN, FLOOR, CEIL,  # Piecewise constant.
    ADD, SUB, MUL, DIV, IF_ELSE_ZERO, POW, ATAN2, HYPOT, FMIN, FMAX, COPYSIGN, FMOD, REMAINDER,
    NEG, SQ, TWICE, INV, SQRT, EXP, LOG, EXPM1, LOG1P, FABS, ERF,
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    KINDS


cdef inline bint has_slope(int kind, int side) noexcept nogil:
    """In the left operand (side 0) or the right one. A unary operation has its operand on both sides."""
    if side == 0:
        return kind >= ADD and kind != IF_ELSE_ZERO
    return ADD <= kind < NEG and kind != COPYSIGN


cdef inline double apply(int kind, double a, double b) noexcept nogil:
    if kind == ADD: return a + b
    elif kind == SUB: return a - b
    elif kind == MUL: return a * b
    elif kind == DIV: return a / b
    elif kind == NEG: return -a
    elif kind == SQ: return a * a
    elif kind == TWICE: return 2 * a
    elif kind == INV: return 1 / a
    elif kind == LT: return a < b
    elif kind == LE: return a <= b
    elif kind == EQ: return a == b
    elif kind == NE: return a != b
    elif kind == NOT: return a == 0
    elif kind == AND: return a != 0 and b != 0
    elif kind == OR: return a != 0 or b != 0
    elif kind == IF_ELSE_ZERO: return b if a != 0 else 0
    elif kind == SIGN: return -1 if a < 0 else 1 if a > 0 else a
    elif kind == FLOOR: return floor(a)
    elif kind == CEIL: return ceil(a)
    elif kind == POW: return pow(a, b)
    elif kind == ATAN2: return atan2(a, b)
    elif kind == HYPOT: return hypot(a, b)
    elif kind == FMIN: return fmin(a, b)
    elif kind == FMAX: return fmax(a, b)
    elif kind == COPYSIGN: return copysign(a, b)
    elif kind == FMOD: return fmod(a, b)
    elif kind == REMAINDER: return remainder(a, b)
    elif kind == SQRT: return sqrt(a)
    elif kind == EXP: return exp(a)
    elif kind == LOG: return log(a)
    elif kind == EXPM1: return expm1(a)
    elif kind == LOG1P: return log1p(a)
    elif kind == FABS: return fabs(a)
    elif kind == ERF: return erf(a)
    elif kind == SIN: return sin(a)
    elif kind == COS: return cos(a)
    elif kind == TAN: return tan(a)
    elif kind == ASIN: return asin(a)
    elif kind == ACOS: return acos(a)
    elif kind == ATAN: return atan(a)
    elif kind == SINH: return sinh(a)
    elif kind == COSH: return cosh(a)
    elif kind == TANH: return tanh(a)
    elif kind == ASINH: return asinh(a)
    elif kind == ACOSH: return acosh(a)
    else: return atanh(a)
