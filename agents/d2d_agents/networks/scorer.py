"""The networks that score every pair, for any number of pairs.

Each is written once, over `Ops`: torch runs it for training, and NumPy for playing.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from d2d_agents.networks import contenders
from d2d_agents.networks.contenders import CHANNELS, EDGE_KINDS, NODE_FEATURES, POOL_KINDS, Edges
from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.observation import NUM_COLUMNS

Tensor = Any


@dataclasses.dataclass(frozen=True)
class Design:
    network: str = "rows"  # or "graph"; the last three fields are for that
    width: int = 32
    rounds: int = 4
    pooled: bool = True
    learn_close: bool = True


class Ops(Protocol):
    def tensor(self, array: Array) -> Tensor: ...
    def linear(self, layer: str, x: Tensor) -> Tensor: ...
    def relu(self, x: Tensor) -> Tensor: ...
    def sigmoid(self, x: Tensor) -> Tensor: ...
    def log1p(self, x: Tensor) -> Tensor: ...
    def concat(self, parts: list[Tensor]) -> Tensor: ...
    def take(self, x: Tensor, rows: Array) -> Tensor: ...
    def spread(self, edges: Edges, messages: Tensor) -> Tensor: ...


def layer_sizes(design: Design) -> dict[str, tuple[int, int]]:
    """Each linear layer's inputs and outputs."""
    w, pooled = design.width, POOL_KINDS * CHANNELS
    if design.network == "rows":
        sizes = {"embed": (NUM_COLUMNS, w), "hidden": (w, w), "critic": (w, w)}
        return sizes | {"score": (w, 1), "value": (w, 1)}
    sizes = {"embed": (NODE_FEATURES, w), "hidden": (w, w), "score": (w, 1)}
    sizes |= {"others": (NUM_COLUMNS, 1), "summary": (w, CHANNELS), "close": (pooled, 1)}
    for i in range(design.rounds):
        sizes[f"send{i}"] = (w, CHANNELS)
        sizes[f"update{i}"] = (w + EDGE_KINDS * CHANNELS, w)
        if design.pooled:
            sizes[f"context{i}"] = (pooled, w)
    return sizes | {"critic": (pooled, w), "value": (w, 1)}


def logits_and_value(design: Design, ops: Ops, observation: Any) -> tuple[Tensor, Tensor]:
    """(B, K + 1) action scores, the last for closing, and (B, 1) expected returns."""
    if design.network == "rows":
        logits, summary = _score_rows(ops, observation)
        unit = 10  # bit/s/Hz; the graph network's returns are shaped, and so far smaller
    else:
        logits, summary = _score_graph(design, ops, observation)
        unit = 1
    hidden = ops.linear("critic", summary)
    # Leaky, because the large errors of the first updates can switch every plain unit off.
    return logits, unit * ops.linear("value", ops.relu(hidden) + 0.1 * hidden)


def _score_rows(ops: Ops, table: Array) -> tuple[Tensor, Tensor]:
    """Two layers on each row by itself. Closing scores zero."""
    embedded = ops.relu(ops.linear("embed", ops.tensor(table)))
    hidden = ops.relu(ops.linear("hidden", embedded))
    close = ops.tensor(np.zeros((len(table), 1), np.float32))
    return ops.concat([ops.linear("score", hidden)[..., 0], close]), hidden.mean(1)


def _score_graph(design: Design, ops: Ops, view: dict[str, Array]) -> tuple[Tensor, Tensor]:
    """Contenders trade messages before they are scored. One linear layer scores the others."""
    graph = contenders.build_graph(view)
    state = ops.relu(ops.linear("embed", ops.tensor(graph.features)))
    for i in range(design.rounds):
        # Messages are positive, so that a logarithm can tame the sums of crowded cells.
        messages = ops.sigmoid(ops.linear(f"send{i}", state))
        heard = ops.log1p(ops.spread(graph.edges, messages))
        update = ops.linear(f"update{i}", ops.concat([state, heard]))
        if design.pooled:
            context = ops.linear(f"context{i}", ops.log1p(ops.spread(graph.pool, messages)))
            update = update + ops.take(context, graph.sample)
        state = state + ops.relu(update)
    summary = ops.log1p(ops.spread(graph.pool, ops.sigmoid(ops.linear("summary", state))))
    close = ops.linear("close", summary) * float(design.learn_close)
    # The constant factors let wide margins between actions be learnt in few updates.
    others = 10 * ops.linear("others", ops.tensor(view["pairs"]))[..., 0]
    logits = ops.concat([others, close])
    scores = ops.linear("score", ops.relu(ops.linear("hidden", state)))
    logits[graph.sample, graph.pair] = 3 * scores[:, 0]
    return logits, summary


class NumpyOps:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self._layers = {
            name.split(".")[1]: (weight.T.copy(), weights[name.replace(".weight", ".bias")])
            for name, weight in weights.items()
            if name.endswith(".weight")
        }

    def tensor(self, array: Array) -> Tensor:
        return array

    def linear(self, layer: str, x: Tensor) -> Tensor:
        weight, bias = self._layers[layer]
        return x @ weight + bias

    def relu(self, x: Tensor) -> Tensor:
        return np.maximum(x, 0)

    def sigmoid(self, x: Tensor) -> Tensor:
        return 0.5 + 0.5 * np.tanh(0.5 * x)

    def log1p(self, x: Tensor) -> Tensor:
        return np.log1p(x)

    def concat(self, parts: list[Tensor]) -> Tensor:
        return np.concatenate(parts, axis=-1)

    def take(self, x: Tensor, rows: Array) -> Tensor:
        return x[rows]

    def spread(self, edges: Edges, messages: Tensor) -> Tensor:
        return contenders.spread(edges, messages)


@dataclasses.dataclass(frozen=True)
class BestAction:
    """Play a scorer's weights: the legal action with the highest score."""

    design: Design
    ops: NumpyOps

    @property
    def view(self) -> str:
        return "graph" if self.design.network == "graph" else "table"

    def __call__(self, observation: Any, mask: Array) -> Array:
        if self.design.network == "graph":
            observation = contenders.condense(observation, mask)
        logits, _ = logits_and_value(self.design, self.ops, observation)
        return np.asarray(np.where(mask, logits, -np.inf).argmax(axis=1))

    def one(self, observation: Any, mask: Array) -> int:
        if isinstance(observation, dict):
            return int(self({k: v[None] for k, v in observation.items()}, mask[None])[0])
        return int(self(np.asarray(observation, np.float32)[None], mask[None])[0])
