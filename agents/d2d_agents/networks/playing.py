"""Playing a scorer's weights without torch: the legal action with the highest score."""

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
from d2d_agents.networks.scorer import (
    CONTENDER_SCALE,
    OTHERS_SCALE,
    Design,
    greedy_scores,
    subchannel_inputs,
)
from d2d_gym.compute.jit import Array, aligned_zeros, bind, inline, inner, kernel, multiply
from d2d_gym.compute.vector_math import LOG2_E, ONE, ZERO, exp2, f32, log
from d2d_gym.envs.admission.observation import NUM_COLUMNS
from d2d_gym.envs.traffic.observation import BACKLOG


def layer(weights: Mapping[str, Array], name: str) -> Array:
    """(inputs + 1, outputs), with the bias as the last row."""
    parts = weights[f"layers.{name}.weight"].T, weights[f"layers.{name}.bias"]
    return np.ascontiguousarray(np.vstack(parts), f32)


def best_action(design: Design, weights: Mapping[str, Array]) -> Any:
    kinds = {"rows": RowsActor, "graph": GraphActor, "subchannels": SubchannelsActor}
    return kinds[design.network](design, weights)


class SubchannelsActor:
    def __init__(self, design: Design, weights: Mapping[str, Array]) -> None:
        names = ("embed", "hidden", "context", "close", "score")
        self._layers = {name: layer(weights, name) for name in names}

    def __call__(self, observations: Array) -> Array:
        actions, busy = np.zeros(len(observations), np.int64), observations[:, BACKLOG] > 0
        if count := int(busy.sum()):
            inputs = subchannel_inputs(observations[busy])
            state = self._apply("hidden", self._apply("embed", inputs.reshape(-1, inputs.shape[2])))
            summary = self._apply("context", state.reshape(*inputs.shape[:2], -1).max(axis=1))
            scores = self._apply("score", state, False).reshape(count, -1)
            silence = self._apply("close", summary, False)[:, 0]
            actions[busy] = (1 + scores.argmax(axis=1)) * (scores.max(axis=1) > silence)
        return actions

    def _apply(self, name: str, x: Array, relu: bool = True) -> Array:
        out: Array = x @ self._layers[name][:-1]
        out += self._layers[name][-1]
        return np.maximum(out, 0, out=out) if relu else out


class RowsActor:
    view = "table"

    def __init__(self, design: Design, weights: Mapping[str, Array]) -> None:
        self._greedy_start = design.greedy_start
        self._layers = [layer(weights, name) for name in ("embed", "hidden", "score")]

    def __call__(self, tables: Array, masks: Array) -> Array:
        x = tables.reshape(-1, NUM_COLUMNS)
        for i, weight in enumerate(self._layers):
            x = (np.maximum(x, 0) if i else x) @ weight[:-1] + weight[-1]
        scores = np.zeros(masks.shape, f32)  # closing scores zero
        scores[:, :-1] = x.reshape(len(masks), -1)
        if self._greedy_start:
            scores[:, :-1] += greedy_scores(tables)
        return np.asarray(np.where(masks, scores, -np.inf).argmax(axis=1))

    def one(self, observation: Any, mask: Array) -> int:
        return int(self(np.asarray(observation, f32)[None], mask[None])[0])


class Layers(NamedTuple):
    """Those with a leading axis have one entry per round."""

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
    state: Array  # (3, contenders, width)
    messages: Array
    heard: Array
    pooled: Array  # (1, kinds × channels)
    scores: Array  # (contenders, levels)
    spare: Array


class GraphActor:
    view = "graph"

    def __init__(self, design: Design, weights: Mapping[str, Array]) -> None:
        def rounds(name: str, count: int = design.rounds) -> Array:
            listed = [layer(weights, f"{name}{i}") for i in range(count)]
            return np.array(listed, f32) if listed else np.empty((0, 0, 0), f32)

        single = {n: layer(weights, n) for n in ("embed", "hidden", "score", "others", "summary")}
        self._design, self._own = design, threading.local()
        self._layers = Layers(
            send=rounds("send"),
            update=rounds("update"),
            context=rounds("context", design.rounds * design.pooled),
            close=layer(weights, "close")[: None if design.learn_close else 0],
            **single,
        )

    def __call__(self, observation: dict[str, Array], masks: Array) -> Array:
        own, actions = self._own, np.empty(len(masks), np.int64)
        seen = observation["pairs"], observation["interference"], masks, actions
        if not hasattr(own, "choose"):
            own.fixed = self._layers, _empty_work(self._design), f32(self._design.slack)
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
        state=zeros(3, n, design.width),
        messages=zeros(n, CHANNELS),
        heard=zeros(n, EDGE_KINDS, CHANNELS),
        pooled=zeros(1, POOL_KINDS * CHANNELS),
        scores=zeros(n, design.levels),
        spare=zeros(2, n),
    )


@kernel
def _choose(
    layers: Layers, work: Work, slack: f32, tables: Array, matrices: Array, masks: Array, out: Array
) -> None:
    levels, nodes = work.scores.shape[1], work.nodes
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
                score = CONTENDER_SCALE * work.scores[i, level]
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
    state, change, spare = work.state[0, :count], work.state[1, :count], work.state[2, :count]
    messages, heard, edges = work.messages[:count], work.heard[:count], work.edges
    width, size = state.shape[1], state.size
    flat, added, more = state.reshape(size), change.reshape(size), spare.reshape(size)
    _linear(work.nodes.features[:count], layers.embed, state)
    _relu(flat)
    for r in range(len(layers.send)):
        _linear(state, layers.send[r], messages)
        _sigmoid(messages.reshape(messages.size))
        _clear(heard.reshape(heard.size))
        gather(edges.source[:num_edges], edges.target, edges.weight, messages, heard)
        _log1p(heard.reshape(heard.size))
        # In two products, each too small for BLAS to wake its threads.
        multiply(state, layers.update[r, :width], change)
        _linear(heard.reshape(count, EDGE_KINDS * CHANNELS), layers.update[r, width:], spare)
        for i in range(len(added)):
            added[i] += more[i]
        if len(layers.context):
            _pool(messages, work.nodes.pool_weight, work.pooled[0])
            _linear(work.pooled, layers.context[r], spare[:1])
            _add_to_rows(change, spare[0])
        for i in range(len(flat)):
            flat[i] += max(added[i], ZERO)
    _linear(state, layers.hidden, change)
    _relu(added)
    _linear(change, layers.score, work.scores[:count])


@inner
def _closing_score(layers: Layers, work: Work, count: int) -> float:
    if not len(layers.close):
        return 0.0
    messages = work.messages[:count]
    if count:
        _linear(work.state[0, :count], layers.summary, messages)
        _sigmoid(messages.reshape(messages.size))
    _pool(messages, work.nodes.pool_weight, work.pooled[0])
    return _dot(work.pooled[0], layers.close)


@inner
def _pool(messages: Array, weight: Array, out: Array) -> None:
    _clear(out)
    for i in range(len(messages)):
        for kind in range(POOL_KINDS):
            for c in range(CHANNELS):
                out[kind * CHANNELS + c] += weight[i, kind] * messages[i, c]
    _log1p(out)


@inner
def _linear(x: Array, weight: Array, out: Array) -> None:
    multiply(x, weight[:-1], out)
    _add_to_rows(out, weight[-1])


@inline
def _add_to_rows(x: Array, row: Array) -> None:
    for i in range(len(x)):
        for j in range(len(row)):
            x[i, j] += row[j]


@inline
def _dot(x: Array, weight: Array) -> float:
    total = weight[len(x), 0]
    for i in range(len(x)):
        total += x[i] * weight[i, 0]
    return float(total)


@inline
def _clear(x: Array) -> None:
    for i in range(len(x)):
        x[i] = ZERO


@inline
def _relu(x: Array) -> None:
    for i in range(len(x)):
        x[i] = max(x[i], ZERO)


@inner
def _sigmoid(x: Array) -> None:
    for i in range(len(x)):
        x[i] = ONE / (ONE + exp2(-x[i] * LOG2_E))


@inner
def _log1p(x: Array) -> None:
    for i in range(len(x)):
        x[i] = log(ONE + x[i])
