"""The paper's future work: a maximum independent set in place of a maximal one."""

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from d2d_baselines.paper.mis_knapsack import MisKnapsack


class MaxIsKnapsack(MisKnapsack):
    def independent_set(self, graph: "nx.Graph[int]", nodes: list[int]) -> list[int]:
        """An integer program, solved by HiGHS: at most one end of every edge."""
        ends = nx.incidence_matrix(graph.subgraph(nodes), nodelist=nodes).T
        if not ends.shape[0]:
            return nodes
        result = milp(
            -np.ones(len(nodes)),
            constraints=LinearConstraint(ends, ub=1),
            integrality=np.ones(len(nodes), int),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        if not result.success or result.x is None:
            raise RuntimeError(f"HiGHS found no maximum independent set: {result.message}")
        return [k for k, x in zip(nodes, result.x, strict=True) if x > 0.5]
