# The twin of `plain/operations.py`. An operation returns its value and writes its slopes and bends, but for
# those that are always zero.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport (
    M_2_SQRTPI, M_LN10, acos, acosh, asin, asinh, atan, atan2, atanh, ceil, copysign, cos, cosh, erf, exp,
    expm1, fabs, floor, fmax, fmin, fmod, hypot, log, log10, log1p, pow, remainder, sin, sinh, sqrt, tan,
    tanh, trunc,
)

cdef enum:
    VARIABLE, CONSTANT, CALL, SUM, IF_ELSE, MIN, MAX, AND, OR,
    LT, LE, EQ, GE, GT, NE, IFF, QUOTIENT, ROUND, TRUNC,
    ADD, SUB, MUL, DIV, POW, FIXED_EXPONENT, SIGNED_POWER, ATAN2, HYPOT,
    FMOD, REMAINDER, LESS, IF_ELSE_ZERO, FMIN, FMAX, COPYSIGN,
    NOT, SIGN, FLOOR, CEIL, NEG, TWICE, ABS, FABS,  # From here on they have one operand.
    SQ, INV, SQRT, EXP, EXPM1, LOG, LOG1P, LOG10, LOGISTIC, ERF,
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    CODES

cdef enum:
    BENDS = 3


cdef inline double value_at(int code, double a, double b) noexcept nogil:
    """The compiler drops the derivatives. For that, each function below has one caller, and so is inlined."""
    cdef double slope[2]
    cdef double bend[BENDS]
    return of_one(code, a, slope, bend) if code >= NOT else of_two(code, a, b, slope, bend)


cdef inline double of_one(int code, double a, double* slope, double* bend) noexcept nogil:
    cdef double f, d = 0, dd = 0
    if code == SQ: f, d, dd = a * a, 2 * a, 2
    elif code == NOT: f = a == 0
    elif code == SIGN: f = _sign(a)
    elif code == FLOOR: f = floor(a)
    elif code == CEIL: f = ceil(a)
    elif code == NEG: f, d = -a, -1
    elif code == TWICE: f, d = 2 * a, 2
    elif code == ABS: f, d = fabs(a), 1 if a >= 0 else -1
    elif code == FABS: f, d = fabs(a), _sign(a)
    elif code == INV: f = 1 / a; d = -f * f; dd = -2 * f * d
    elif code == SQRT: f = sqrt(a); d = 0.5 / f; dd = -d / (2 * a)
    elif code == EXP: f = exp(a); d = dd = f
    elif code == EXPM1: f = expm1(a); d = dd = exp(a)
    elif code == LOG: f = log(a); d = 1 / a; dd = -d * d
    elif code == LOG1P: f = log1p(a); d = 1 / (1 + a); dd = -d * d
    elif code == LOG10: f = log10(a); d = 1 / (a * M_LN10); dd = -d / a
    elif code == LOGISTIC:
        d = exp(-fabs(a))
        f, d = (1 if a >= 0 else d) / (1 + d), d / ((1 + d) * (1 + d))
        dd = d * (1 - 2 * f)
    elif code == ERF: f = erf(a); d = M_2_SQRTPI * exp(-a * a); dd = -2 * a * d
    elif code == SIN: f, d = sin(a), cos(a); dd = -f
    elif code == COS: f, d = cos(a), -sin(a); dd = -f
    elif code == TAN: f = tan(a); d = 1 + f * f; dd = 2 * f * d
    elif code == ASIN: f = asin(a); d = 1 / sqrt(1 - a * a); dd = a * d * d * d
    elif code == ACOS: f = acos(a); d = -1 / sqrt(1 - a * a); dd = a * d * d * d
    elif code == ATAN: f = atan(a); d = 1 / (1 + a * a); dd = -2 * a * d * d
    elif code == SINH: f, d = sinh(a), cosh(a); dd = f
    elif code == COSH: f, d = cosh(a), sinh(a); dd = f
    elif code == TANH: f = tanh(a); d = 1 - f * f; dd = -2 * f * d
    elif code == ASINH: f = asinh(a); d = 1 / sqrt(1 + a * a); dd = -a * d * d * d
    elif code == ACOSH: f = acosh(a); d = 1 / sqrt(a * a - 1); dd = -a * d * d * d
    else: f = atanh(a); d = 1 / (1 - a * a); dd = 2 * a * d * d
    slope[0], bend[0] = d, dd
    return f


cdef inline double of_two(int code, double a, double b, double* slope, double* bend) noexcept nogil:
    cdef double f, s, t
    if code == MUL:
        slope[0], slope[1], bend[1] = b, a, 1
        return a * b
    elif code == DIV:
        f, t = a / b, 1 / b
        slope[0], slope[1], bend[1], bend[2] = t, -f * t, -t * t, 2 * f * t * t
        return f
    elif code == ADD:
        slope[0], slope[1] = 1, 1
        return a + b
    elif code == SUB:
        slope[0], slope[1] = 1, -1
        return a - b
    elif code == POW or code == FIXED_EXPONENT or code == SIGNED_POWER: return _power(code, a, b, slope, bend)
    elif code == ATAN2:
        s, t = b / (a * a + b * b), -a / (a * a + b * b)
        slope[0], slope[1], bend[0], bend[1], bend[2] = s, t, 2 * s * t, t * t - s * s, -2 * s * t
        return atan2(a, b)
    elif code == HYPOT:
        f = hypot(a, b)
        s, t = a / f, b / f
        slope[0], slope[1], bend[0], bend[1], bend[2] = s, t, t * t / f, -s * t / f, s * s / f
        return f
    elif code == FMOD or code == REMAINDER:
        f = fmod(a, b) if code == FMOD else remainder(a, b)
        slope[0], slope[1] = 1, (f - a) / b
        return f
    elif code == LESS:
        slope[0] = 0 if a < b else 1
        slope[1] = -slope[0]
        return 0 if a < b else a - b
    elif code == IF_ELSE_ZERO:
        slope[1] = a != 0
        return b if a != 0 else 0
    elif code == FMIN or code == FMAX:
        s, t = a <= b, b <= a
        slope[0], slope[1] = (s if code == FMIN else t) / (s + t), (t if code == FMIN else s) / (s + t)
        return fmin(a, b) if code == FMIN else fmax(a, b)
    elif code == COPYSIGN:
        slope[0] = _sign(a) * copysign(1, b)
        return copysign(a, b)
    elif code == AND: return a != 0 and b != 0
    elif code == OR: return a != 0 or b != 0
    elif code == LT: return a < b
    elif code == LE: return a <= b
    elif code == EQ: return a == b
    elif code == GE: return a >= b
    elif code == GT: return a > b
    elif code == NE: return a != b
    elif code == QUOTIENT: return trunc(a / b)
    elif code == ROUND: return trunc(a * pow(10, b) + copysign(0.5, a)) / pow(10, b)
    elif code == TRUNC: return trunc(a * pow(10, b)) / pow(10, b)
    else: return (a == 0) == (b == 0)


cdef inline double _sign(double a) noexcept nogil:
    return -1 if a < 0 else 1 if a > 0 else a


cdef inline double _power(int code, double a, double b, double* slope, double* bend) noexcept nogil:
    cdef double f, d, dd, logarithm, side = -1 if code == SIGNED_POWER and a < 0 else 1
    a *= side
    if b == 3:
        f, d, dd = a * a * a, 3 * a * a, 6 * a
    elif b == 4:
        f, d, dd = (a * a) * (a * a), 4 * a * a * a, 12 * a * a
    else:
        f = pow(a, b)
        if DBL_MIN <= fabs(f) <= DBL_MAX and a != 0:  # Two divisions cost less than two powers.
            d = b * (f / a)
            dd = (b - 1) * (d / a)
        else:
            d = 0 if b == 0 else b * pow(a, b - 1)
            dd = 0 if b == 0 or b == 1 else b * (b - 1) * pow(a, b - 2)
    slope[0], bend[0] = d, side * dd
    if code != FIXED_EXPONENT:
        logarithm = log(a) if a else 0
        slope[1] = side * f * logarithm
        bend[1], bend[2] = (d / b if b else 1 / a) * (1 + b * logarithm), slope[1] * logarithm
    return side * f
