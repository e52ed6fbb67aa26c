"""Sums of products on short vectors, written out in LLVM's own vectors.

The compiler leaves such short loops scalar, and a call to BLAS costs more than these products.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from d2d_gym.compute.jit import Array, inner

LANES, TILE_ROWS = 16, 4
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


@inner
def multiply(x: Array, count: int, weight: Array, start: Array, out: Array) -> None:
    """out[:count] = x[:count] @ weight + start, which is one row or `out`. All are C-ordered.

    `out` has whole vectors in a row. It and `x` have whole tiles of rows, and all are worked on.
    """
    for row in range(0, count, TILE_ROWS):
        for column in range(0, out.shape[1], LANES):
            _tile(x, weight, start, out, row, column, len(start) > 1)


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(context: Any, total: Any, scale: Any, term: Any) -> Any:
    """total += scale * term, for arrays of one vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        into, other = (
            builder.bitcast(
                context.make_array(kind)(context, builder, arg).data, _VECTOR.as_pointer()
            )
            for kind, arg in ((total, args[0]), (term, args[2]))
        )
        scaled = builder.fmul(_splat(builder, args[1]), builder.load(other, align=4))
        builder.store(builder.fadd(builder.load(into, align=4), scaled), into, align=4)

    return numba.void(total, numba.float32, term), generate


@intrinsic  # type: ignore[untyped-decorator]
def _tile(
    context: Any, x: Any, weight: Any, start: Any, out: Any, row: Any, column: Any, by_row: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        left, right, first, result = (
            context.make_array(kind)(context, builder, arg)
            for kind, arg in zip((x, weight, start, out), args, strict=False)
        )

        def entry(array: Any, i: Any, j: Any) -> Any:
            width = builder.extract_value(array.shape, 1)
            return builder.gep(array.data, [builder.add(builder.mul(i, width), j)])

        def vector(array: Any, i: Any) -> Any:
            return builder.bitcast(entry(array, i, args[5]), _VECTOR.as_pointer())

        rows = [builder.add(args[4], args[4].type(i)) for i in range(TILE_ROWS)]
        starts = (builder.load(vector(first, builder.mul(i, args[6])), align=4) for i in rows)
        sums = [cgutils.alloca_once_value(builder, value) for value in starts]
        with cgutils.for_range(builder, builder.extract_value(right.shape, 0)) as loop:
            weights, fused = builder.load(vector(right, loop.index), align=4), ["contract"]
            for i, total in zip(rows, sums, strict=True):
                factor = _splat(builder, builder.load(entry(left, i, loop.index)))
                term = builder.fmul(factor, weights, flags=fused)
                builder.store(builder.fadd(builder.load(total), term, flags=fused), total)
        for i, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), vector(result, i), align=4)

    return numba.void(x, weight, start, out, numba.intp, numba.intp, numba.intp), generate


def _splat(builder: Any, value: Any) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes
