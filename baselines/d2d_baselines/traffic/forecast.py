"""What a gain that is one slot old says about the next."""

import numpy as np

from d2d_gym.compute.jit import Array


def expected(old: Array, mean: Array, correlation: float, caution: float = 0.0) -> Array:
    """The gain's expectation plus `caution` standard deviations, under Rayleigh fading."""
    kept, fresh = correlation * old, (1 - correlation) * mean
    if not caution:
        return kept + fresh
    return np.asarray(kept + fresh + caution * np.sqrt(fresh * (fresh + 2 * kept)))
