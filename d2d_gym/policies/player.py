"""Turning something that acts step by step into a policy that allocates."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.engine import Engine
from d2d_gym.envs.admission.task import Task
from d2d_gym.policies.policy import Decider, Decision
from d2d_gym.radio.network import Network

Actor = Callable[[Any, Array], Any]  # batches of observations and masks to actions


@dataclasses.dataclass(frozen=True)
class Player(Decider):
    """One pass through the environment, with nothing done to the result."""

    actor: Actor
    task: Task
    weights_sha256: str | None = None

    def decide(self, network: Network) -> Decision:
        return self.decide_all([network])[0]

    def decide_all(self, networks: Sequence[Network]) -> list[Decision]:
        """Play networks of one size side by side."""
        task = dataclasses.replace(self.task, episode="network")
        engine = Engine(task, tuple(networks), len(networks))
        observation = engine.reset([0] * len(networks), networks)
        most = max(network.num_subchannels for network in networks)
        turns = np.zeros((len(networks), most, engine.num_pairs), np.int32)
        playing, illegal = np.ones(len(networks), bool), np.zeros(len(networks), int)
        for step in itertools.count(1):
            observation = engine.step(self.actor(observation, engine.masks()))
            pairs = engine.last("admitted")
            admitting = np.flatnonzero(playing & (pairs >= 0))
            turns[admitting, engine.last("subchannel")[admitting], pairs[admitting]] = step
            illegal += playing & engine.last("illegal_action")
            playing &= ~engine.last("finished")
            if not playing.any():
                break
        return [
            Decision(turns[i, : network.num_subchannels], int(illegal[i]))
            for i, network in enumerate(networks)
        ]
