"""The engine as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from d2d_gym import checks
from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.engine import Engine
from d2d_gym.envs.admission.task import SHORTLIST_ID, SUBCHANNEL_ID, parse_keywords


class NativeVecEnv(VecEnv):
    """The parts of `VecEnv` that reach into single environments, where there are none."""

    render_mode = None

    def action_masks(self) -> Array:
        raise NotImplementedError

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"Cannot set {attr_name}; make a new environment with that setting.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"Cannot call {method_name}; only action_masks is available.")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class D2DVecEnv(NativeVecEnv):
    """Many environments in one engine. The keywords are those of `gym.make`."""

    def __init__(
        self, env_id: str = SUBCHANNEL_ID, num_envs: int = 1, threads: int = 1, **keywords: Any
    ) -> None:
        ids = {name.lower(): name for name in (SUBCHANNEL_ID, SHORTLIST_ID)}
        env_id = ids[checks.choice("env_id", str(env_id).removeprefix("d2d_gym:"), ids)]
        self.task, source = parse_keywords(env_id, keywords)
        self._engine = Engine(self.task, source, num_envs, same_step_reset=True, threads=threads)
        self.scenario, pairs = self._engine.scenario, self._engine.num_pairs
        super().__init__(
            num_envs, self.task.observation_space(pairs), self.task.action_space(pairs)
        )

    def reset(self) -> VecEnvObs:
        if not self._engine.started and self._seeds[0] is None:
            self.seed()
        for options in self._options:
            checks.known_keys("reset option", options, ["network"])
        networks = [options.get("network") for options in self._options]
        observation: VecEnvObs = self._engine.reset(self._seeds, networks)
        self._reset_seeds()
        self._reset_options()
        subchannels = self._engine.last("subchannel").tolist()
        self.reset_infos = [
            {"action_mask": mask, "subchannel": n}
            for mask, n in zip(self._engine.masks(), subchannels, strict=True)
        ]
        return observation

    def step_wait(self) -> VecEnvStepReturn:
        if not self._engine.started:
            raise gym.error.ResetNeeded("There are no networks yet. Call reset() first.")
        engine = self._engine
        observation = engine.step(self._actions)
        columns: Sequence[Any] = [
            engine.last(n).tolist() for n in ("subchannel", "illegal_action", "cost")
        ]
        infos = [
            {"action_mask": mask, "subchannel": n, "illegal_action": illegal, "cost": cost}
            for mask, n, illegal, cost in zip(engine.masks(), *columns, strict=True)
        ]
        dones, finished, closed = map(engine.last, ("terminated", "finished", "closed_subchannel"))
        final_masks = engine.final_masks()
        for i in np.flatnonzero(dones).tolist():
            # SB3's convention: the step's info is the old episode's, and the new one's is apart.
            self.reset_infos[i] = {name: infos[i][name] for name in ("action_mask", "subchannel")}
            infos[i] |= {
                "action_mask": final_masks[i],
                "subchannel": int(closed[i]),
                "terminal_observation": engine.final_observation(i),
                "TimeLimit.truncated": False,
                **(engine.totals(i) if finished[i] else {}),
            }
        return observation, engine.last("reward").astype(np.float32), dones, infos

    def action_masks(self) -> Array:
        return np.asarray(self._engine.masks(), dtype=bool)

    def close(self) -> None:
        self._engine.close()
