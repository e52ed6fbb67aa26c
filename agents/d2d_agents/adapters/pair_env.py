"""`D2DTraffic-v0` as a Stable-Baselines3 `VecEnv` in which every pair is an environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from d2d_agents.adapters.vec_env import NativeVecEnv
from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.traffic.engine import TrafficEngine, checked_actions
from d2d_gym.envs.traffic.observation import action_masks
from d2d_gym.envs.traffic.owner import METADATA, TrafficOwner, pair_infos
from d2d_gym.envs.traffic.task import parse_traffic


class PairVecEnv(TrafficOwner, NativeVecEnv):
    """`num_cells` × K environments, so that all pairs share one policy.

    Cell i of `seed(s)` plays seed s + i. The other keywords are those of `gym.make`.
    """

    def __init__(
        self,
        num_cells: int = 1,
        reward: str = "difference",
        threads: int = 1,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._build(
            keywords, render_mode, checks.integer("num_cells", num_cells, 1), threads, reward
        )
        self._take([self._engine])

    def reset(self) -> VecEnvObs:
        if not self._engine.started and self._seeds[0] is None:
            self.seed()
        for options in self._options:
            checks.reset_options(options, [])
        seeds = iter(self._seeds)
        views = [e.reset([next(seeds) for _ in range(e.count)]) for e in self._engines]
        self._reset_seeds()
        self._reset_options()
        self._show()
        return self._keep(views)

    def step_wait(self) -> VecEnvStepReturn:
        actions = checked_actions(self._actions, (self.num_envs,), self._engine.num_actions)
        views, rewards, dones, infos = [], [], [], []
        for engine, share in zip(self._engines, np.split(actions, self._ends[:-1]), strict=True):
            view = engine.step(share.reshape(engine.count, -1))
            rewards.append(self._rewards(engine).ravel())
            dones.append(engine.truncated().repeat(engine.scenario.num_pairs))
            own = self._infos(engine)
            if dones[-1].any():
                for info, last in zip(own, view.reshape(len(own), -1), strict=True):
                    info |= {"terminal_observation": last, "TimeLimit.truncated": True}
                view = engine.reset([None] * engine.count)
            views.append(view)
            infos += own
        self._show()
        joined = np.concatenate(rewards, dtype=np.float32), np.concatenate(dones)
        return self._keep(views), *joined, infos

    def action_masks(self) -> Array:
        """For MaskablePPO: a pair with nothing to send has only silence."""
        return self._masks.copy()

    def render(self, mode: str | None = None) -> Any:
        """The first cell."""
        return self._draw(0)

    def close(self) -> None:
        self._close()

    def _take(self, engines: list[TrafficEngine]) -> None:
        self._engines, n = engines, self.scenario.num_subchannels
        self._ends = np.cumsum([engine.count * engine.scenario.num_pairs for engine in engines])
        view, choice = self.task.observation_space(n), self.task.action_space(n)
        NativeVecEnv.__init__(self, int(self._ends[-1]), view, choice)
        self.metadata["render_fps"] = METADATA["render_fps"]

    def _rewards(self, engine: TrafficEngine) -> Array:
        return engine.rewards(self._reward)

    def _infos(self, engine: TrafficEngine) -> list[dict[str, Any]]:
        return pair_infos(engine)

    def _keep(self, views: list[Array]) -> Array:
        observations = np.concatenate([view.reshape(-1, view.shape[-1]) for view in views])
        self._masks = action_masks(observations, self._engine.num_actions)
        return observations


class MixedPairVecEnv(PairVecEnv):
    """For training: `num_cells` of each kind, and no infos but those that SB3 needs."""

    def __init__(
        self, kinds: Sequence[Mapping[str, Any]], num_cells: int, reward: str, own_weight: float
    ) -> None:
        super().__init__(num_cells, reward, **kinds[0])
        engines, self._own_weight = [self._engine], own_weight
        for task, scenario in map(parse_traffic, kinds[1:]):
            shape = scenario.num_subchannels, task.power_levels_dbm
            if shape != (self.scenario.num_subchannels, self.task.power_levels_dbm):
                raise InputError("mix changes num_subchannels or power_levels_dbm; leave them out.")
            engines.append(
                TrafficEngine(task, scenario, num_cells, with_difference=reward == "difference")
            )
        self._take(engines)

    def _rewards(self, engine: TrafficEngine) -> Array:
        weight = self._own_weight
        return (1 - weight) * super()._rewards(engine) + weight * engine.rewards("own")

    def _infos(self, engine: TrafficEngine) -> list[dict[str, Any]]:
        return [{} for _ in range(engine.count * engine.scenario.num_pairs)]
