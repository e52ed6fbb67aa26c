"""What a policy is, and the `+repair` suffix."""

import abc
import dataclasses
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from d2d_gym.compute.jit import Array
from d2d_gym.radio.network import Network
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


@dataclasses.dataclass(frozen=True)
class Repaired:
    """Drop the loudest pairs of each subchannel until (4) holds."""

    policy: Policy

    def allocate(self, network: Network) -> Array:
        allocation = checked_allocation(network, self.policy.allocate(network))
        loudness_mw = network.pair_power_mw * network.pair_bs_gain
        while (over := bs_loads_mw(loudness_mw, allocation) > network.interference_cap_mw).any():
            allocation[over, np.where(allocation, loudness_mw, -1)[over].argmax(axis=1)] = False
        return allocation
