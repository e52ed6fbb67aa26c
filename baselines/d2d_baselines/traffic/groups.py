"""The paper's policies in time: a plan from the first slot's mean gains holds for the episode."""

import dataclasses
from typing import Any

import numpy as np

from d2d_baselines.paper.graph_coloring import GraphColoring
from d2d_baselines.paper.grouping import GroupingPolicy
from d2d_baselines.paper.mis_knapsack import MisKnapsack
from d2d_gym import checks
from d2d_gym.envs.traffic.engine import TrafficEngine
from d2d_gym.policies.schedulers import Act, Scheduler, Setting
from d2d_gym.radio.network import altered
from d2d_gym.radio.units import from_db


def mis_knapsack(sinr_threshold_db: float = 0.0, cap_margin_db: float = 3.0) -> Scheduler:
    margin_db = checks.number("cap_margin_db", cap_margin_db, -30, 60)
    return Grouped(MisKnapsack(sinr_threshold_db=sinr_threshold_db), margin_db)


def graph_coloring(sinr_threshold_db: float = -20.0) -> Scheduler:
    return Grouped(GraphColoring(sinr_threshold_db=sinr_threshold_db), 0.0)


@dataclasses.dataclass(frozen=True)
class Grouped(Scheduler):
    """A group's pairs spread over its subchannels, and move to the next of them in every slot."""

    policy: GroupingPolicy
    cap_margin_db: float

    @property
    def knowledge(self) -> str:
        return "mean"

    def begin(self, setting: Setting, engine: TrafficEngine) -> Act:
        network, levels_mw = engine.network(0), setting.levels_mw
        level = abs(np.log(network.mean_pair_power_mw[:, None] / levels_mw)).argmin(axis=1)
        planned = altered(
            network,
            pair_power_mw=levels_mw[level][None],
            interference_cap_mw=network.interference_cap_mw / from_db(self.cap_margin_db),
        )
        groups = self.policy.plan(planned).groups
        shares = self.policy.subchannel_shares([len(g) for g in groups], setting.num_subchannels)
        first, count, turn = np.zeros((3, setting.num_pairs), np.int64)
        for group, share, end in zip(groups, shares, np.cumsum(shares, dtype=int), strict=True):
            first[group], count[group], turn[group] = end - share, share, np.arange(len(group))

        def act(observations: Any) -> Any:
            turn[:] += 1
            subchannel = first + turn % np.maximum(count, 1)
            return np.where(count > 0, 1 + subchannel * len(levels_mw) + level, 0)

        return act
