"""The graph network's choice of an action, compiled."""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from d2d_agents.networks.contenders import (
    CHANNELS,
    EDGE_KINDS,
    MAX_CONTENDERS,
    POOL_KINDS,
    ROW_FEATURES,
    Edges,
    Nodes,
    describe,
    find_contenders,
    gather,
    list_edges,
    pays,
    rate_losses,
)
from d2d_agents.networks.scorer import CONTENDER_SCALE, OTHERS_SCALE, Design, layer
from d2d_agents.networks.vectors import LANES, TILE_ROWS, add_scaled, multiply
from d2d_gym.compute.jit import Array, aligned_zeros, bind, inline, inner, kernel
from d2d_gym.compute.vector_math import LOG2_E, ONE, ZERO, exp2, f32, log


class Layers(NamedTuple):
    """Those with a leading axis have one entry per round. Outputs are padded to whole vectors."""

    embed: Array
    send: Array
    update: Array
    context: Array  # empty without pooling
    hidden: Array
    score: Array
    others: Array
    summary: Array
    close: Array  # empty where closing scores zero


class Work(NamedTuple):
    nodes: Nodes
    edges: Edges
    loss: Array  # (contenders, contenders)
    state: Array  # (2, contenders, width)
    messages: Array
    heard: Array
    pooled: Array  # in the first row, as is the next
    context: Array
    scores: Array  # (contenders, a base and prices)
    spare: Array


class GraphActor:
    view = "graph"

    def __init__(self, design: Design, weights: Mapping[str, Array]) -> None:
        def rounds(name: str, count: int = design.rounds) -> Array:
            listed = [layer(weights, f"{name}{i}") for i in range(count)]
            return _padded(np.array(listed)) if listed else np.empty((0, 0, 0), f32)

        single = {n: _padded(layer(weights, n)) for n in ("embed", "hidden", "score", "summary")}
        self._design, self._own = design, threading.local()
        self._layers = Layers(
            send=rounds("send"),
            update=rounds("update"),
            context=rounds("context", design.rounds * design.pooled),
            close=layer(weights, "close")[: None if design.learn_close else 0],
            others=layer(weights, "others"),
            **single,
        )

    def __call__(self, observation: dict[str, Array], masks: Array) -> Array:
        own, actions = self._own, np.empty(len(masks), np.int64)
        seen = observation["pairs"], observation["interference"], masks, actions
        if not hasattr(own, "choose"):
            design = self._design
            own.fixed = self._layers, _empty_work(design), design.levels, f32(design.slack)
            own.choose = bind(_choose, *own.fixed, *seen)
        own.choose(*own.fixed, *seen)
        return actions

    def one(self, observation: dict[str, Array], mask: Array) -> int:
        batch = {name: np.array([array], f32, order="C") for name, array in observation.items()}
        return int(self(batch, np.array([mask], np.int8))[0])

    def __getstate__(self) -> dict[str, Any]:
        return {"_design": self._design, "_layers": self._layers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _own=threading.local())


def _whole(count: int) -> int:
    return -(-count // LANES) * LANES


def _padded(weight: Array) -> Array:
    out = aligned_zeros((*weight.shape[:-1], _whole(weight.shape[-1])), f32)
    out[..., : weight.shape[-1]] = weight
    return out


def _empty_work(design: Design) -> Work:
    def zeros(*shape: int) -> Array:
        return aligned_zeros(shape, f32)

    n = MAX_CONTENDERS
    source, target = np.zeros((2, n * n), np.int64)
    features = zeros(n, ROW_FEATURES * design.levels)
    return Work(
        nodes=Nodes(np.zeros(n, np.int64), features, zeros(n), zeros(n, POOL_KINDS)),
        edges=Edges(source, target, zeros(n * n, EDGE_KINDS), n),
        loss=zeros(n, n),
        state=zeros(2, n, _whole(design.width)),
        messages=zeros(n, CHANNELS),
        heard=zeros(n, EDGE_KINDS, CHANNELS),
        pooled=zeros(TILE_ROWS, POOL_KINDS * CHANNELS),
        context=zeros(TILE_ROWS, _whole(design.width)),
        scores=zeros(n, _whole(1 + ROW_FEATURES)),
        spare=zeros(2, n),
    )


@kernel
def _choose(
    layers: Layers,
    work: Work,
    levels: int,
    slack: f32,
    tables: Array,
    matrices: Array,
    masks: Array,
    out: Array,
) -> None:
    nodes = work.nodes
    for b in range(len(tables)):
        table, mask = tables[b], masks[b]
        count = find_contenders(table, mask, levels, slack, nodes.row)
        if count:
            rate_losses(table, matrices[b], nodes.row[:count], work.loss, work.spare)
            describe(table, levels, slack, nodes, 0, count)
            _score(layers, work, count, list_edges(work.loss, nodes.gain, 0, count, work.edges, 0))
        best, best_score = len(table), _closing_score(layers, work, count)
        for i in range(count):
            first = nodes.row[i] - nodes.row[i] % levels
            for level in range(levels):
                score = work.scores[i, 0]
                for column in range(ROW_FEATURES * (levels > 1)):
                    feature = nodes.features[i, level * ROW_FEATURES + column]
                    score += work.scores[i, 1 + column] * feature
                score *= f32(CONTENDER_SCALE)
                if score > best_score and mask[first + level] and pays(table, first + level, slack):
                    best, best_score = first + level, score
        for row in range(len(table)):
            score = OTHERS_SCALE * _dot(table[row], layers.others) if mask[row] else -np.inf
            if score > best_score and not _contends(table, row, levels, slack, nodes.row[:count]):
                best, best_score = row, score
        out[b] = best


@inner
def _contends(table: Array, row: int, levels: int, slack: f32, rows: Array) -> bool:
    for other in rows:
        if other // levels == row // levels:
            return pays(table, row, slack)
    return False


@inner
def _score(layers: Layers, work: Work, count: int, num_edges: int) -> None:
    state, change, messages, edges = work.state[0], work.state[1], work.messages, work.edges
    heard = work.heard.reshape(MAX_CONTENDERS, EDGE_KINDS * CHANNELS)
    size, width = count * state.shape[1], len(layers.hidden) - 1
    flat, added = state.reshape(state.size)[:size], change.reshape(change.size)[:size]
    _linear(work.nodes.features, count, layers.embed, state)
    _relu(state, count)
    for r in range(len(layers.send)):
        _linear(state, count, layers.send[r], messages)
        _sigmoid(messages, count)
        _clear(heard, count)
        gather(edges.source[:num_edges], edges.target, edges.weight, messages, work.heard)
        _log1p(heard, count)
        update = layers.update[r]
        if len(layers.context):
            _pool(messages, count, work.nodes.pool_weight, work.pooled)
            _linear(work.pooled, 1, layers.context[r], work.context)
            for j in range(width):
                work.context[0, j] += update[-1, j]
        start = work.context[:1] if len(layers.context) else update[-1:]
        multiply(state, count, update[:width], start, change)
        multiply(heard, count, update[width:-1], change, change)
        for i in range(len(flat)):
            flat[i] += max(added[i], ZERO)
    _linear(state, count, layers.hidden, change)
    _relu(change, count)
    _linear(change, count, layers.score, work.scores)


@inner
def _closing_score(layers: Layers, work: Work, count: int) -> float:
    if not len(layers.close):
        return 0.0
    _linear(work.state[0], count, layers.summary, work.messages)
    _sigmoid(work.messages, count)
    _pool(work.messages, count, work.nodes.pool_weight, work.pooled)
    return _dot(work.pooled[0], layers.close)


@inner
def _pool(messages: Array, count: int, weight: Array, out: Array) -> None:
    _clear(out, 1)
    for i in range(count):
        for kind in range(POOL_KINDS):
            add_scaled(out[0, kind * CHANNELS :], weight[i, kind], messages[i])
    _log1p(out, 1)


@inline
def _linear(x: Array, count: int, weight: Array, out: Array) -> None:
    multiply(x, count, weight[:-1], weight[-1:], out)


@inline
def _dot(x: Array, weight: Array) -> float:
    total = weight[len(x), 0]
    for i in range(len(x)):
        total += x[i] * weight[i, 0]
    return float(total)


@inline
def _clear(rows: Array, count: int) -> None:
    x = rows.reshape(rows.size)
    for i in range(count * rows.shape[1]):
        x[i] = ZERO


@inline
def _relu(rows: Array, count: int) -> None:
    x = rows.reshape(rows.size)
    for i in range(count * rows.shape[1]):
        x[i] = max(x[i], ZERO)


@inner
def _sigmoid(rows: Array, count: int) -> None:
    x = rows.reshape(rows.size)
    for i in range(count * rows.shape[1]):
        x[i] = ONE / (ONE + exp2(-x[i] * LOG2_E))


@inner
def _log1p(rows: Array, count: int) -> None:
    x = rows.reshape(rows.size)
    for i in range(count * rows.shape[1]):
        x[i] = log(ONE + x[i])
