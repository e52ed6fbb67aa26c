"""The graph that the message-passing agent reads, built from the environment's observation.

Its nodes are the contenders: the pairs whose admission would pay now. They are few, which makes
message passing cheap. All other pairs are still scored, and can still be chosen.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from d2d_gym.compute.jit import Array, kernel
from d2d_gym.compute.vector_math import ONE, exp2, f32, log2
from d2d_gym.envs.admission.observation import (
    BREAKS_CAP,
    CAP_SHARE,
    CAP_USED,
    CELLULAR_LOSS,
    MATRIX_UNIT_DB,
    NUM_COLUMNS,
    OWN_RATE,
    PAIR_LOSS,
    RATE_UNIT,
)

MAX_CONTENDERS = 64
CHANNELS = 16  # the length of a message
NODE_FEATURES = NUM_COLUMNS + 2
EDGE_KINDS, POOL_KINDS = 3, 2
_WEAKEST_CLASH = 0.03  # bit/s/Hz; weaker edges are left out


class Edges(NamedTuple):
    source: Array  # (E,)
    target: Array  # (E,)
    weight: Array  # (E, kinds)
    num_targets: int


class Graph(NamedTuple):
    """A batch's contenders, laid end to end."""

    sample: Array  # the observation that each node is from
    pair: Array
    features: Array
    edges: Edges  # between nodes
    pool: Edges  # from nodes to their observation


def condense(observation: dict[str, Array], mask: Array) -> dict[str, Array]:
    """Replace the interference matrix by the contenders and the rate each two cost each other."""
    table = observation["pairs"]
    worth = _gain(table) * mask[:, :-1] * (1 - table[..., BREAKS_CAP])
    order = np.argsort(-worth, axis=1, kind="stable")[:, :MAX_CONTENDERS]
    contenders = np.full((len(table), MAX_CONTENDERS), -1, np.int32)
    contenders[:, : order.shape[1]] = np.where(np.take_along_axis(worth, order, 1) > 0, order, -1)
    clash = np.zeros((len(table), MAX_CONTENDERS, MAX_CONTENDERS), f32)
    _rate_losses(table, observation["interference"], contenders, clash)
    return {"clash": clash, "contenders": contenders, "pairs": table}


def build_graph(view: dict[str, Array]) -> Graph:
    present = view["contenders"] >= 0
    sample, counts = np.nonzero(present)[0], present.sum(axis=1)
    pair = view["contenders"][present].astype(np.int64)
    rows = view["pairs"][sample, pair]
    gain = _gain(rows)
    share_of_rest = np.minimum(rows[:, CAP_SHARE] / np.maximum(1 - rows[:, CAP_USED], 1e-6), 1)
    source, target = np.empty((2, int(counts @ counts)), np.int64)
    weight = np.empty((len(source), EDGE_KINDS), f32)
    found = _list_edges(view["clash"], counts, gain, source, target, weight)
    pool_weight = np.column_stack([np.full_like(gain, 0.25), share_of_rest])
    return Graph(
        sample=sample,
        pair=pair,
        features=np.column_stack([rows, gain / 2, np.sqrt(share_of_rest)]),
        edges=Edges(source[:found], target[:found], weight[:found], len(pair)),
        pool=Edges(np.arange(len(pair)), np.ascontiguousarray(sample), pool_weight, len(counts)),
    )


def spread(edges: Edges, messages: Array) -> Array:
    """For each target and kind of edge, the weighted sum of the messages that reach it."""
    kinds, messages = edges.weight.shape[1], np.ascontiguousarray(messages, f32)
    heard = np.zeros((edges.num_targets, kinds, CHANNELS), f32)
    _spread(edges.source, edges.target, edges.weight, messages, heard)
    return heard.reshape(edges.num_targets, kinds * CHANNELS)


def spread_gradient(edges: Edges, gradient: Array, num_sources: int) -> Array:
    kinds = edges.weight.shape[1]
    heard = gradient.reshape(edges.num_targets, kinds, CHANNELS)
    messages = np.zeros((num_sources, CHANNELS), f32)
    _spread_back(edges.source, edges.target, edges.weight, messages, heard)
    return messages


def _gain(rows: Array) -> Array:
    """The change in sum rate from admitting a pair, in bit/s/Hz."""
    scaled = rows[..., OWN_RATE] - rows[..., PAIR_LOSS] - rows[..., CELLULAR_LOSS]
    return np.asarray(scaled * RATE_UNIT)


@kernel
def _rate_losses(table: Array, matrix: Array, contenders: Array, out: Array) -> None:
    """out[j, k]: the rate that contender j would lose to contender k."""
    bits_per_unit = f32(MATRIX_UNIT_DB / 10 * math.log2(10))
    for b in range(len(table)):
        count = 0
        while count < contenders.shape[1] and contenders[b, count] >= 0:
            count += 1
        for j in range(count):
            pair, row = contenders[b, j], out[b, j]
            rate = table[b, pair, OWN_RATE] * f32(RATE_UNIT)
            sinr = exp2(rate) - ONE
            signal = max(exp2(matrix[b, pair, pair] * bits_per_unit) - ONE, f32(1e-9))
            for k in range(count):
                row[k] = matrix[b, pair, contenders[b, k]]
            for k in range(len(row)):
                received = exp2(row[k] * bits_per_unit) - ONE
                row[k] = rate - log2(ONE + sinr / (ONE + received * (sinr / signal)))


@kernel
def _list_edges(
    loss: Array, counts: Array, gain: Array, source: Array, target: Array, weight: Array
) -> int:
    """An edge's kinds: the clash itself, and the share of either end's gain that it destroys."""
    found, first = 0, 0
    for b in range(len(counts)):
        for j in range(counts[b]):
            for k in range(counts[b]):
                clash = loss[b, j, k] + loss[b, k, j]
                if clash > _WEAKEST_CLASH and j != k:
                    source[found], target[found] = first + k, first + j
                    weight[found, 0] = clash * f32(0.25)
                    weight[found, 1] = min(clash / gain[first + j], ONE)
                    weight[found, 2] = min(clash / gain[first + k], ONE)
                    found += 1
        first += counts[b]
    return found


@kernel
def _spread(source: Array, target: Array, weight: Array, messages: Array, heard: Array) -> None:
    for e in range(len(source)):
        for kind in range(weight.shape[1]):
            _add_scaled(heard[target[e], kind], weight[e, kind], messages[source[e]])


@kernel
def _spread_back(
    source: Array, target: Array, weight: Array, messages: Array, heard: Array
) -> None:
    for e in range(len(source)):
        for kind in range(weight.shape[1]):
            _add_scaled(messages[source[e]], weight[e, kind], heard[target[e], kind])


@intrinsic  # type: ignore[untyped-decorator]
def _add_scaled(context: Any, total: Any, scale: Any, term: Any) -> Any:
    """total += scale * term, as one vector. The compiler leaves so short a loop scalar."""
    vector = ir.VectorType(ir.FloatType(), CHANNELS)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        into, other = (
            builder.bitcast(
                context.make_array(kind)(context, builder, arg).data, vector.as_pointer()
            )
            for kind, arg in ((total, args[0]), (term, args[2]))
        )
        factor = vector(ir.Undefined)
        for lane in range(CHANNELS):
            factor = builder.insert_element(factor, args[1], ir.IntType(32)(lane))
        scaled = builder.fmul(factor, builder.load(other, align=4))
        builder.store(builder.fadd(builder.load(into, align=4), scaled), into, align=4)

    return numba.void(total, numba.float32, term), generate
