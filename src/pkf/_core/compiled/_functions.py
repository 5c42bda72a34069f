"""Elementary functions without branches or libm calls, so that loops vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pkf._core.compiled._jit import inlined

# The Chebyshev fit of exp(r) for |r| <= ln(2) / 2, good to 3e-16.
_EXP = (
    2.7626357241447223e-07,
    2.764018079620985e-06,
    2.4801504346997686e-05,
    0.00019841170270440067,
    0.0013888888932488599,
    0.008333333385667782,
    0.04166666666657314,
    0.16666666666554406,
    0.5000000000000006,
    1.0000000000000067,
    1.0,
)
_ROUNDER = 1.5 * 2.0**52
# atanh(s) / s in powers of s squared, good to 1e-15 for |s| <= 0.172.
_ATANH = tuple(1 / odd for odd in range(17, 0, -2))

# In single precision: log2(1 + x) / x on [sqrt(1/2) - 1, sqrt(2) - 1], and 2**x on [-1/2, 1/2].
_LOG2 = tuple(
    np.array(
        [0.16818659, -0.26796387, 0.29611956, -0.35952446, 0.48061313, -0.72136018, 1.4426965],
        np.float32,
    )
)
_EXP2 = tuple(np.array([0.0096663685, 0.055921976, 0.24022349, 0.69312105, 1.0], np.float32))
_BITS_OF_ROOT_HALF, _DOUBLE_BITS_OF_ROOT_HALF = 0x3F3504F3, 0x3FE6A09E667F3BCD


@intrinsic
def _power_of_two(_context: Any, _rounded: Any) -> Any:
    """2**k, given k + _ROUNDER, whose low bits hold k."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        exponent = builder.shl(builder.add(bits, bits.type(1023)), bits.type(52))
        return builder.bitcast(exponent, arguments[0].type)

    return types.float64(types.float64), generate


@inlined
def polynomial(x: Any, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on the even and the odd powers apart, which halves the wait on each."""
    square = x * x
    one, other = coefficients[0], coefficients[1]
    for i in range(2, len(coefficients) - 1, 2):
        one, other = one * square + coefficients[i], other * square + coefficients[i + 1]
    if len(coefficients) % 2:
        return (one * square + coefficients[-1]) + other * x
    return one * x + other


@inlined
def decay(x: float) -> float:
    """exp(-x) for x >= 0, and exactly 0 past 100."""
    rounded = _ROUNDER - x * (1 / math.log(2))
    k = rounded - _ROUNDER
    value = polynomial(-x - k * math.log(2), _EXP) * _power_of_two(rounded)
    return value if x < 100 else 0.0


@inlined
def logarithm(x: float) -> float:
    """ln(x) for a normal, positive x; NaN for NaN or infinity."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _DOUBLE_BITS_OF_ROOT_HALF) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (fraction - 1) / (fraction + 1)
    return np.int32(exponent) * math.log(2) + 2 * s * polynomial(s * s, _ATANH) + 0 * x


@inlined
def inverse_power(x: Any, power: Any) -> Any:
    """`x ** -power` for x >= 1 in single precision: good to 1e-4, and exactly 0 under 2**-60."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> 23)
    step = np.int32(bits - np.int32(exponent << 23)).view(np.float32) - np.float32(1)
    halvings = power * (np.float32(exponent) + step * polynomial(step, _LOG2))
    whole = np.int32(min(halvings, np.float32(61)) + np.float32(0.5))
    value = polynomial(np.float32(whole) - halvings, _EXP2)
    scale = np.int32((127 - whole) << 23).view(np.float32)
    return value * scale if whole < 61 else np.float32(0)
