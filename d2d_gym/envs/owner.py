"""What the single, vector and SB3 forms share: an engine, and the settings behind it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError, InputTypeError
from d2d_gym.compute.jit import Array
from d2d_gym.compute.streams import seed_key
from d2d_gym.envs.admission.engine import Engine, Observation
from d2d_gym.envs.admission.task import Source, Task, parse_keywords
from d2d_gym.radio.scenario import Scenario, ScenarioLike, as_scenario


class EngineOwner:
    """An environment's engine. Assigning `scenario` or `task` replaces it at the next reset."""

    env_id: str

    def _build(self, keywords: dict[str, Any], count: int = 1, **options: Any) -> None:
        task, self._source = parse_keywords(self.env_id, keywords)
        self._engine_options = options
        self._engine = self._next_engine = Engine(task, self._source, count, **options)
        self._task_space = task.action_space(self._engine.num_pairs)
        self._last_seeds = [0] * self._engine.count

    @property
    def scenario(self) -> Scenario | None:
        """The cell that networks are drawn from, or None where they were given."""
        return self._next_engine.scenario

    @scenario.setter
    def scenario(self, value: ScenarioLike) -> None:
        if value is not None:
            self._assign(self.task, as_scenario(value))
        elif self.scenario is not None:
            raise InputTypeError("scenario is None; give a Scenario, a preset, a file or a dict.")

    @property
    def task(self) -> Task:
        """The keywords that set the rules, such as penalty and knowledge."""
        return self._next_engine.task

    @task.setter
    def task(self, value: Task) -> None:
        if not isinstance(value, Task):
            raise InputTypeError(
                f"task is {value!r}; give dataclasses.replace(env.unwrapped.task, penalty=...)."
            )
        keywords = dataclasses.asdict(value)
        if value.observation != self.task.observation:
            raise self._other_spaces("task", "observation", value.observation)
        if np.size(value.levels_db) != len(self.task.levels_db) and not value.shortlist:
            raise self._other_spaces("task", "power_levels_db", value.power_levels_db)
        if value.shortlist:
            del keywords["observation"]
        self._assign(parse_keywords(self.env_id, keywords)[0], self._source)

    def _assign(self, task: Task, source: Source) -> None:
        playing = self._engine
        if task == self.task and (source is self._source or source == self.scenario):
            return
        pairs = (source if isinstance(source, Scenario) else source[0]).num_pairs
        if pairs != playing.num_pairs and not task.shortlist:
            raise self._other_spaces("scenario", "num_pairs", pairs)
        engine = Engine(task, source, playing.count, **self._engine_options)
        if self._next_engine is not playing:
            self._next_engine.close()
        self._next_engine, self._source = engine, source

    @staticmethod
    def _other_spaces(name: str, field: str, value: object) -> InputError:
        return InputError(
            f"{name} has {field}={value!r}, which would change the environment's spaces; "
            f"make a new environment with {field}={value!r}."
        )

    def _reset_engine(
        self, seeds: Sequence[int | None], networks: Sequence[Any], only: Array | None = None
    ) -> Observation:
        """The first reset needs every seed."""
        engine, last = self._next_engine, self._last_seeds
        if engine is not self._engine:
            if only is not None and not only.all():
                raise InputError(
                    "reset_mask leaves some environments out, but a new scenario or task applies "
                    "to all; reset without it."
                )
            # A seeded run stays repeatable, and does not meet its first networks again.
            seeds = [int(seed_key(last[i])) if s is None else s for i, s in enumerate(seeds)]
        observation = engine.reset(seeds, networks, only)
        for i, seed in enumerate(seeds):
            if seed is not None and (only is None or only[i]):
                last[i] = seed
        if engine is not self._engine:
            self._engine.close()
            self._engine = engine
            # In place, because wrappers and models hold this space, and the task travels on it.
            vars(self._task_space)["d2d_task"] = vars(engine.task.action_space(1))["d2d_task"]
        return observation

    def _started(self) -> Engine:
        if not self._engine.started:
            raise gym.error.ResetNeeded("There is no network yet. Call reset() first.")
        return self._engine

    def _step_engine(self, actions: object) -> Observation:
        """Step a batch, whose environments begin their next episodes by themselves."""
        engine = self._started()
        if self._next_engine is not engine:
            checks.warn(
                "scenario or task was assigned, but the old one is still being played: automatic "
                "resets do not apply it. Call reset()."
            )
        return engine.step(actions)

    def _close_engines(self) -> None:
        self._engine.close()
        self._next_engine.close()
