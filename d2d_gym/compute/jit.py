"""How kernels are compiled and cached."""

import functools
import hashlib
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.extending import _Intrinsic
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# No reference counts (`_nrt`): they are atomic operations in the hottest loops. The price is that
# kernels cannot allocate, so callers pass in every array. `fastmath` is spelt out because a
# callee would otherwise inherit it, and sums that decide feasibility must not be reordered.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_BOUND: dict[object, Callable[..., Any]] = {}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba notices edits to this function's file only. Its cache files are named after the
    # function, so a digest in the name extends that to the files of the functions it calls.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, **_OPTIONS))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function)


def inline(function: Function) -> Function:
    """As `inner`, for scalar functions that must vanish into a loop for it to vectorise."""
    return _inner(function, forceinline=True)


def bind(function: Any, *example: object) -> Callable[..., Any]:
    """A kernel's entry point for arguments of exactly the example's types.

    It skips Numba's type dispatch, which for nested tuples costs more than a whole step.
    """
    if not numba.extending.is_jitted(function):  # NUMBA_DISABLE_JIT
        return cast(Callable[..., Any], function)
    if (key := (function, _kind(example))) not in _BOUND:
        _BOUND[key] = function.compile(tuple(map(numba.typeof, example)))
    return _BOUND[key]


def _kind(value: object) -> object:
    """All that decides a value's Numba type, which takes a millisecond to work out."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Zeros that start on a cache line, so that no SIMD vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.zeros(size + 64, np.uint8)
    start = -block.ctypes.data % 64
    return block[start : start + size].view(dtype).reshape(shape)


def _inner(function: Function, **options: object) -> Function:
    settings = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": False} | options
    return cast(Function, numba.njit(function, **settings))


@functools.cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes())
    digest.update(Path(str(module.__file__)).read_bytes())
    values = vars(module).values()
    compiled = (v for v in values if numba.extending.is_jitted(v) or isinstance(v, _Intrinsic))
    for callee in sorted({v.__wrapped__.__module__ for v in compiled} - {module_name}):
        digest.update(_source_digest(callee).encode())
    return digest.hexdigest()[:8]
