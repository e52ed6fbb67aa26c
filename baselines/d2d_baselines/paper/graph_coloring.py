"""The paper's rival: each colour of the conflict graph is a group."""

import networkx as nx

from d2d_baselines.paper.grouping import GroupingPolicy
from d2d_gym import Network


class GraphColoring(GroupingPolicy):
    def groups(self, network: Network, graph: "nx.Graph[int]") -> list[list[int]]:
        colours = nx.greedy_color(graph, strategy="DSATUR")
        return [[k for k in graph if colours[k] == c] for c in sorted(set(colours.values()))]
