"""Logarithms and exponentials without branches or library calls, so that loops vectorise.

They are within two units in the last place, treat zero, infinity and NaN as NumPy does, and give
the same bits in scalar and vector code.
"""

import math

from kermack.jit.compiling import inline
from kermack.jit.instructions import fma, from_bits, polynomial, select, to_bits

_LN2 = math.log(2.0)
_LN2_REST = 2.3190468138462996e-17
_LOG2_E = 1.0 / _LN2
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_TWO_TO_52 = 0x4330000000000000
_FRACTION = 2**52 - 1
_SMALLEST_NORMAL = 2.0**-1022
_ATANH_SERIES = tuple(2.0 / (2 * power + 3) for power in range(9))
_EXP_SERIES = tuple(1.0 / math.factorial(power + 2) for power in range(12))


@inline
def _split(x: float) -> tuple[float, float]:
    """The exponent, and the mantissa between sqrt(1/2) and sqrt(2), of a positive normal number."""
    word = to_bits(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = from_bits(((word >> 52) & 0x7FF) | _BITS_OF_TWO_TO_52) - (2.0**52 + 1023.0)
    return exponent, from_bits((word & _FRACTION) + _BITS_OF_ROOT_HALF)


@inline
def _log_of_parts(exponent: float, excess: float) -> float:
    """log(2**exponent * (1 + excess)), by the series of 2 atanh(excess / (2 + excess))."""
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    shortfall = fma(-square, polynomial(square, _ATANH_SERIES), excess)
    return fma(exponent, _LN2, fma(-ratio, shortfall, excess))


@inline
def log_positive(x: float) -> float:
    """A quicker `log` for what is known to be finite and at least 2**-1022, as a uniform is."""
    exponent, mantissa = _split(x)
    return _log_of_parts(exponent, mantissa - 1.0)


@inline
def log1p_positive(x: float) -> float:
    """A quicker `log1p` for when 1 + x is known to be finite and positive."""
    exponent, mantissa = _split(1.0 + x)
    return _log_of_parts(exponent, select(exponent == 0.0, x, mantissa - 1.0))


@inline
def _with_limits(x: float, logarithm: float) -> float:
    ordinary = select(x < math.inf, logarithm, x)
    return select(x > 0.0, ordinary, select(x == 0.0, -math.inf, math.nan))


@inline
def log(x: float) -> float:
    tiny = x < _SMALLEST_NORMAL
    exponent, mantissa = _split(x * select(tiny, 2.0**54, 1.0))
    return _with_limits(x, _log_of_parts(exponent - select(tiny, 54.0, 0.0), mantissa - 1.0))


@inline
def log1p(x: float) -> float:
    return _with_limits(1.0 + x, log1p_positive(x))


@inline
def _reduce(x: float, lowest: float) -> tuple[float, float]:
    """A whole `exponent` and a small `excess` for which exp(x) = 2**exponent * (1 + excess)."""
    bounded = select(x < lowest, lowest, select(x > 710.0, 710.0, x))
    exponent = fma(bounded, _LOG2_E, _ROUNDER) - _ROUNDER
    rest = fma(exponent, -_LN2_REST, fma(exponent, -_LN2, bounded))
    return exponent, fma(rest * rest, polynomial(rest, _EXP_SERIES), rest)


@inline
def _two_to(exponent: float) -> float:
    return from_bits(to_bits(exponent + (_ROUNDER + 1023.0)) << 52)


@inline
def exp(x: float) -> float:
    exponent, excess = _reduce(x, -746.0)
    # Two factors, since one cannot reach the largest or the subnormal numbers.
    part = select(exponent < 0.0, -512.0, 512.0)
    return (1.0 + excess) * _two_to(exponent - part) * _two_to(part)


@inline
def expm1(x: float) -> float:
    exponent, excess = _reduce(x, -40.0)
    half = _two_to(exponent - 1.0)
    return select(exponent == 0.0, excess, 2.0 * fma(half, excess, half - 0.5))
