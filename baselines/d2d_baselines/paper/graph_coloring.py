"""The paper's rival: each colour of the conflict graph is a group."""

import dataclasses

import networkx as nx

from d2d_baselines.paper.grouping import GroupingPolicy
from d2d_gym import Network, checks


@dataclasses.dataclass(frozen=True, kw_only=True)
class GraphColoring(GroupingPolicy):
    shares: str = "proportional"  # to a colour's size; or "equal"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["shares"] = checks.choice("shares", self.shares, ("proportional", "equal"))

    def subchannel_shares(self, sizes: list[int], total: int) -> list[int]:
        return super().subchannel_shares(
            [1] * len(sizes) if self.shares == "equal" else sizes, total
        )

    def groups(self, network: Network, graph: "nx.Graph[int]") -> list[list[int]]:
        colours = nx.greedy_color(graph, strategy="DSATUR")
        return [[k for k in graph if colours[k] == c] for c in sorted(set(colours.values()))]
