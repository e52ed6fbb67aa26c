"""Single-precision log, exp and sine in plain arithmetic.

A call to the C library stops a loop from vectorising, and its last bit varies by platform. These
series are good to a few units in the last place, and give the same bits everywhere.
"""

import math

import numpy as np

from d2d_gym.compute.jit import Array, inline

f32 = np.float32
ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
LN_2 = f32(math.log(2))
LOG2_E = f32(1 / math.log(2))
_SQRT_HALF_BITS = 0x3F3504F3


@inline
def log(x: f32) -> f32:
    """Natural logarithm of a positive number: split off the power of two, then 2 atanh(s)."""
    bits = np.int32(f32(x).view(np.int32) - _SQRT_HALF_BITS)
    exponent = f32(np.int32(bits >> 23))
    mantissa = np.int32((bits & 0x7FFFFF) + _SQRT_HALF_BITS).view(f32)
    s = (mantissa - ONE) / (mantissa + ONE)
    z = s * s
    return f32(exponent * LN_2 + s * (TWO + z * (f32(2 / 3) + z * (f32(2 / 5) + z * f32(0.2957)))))


@inline
def log2(x: f32) -> f32:
    return log(x) * LOG2_E


@inline
def exp2(x: f32) -> f32:
    """2 ** x, held to the range 2 ** -100 to 2 ** 100."""
    x = min(max(x, f32(-100)), f32(100))
    whole = np.floor(x + HALF)
    y = (x - whole) * LN_2
    tail = f32(1 / 24) + y * (f32(1 / 120) + y * f32(1 / 720))
    series = ONE + y * (ONE + y * (HALF + y * (f32(1 / 6) + y * tail)))
    return f32(series * np.int32((np.int32(whole) + 127) << 23).view(f32))


@inline
def sin(x: f32) -> f32:
    """Sine on [-pi/2, pi/2]."""
    z = x * x
    tail = f32(-1 / 5040) + z * (f32(1 / 362880) + z * f32(-1 / 39916800))
    return x * (ONE + z * (f32(-1 / 6) + z * (f32(1 / 120) + z * tail)))


def single_precision(values: Array) -> Array:
    """Round to float32's 24 bits, but keep float64's range."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(mantissa.astype(np.float32).astype(np.float64), exponent))
