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
        # The agent plays what is known as if it were all there is, so nothing else can leak.
        task = dataclasses.replace(self.task, episode="network", knowledge="perfect")
        known = tuple(network.known(self.task.knowledge) for network in networks)
        engine = Engine(task, known, len(known))
        observation = engine.reset([0] * len(known), known)
        most = max(network.num_subchannels for network in known)
        turns = np.zeros((len(known), most, task.num_rows(engine.num_pairs)), np.int32)
        playing, illegal = np.ones(len(known), bool), np.zeros(len(known), int)
        for step in itertools.count(1):
            observation = engine.step(self.actor(observation, engine.masks()))
            rows = engine.last("admitted")
            admitting = np.flatnonzero(playing & (rows >= 0))
            turns[admitting, engine.last("subchannel")[admitting], rows[admitting]] = step
            illegal += playing & engine.last("illegal_action")
            playing &= ~engine.last("finished")
            if not playing.any():
                break
        return [
            decision_of(self.task, network, turns[i, : network.num_subchannels], int(illegal[i]))
            for i, network in enumerate(networks)
        ]


def decision_of(task: Task, network: Network, turns: Array, illegal_actions: int) -> Decision:
    """From the step at which each of the table's rows was admitted on each subchannel."""
    by_level = turns.reshape(len(turns), network.num_pairs, -1)
    power_mw = None
    if task.power_levels_db is not None:
        power_mw = task.powers_mw(network, (by_level.argmax(axis=2) + 1) * by_level.any(axis=2))
    decision = Decision(by_level.max(axis=2), illegal_actions, power_mw)
    return decision.carried_out(network, task.knowledge)
