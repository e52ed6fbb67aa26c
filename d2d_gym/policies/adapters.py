"""Users' functions and Stable-Baselines3 models as policies."""

import contextlib
import copy
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_gym import checks
from d2d_gym.checks import InputError, InputTypeError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.task import SHORTLIST_ID, SUBCHANNEL_ID, Task, parse_keywords
from d2d_gym.policies.player import Player
from d2d_gym.policies.policy import Policy, Repaired
from d2d_gym.radio.network import Network

_VIEWS = ("table", "graph", "shortlist")


def adapt(thing: Any, options: dict[str, Any]) -> Policy:
    """`options` describe the environment that a model or a stepping function expects."""
    if inspect.isclass(thing):
        raise InputTypeError(f"policy is the class {thing.__name__}; give an instance of it.")
    if hasattr(thing, "predict") and hasattr(thing, "observation_space"):
        return _from_model(thing, options)
    allocates = hasattr(thing, "allocate")
    arguments = _required_arguments(thing) if callable(thing) and not allocates else 0
    if arguments == 2:
        return Player(_OneAtATime(thing), _task(Task(), options))
    if not allocates and arguments != 1:
        raise InputTypeError(
            f"policy is {thing!r}; give a name, a run folder, an SB3 model, a function of "
            "(network), or a function of (observation, mask)."
        )
    checks.known_keys("policy option", options, ())
    policy: Policy = thing if allocates else _Allocating(thing)
    return policy


@dataclasses.dataclass(frozen=True)
class _Allocating:
    function: Callable[[Network], Array]

    def allocate(self, network: Network) -> Array:
        return self.function(network)


@dataclasses.dataclass(frozen=True)
class _OneAtATime:
    function: Callable[[Any, Array], Any]

    def __call__(self, observations: Any, masks: Array) -> Array:
        if isinstance(observations, dict):
            observations = [{k: v[i] for k, v in observations.items()} for i in range(len(masks))]
        actions = [
            np.asarray(self.function(*view)) for view in zip(observations, masks, strict=True)
        ]
        values = [action.item() if action.size == 1 else action for action in actions]
        return np.array([checks.integer("action", v, 0, masks.shape[1] - 1) for v in values])


@dataclasses.dataclass(frozen=True)
class Predicting:
    """An SB3 policy's most likely action."""

    policy: Any
    normaliser: Any = None

    def __call__(self, observation: Any, mask: Array) -> Array:
        if (trained_on := self.policy.action_space.n) != mask.shape[1]:
            raise InputError(
                f"num_pairs is {mask.shape[1] - 1}, but this model's layers fit {trained_on - 1} "
                "pairs; use that number, or an agent that fits any."
            )
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        if not isinstance(observation, dict):
            observation = observation.reshape(len(mask), *self.policy.observation_space.shape)
        takes_masks = "action_masks" in inspect.signature(self.policy.predict).parameters
        masks = {"action_masks": mask.astype(bool)} if takes_masks else {}
        return np.asarray(self.policy.predict(observation, deterministic=True, **masks)[0])


def fixed_num_pairs(policy: Any) -> int | None:
    """The one size that a stock network on the full table can play."""
    player = policy.policy if isinstance(policy, Repaired) else policy
    if (
        isinstance(player, Player)
        and isinstance(player.actor, Predicting)
        and not player.task.shortlist
    ):
        return int(player.actor.policy.action_space.n) - 1
    return None


def _from_model(model: Any, options: dict[str, Any]) -> Player:
    policy, env = getattr(model, "policy", model), getattr(model, "env", None)
    if hasattr(policy, "lstm_actor"):
        raise InputError("policy is recurrent; wrap it in a function of (observation, mask).")
    task = Task()
    with contextlib.suppress(AttributeError):
        task = env.get_attr("task", [0])[0] if env and env.has_attr("task") else task
    normaliser = model.get_vec_normalize_env() if env else None
    if hasattr(policy, "d2d_actor") and normaliser is None:
        actor = policy.d2d_actor()
        return Player(actor, _task(task, {"observation": actor.view} | options))
    task = _task(task, {"observation": _view_of(model)} | options)
    # A copy of a VecNormalize leaves its environment behind, so it can go to other processes.
    return Player(Predicting(policy, copy.copy(normaliser)), task)


def _view_of(model: Any) -> str:
    num_pairs = int(getattr(model.action_space, "n", 2)) - 1
    for view in _VIEWS:
        space = Task(observation=view).observation_space(num_pairs)
        if model.observation_space == space or (
            view == "table" and model.observation_space == spaces.flatten_space(space)
        ):
            return view
    raise InputError(
        f"policy is a model of {model.observation_space}, which no d2d-gym environment shows. "
        "Repeat its wrappers in a function of (observation, mask), and give that."
    )


def _task(base: Task, options: dict[str, Any]) -> Task:
    checks.known_keys("policy option", options, ("observation", "penalty", "mask_violations"))
    keywords = {"penalty": base.penalty, "mask_violations": base.mask_violations} | options
    view = checks.choice("observation", keywords.pop("observation", "table"), _VIEWS)
    if view == "shortlist":
        return parse_keywords(SHORTLIST_ID, keywords)[0]
    return parse_keywords(SUBCHANNEL_ID, keywords | {"observation": view})[0]


def _required_arguments(function: Any) -> int:
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters)
