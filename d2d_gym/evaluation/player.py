"""Turning something that acts step by step into a policy that allocates."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from d2d_gym.envs.engine import Engine
from d2d_gym.envs.task import Task
from d2d_gym.jit import Array
from d2d_gym.radio.network import Network

Actor = Callable[[Any, Array], Any]  # batches of observations and masks to actions


@dataclasses.dataclass(frozen=True)
class Player:
    """One pass through the environment, with nothing done to the result."""

    actor: Actor
    task: Task
    weights_sha256: str | None = None

    def allocate(self, network: Network) -> Array:
        return self.turns([network])[0] > 0

    def turns(self, networks: Sequence[Network]) -> list[Array]:
        """Play networks of one size side by side. Each link holds its step, from 1, or else 0."""
        task = dataclasses.replace(self.task, episode="network")
        engine = Engine(task, tuple(networks), len(networks))
        observation = engine.reset([0] * len(networks), networks)
        turns = np.zeros(engine.batch.allocation.shape, np.int32)
        slots, playing = np.arange(len(networks)), np.ones(len(networks), bool)
        for step in itertools.count(1):
            at = slots, engine.batch.slots["subchannel"].copy()
            observation = engine.step(self.actor(observation, engine.batch.masks.copy()))
            turns[at] += step * (engine.batch.allocation[at] & (turns[at] == 0) & playing[:, None])
            playing &= ~engine.batch.events["finished"]
            if not playing.any():
                break
        return [turns[i, : network.num_subchannels] for i, network in enumerate(networks)]
