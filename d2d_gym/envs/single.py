"""The Gymnasium environments, and what they share with the vector ones."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError, InputTypeError
from d2d_gym.compute.jit import Array
from d2d_gym.compute.streams import seed_key
from d2d_gym.envs.admission.engine import Engine, Observation
from d2d_gym.envs.admission.task import SHORTLIST_ID, SUBCHANNEL_ID, Source, Task, parse_keywords
from d2d_gym.radio.network import Network
from d2d_gym.radio.scenario import Scenario, ScenarioLike, as_scenario

if TYPE_CHECKING:
    from d2d_gym.pictures.viewer import Viewer

RENDER_MODES = ["rgb_array", "human", "ansi"]
_RESTARTS_TO_WARN = 10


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
        """The keywords that set the rules: penalty, mask_violations, episode and observation."""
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


def first_seed(env: gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any], i: int = 0) -> int:
    """Environment i's seed at an unseeded first reset, so that `np_random_seed` repeats it."""
    seed = env.np_random_seed  # -1 where the user assigned a generator
    return int(env.np_random.integers(2**63)) if seed is None or seed < 0 else seed + i


class SubchannelEnv(EngineOwner, gym.Env[Observation, Any]):
    """Fill the subchannels one after another: admit pair k, or close the subchannel with K.

    Train with `episode="subchannel"` and gamma 1. On whole networks, discounting rewards closing
    early to reach the next subchannel's best pairs. docs/environment.md has every option.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    env_id = SUBCHANNEL_ID

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        if render_mode is not None:
            self.render_mode = checks.choice("render_mode", render_mode, RENDER_MODES)
        self._build(keywords)
        self.action_space = self._task_space
        self.observation_space = self.task.observation_space(self._engine.num_pairs)
        self._running = False
        self._restarts = 0
        self._network: Network | None = None
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        checks.reset_options(options, ["network"])
        seed = None if seed is None else checks.integer("seed", seed, 0)
        super().reset(seed=seed)
        if seed is None and not self._engine.started:
            seed = first_seed(self)
        ended_first = self._ended_first_subchannel()
        observation = self._reset_engine([seed], [(options or {}).get("network")])
        self._restarts = self._restarts + 1 if ended_first and self.subchannel == 0 else 0
        if self._restarts == _RESTARTS_TO_WARN:
            checks.warn(
                f"The last {self._restarts} episodes all played subchannel 0, because each reset "
                "began a new network. Give a seed or a network to the first reset only. Minari's "
                "DataCollector seeds every reset unless given options={'minari_autoseed': False}."
            )
        self._running = True
        if self.subchannel == 0:
            self._network = None
        if self.render_mode == "human":
            self.render()
        info = {"action_mask": self._engine.masks()[0], "subchannel": self.subchannel}
        return self._first(observation), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("No episode is running. Call reset() before step().")
        engine = self._engine
        observation, outcome = engine.step_only(self._checked(action))
        info = {
            "action_mask": engine.masks()[0],
            "subchannel": outcome.subchannel,
            "illegal_action": outcome.illegal_action,
            "cost": outcome.cost,
        }
        if outcome.finished:
            info |= engine.totals(0)
        self._running = not outcome.terminated
        if self.render_mode == "human":
            self.render()
        return self._first(observation), outcome.reward, outcome.terminated, False, info

    def action_masks(self) -> Array:
        """The legal actions, as booleans."""
        return np.asarray(self._started().masks()[0], dtype=bool)

    @property
    def network(self) -> Network:
        """The network being played."""
        if self._network is None:
            self._network = self._started().network(0)
        return self._network

    @property
    def allocation(self) -> Array:
        """A copy of the (N, K) allocation so far."""
        return self._started().allocation(0)

    @property
    def subchannel(self) -> int:
        """The subchannel being filled."""
        return int(self._started().last("subchannel")[0])

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("Pass render_mode to gym.make to render.")
            return None
        if self._viewer is None:
            from d2d_gym.pictures.viewer import Viewer

            self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        return self._viewer.render(self.network, self.allocation, self.subchannel)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}  # a copy opens its own window

    def _ended_first_subchannel(self) -> bool:
        """An episode is over, and it played only the first of the network's subchannels."""
        if self._running or not self._engine.started:
            return False
        return self.subchannel == 0 and not self._engine.last("finished")[0]

    def _checked(self, action: Any) -> int:
        if type(action) not in (int, np.int64) or not 0 <= action < self._engine.num_actions:
            if isinstance(action, np.ndarray) and action.size == 1:
                action = action.item()
            elif not isinstance(action, bool | np.ndarray) and hasattr(action, "__index__"):
                action = operator.index(action)
            checks.integer("action", action, 0, self._engine.num_actions - 1)
        return int(action)

    @staticmethod
    def _first(batch: Observation) -> Observation:
        if isinstance(batch, dict):
            return {name: array[0] for name, array in batch.items()}
        return batch[0]


class ShortlistEnv(SubchannelEnv):
    """Choose among the 8 legal pairs with the best immediate reward, or close with action 8."""

    env_id = SHORTLIST_ID

    @property
    def shortlist(self) -> Array:
        """The pair behind each entry, or -1 where there is none."""
        return self._started().shortlist(0)
