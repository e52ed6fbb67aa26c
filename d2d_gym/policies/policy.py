"""What a policy is, how it is called, and the `+repair` suffix."""

import abc
import dataclasses
import time
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from d2d_gym.compute.jit import Array
from d2d_gym.radio.network import Network, detached
from d2d_gym.radio.score import bs_loads_mw, checked_allocation

if TYPE_CHECKING:
    import networkx as nx


class Policy(Protocol):
    def allocate(self, network: Network) -> Array:
        """A boolean (subchannels, pairs) matrix that keeps the power budget (3)."""


class Solution(NamedTuple):
    allocation: Array
    upper_bound: float  # on the sum rate of every feasible allocation
    proven: bool  # the allocation is optimal


class Solver(abc.ABC):
    """A policy that also bounds the optimum."""

    @abc.abstractmethod
    def solve(self, network: Network) -> Solution: ...

    def allocate(self, network: Network) -> Array:
        return self.solve(network).allocation


class Plan(NamedTuple):
    """What `plan` returns, on a policy that groups the pairs of a conflict graph."""

    graph: "nx.Graph[int]"
    groups: list[list[int]]


class Decision(NamedTuple):
    turns: Array  # (N, K): zero where not allocated; an agent's admissions rise in its order
    illegal_actions: int = 0
    solution: Solution | None = None
    time_ms: float = 0.0

    @property
    def allocation(self) -> Array:
        return np.asarray(self.turns > 0)


class Decider(abc.ABC):
    """A policy of ours that has more to tell than its allocation."""

    @abc.abstractmethod
    def decide(self, network: Network) -> Decision: ...

    def allocate(self, network: Network) -> Array:
        return self.decide(network).allocation


def decide(policy: Policy, network: Network) -> Decision:
    """The one place where a policy is called. Users' code never gets the network that is scored."""
    ours = isinstance(policy, Decider) or type(policy).__module__.startswith("d2d_baselines.")
    handed = network if ours else detached(network)
    start_s = time.perf_counter()
    if isinstance(policy, Decider):
        decision = policy.decide(handed)
    elif isinstance(policy, Solver):
        solution = policy.solve(handed)
        decision = Decision(solution.allocation, solution=solution)
    else:
        decision = Decision(checked_allocation(network, policy.allocate(handed)))
    return decision._replace(time_ms=1e3 * (time.perf_counter() - start_s))


@dataclasses.dataclass(frozen=True)
class Repaired(Decider):
    """Drop the loudest pairs of each subchannel until (4) holds."""

    policy: Policy

    def decide(self, network: Network) -> Decision:
        decision = decide(self.policy, network)
        allocation = decision.allocation
        loudness_mw = network.pair_power_mw * network.pair_bs_gain
        while (over := bs_loads_mw(loudness_mw, allocation) > network.interference_cap_mw).any():
            allocation[over, np.where(allocation, loudness_mw, -1)[over].argmax(axis=1)] = False
        return Decision(allocation, decision.illegal_actions)
