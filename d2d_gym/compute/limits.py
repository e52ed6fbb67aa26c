"""The size limit, checked before anything is allocated."""

import os
from decimal import Decimal

from d2d_gym.checks import InputError

LIMIT_VARIABLE = "D2D_GYM_MAX_GB"
DEFAULT_LIMIT_GB = 8.0


def check_memory(what: str, needed_bytes: int) -> None:
    setting = os.environ.get(LIMIT_VARIABLE, DEFAULT_LIMIT_GB)
    try:
        limit_gb = float(setting)
    except ValueError:
        limit_gb = 0
    if not limit_gb > 0:
        raise InputError(f"{LIMIT_VARIABLE} is {setting!r}; give a number of GB, such as 16.")
    if needed_bytes > limit_gb * 1e9:
        raise InputError(
            f"{what} would need {Decimal(int(needed_bytes)) / 10**9:,.1f} GB of memory, past the "
            f"limit of {limit_gb:g} GB. Use a smaller size, or set {LIMIT_VARIABLE} higher."
        )
