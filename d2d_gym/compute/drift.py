"""Gaussian processes that move a step at a time: x ← r x + √(1 - r²) w.

Drawing every w afresh would take most of a slot. Each is the sum of two entries of a fixed table
of normal quantiles, read in runs from random places and with random signs.
"""

import functools
import math

import numpy as np

from d2d_gym.compute.jit import Array, inner, kernel
from d2d_gym.compute.streams import random_bits, u64
from d2d_gym.compute.vector_math import f32

_PLACES, _RUN = 1 << 15, 256


@functools.cache
def normal_table() -> Array:
    from scipy.special import ndtri

    order = np.empty(_PLACES, u64)
    _fill(order)
    quantiles = ndtri((np.argsort(order) + 0.5) / _PLACES)
    return np.resize(quantiles / quantiles.std(), _PLACES + _RUN).astype(f32)


@kernel
def _fill(out: Array) -> None:
    for i in range(len(out)):
        out[i] = random_bits(u64(0), i)


@inner
def drift(table: Array, key: u64, correlation: float, x: Array) -> None:
    """One step for every entry of the flat array x, whose variance stays 1."""
    kept, fresh = f32(correlation), f32(math.sqrt((1 - correlation * correlation) / 2))
    for start in range(0, len(x), _RUN):
        bits, run = np.int64(random_bits(key, start) >> u64(1)), x[start : start + _RUN]
        first, second = table[bits % _PLACES :], table[(bits >> 20) % _PLACES :]
        a, b = fresh if bits >> 40 & 1 else -fresh, fresh if bits >> 41 & 1 else -fresh
        for i in range(len(run)):
            run[i] = kept * run[i] + (a * first[i] + b * second[i])
