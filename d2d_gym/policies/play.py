"""Playing a policy through `env.step`."""

from typing import Any

import gymnasium as gym
import numpy as np

from d2d_gym.checks import InputError, InputTypeError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.single import ShortlistEnv, SubchannelEnv
from d2d_gym.policies.catalogue import make_policy
from d2d_gym.policies.player import Player
from d2d_gym.policies.policy import Policy
from d2d_gym.radio.network import Network
from d2d_gym.radio.score import Score, checked_allocation, score


def play(
    env: gym.Env[Any, Any], policy: Any, seed: int | None = None, *, network: Network | None = None
) -> Score:
    """Play one whole network, and score what the environment then holds."""
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, SubchannelEnv):
        raise InputTypeError(f"env is {env!r}; give one d2d-gym environment, from gym.make.")
    policy = make_policy(policy)
    env.reset(seed=seed, options=None if network is None else {"network": network})
    while core.subchannel:  # an earlier episode stopped in the middle of a network
        env.reset()
    network = core.network
    for n, pairs in enumerate(admissions(policy, network)):
        if n and core.task.episode == "subchannel":
            env.reset()
        while pairs:
            _step(env, _take_playable(core, pairs))
        _step(env, len(core.action_masks()) - 1)
    return score(network, core.allocation, core.task.penalty)


def admissions(policy: Policy, network: Network) -> list[list[int]]:
    """Each subchannel's pairs: in an agent's own order, or else by number."""
    if isinstance(policy, Player):
        turns: Array = policy.turns([network])[0]
    else:
        turns = checked_allocation(network, policy.allocate(network))
    return [sorted(np.flatnonzero(row).tolist(), key=lambda k: int(row[k])) for row in turns]


def _step(env: gym.Env[Any, Any], action: int) -> None:
    if env.step(action)[3]:
        raise InputError("A wrapper cut the episode short; play without the time limit.")


def _take_playable(env: SubchannelEnv, pairs: list[int]) -> int:
    legal = np.flatnonzero(env.action_masks()[:-1])
    behind = env.shortlist[legal] if isinstance(env, ShortlistEnv) else legal
    actions = dict(zip(behind.tolist(), legal.tolist(), strict=True))
    for k in pairs:
        if k in actions:
            pairs.remove(k)
            return int(actions[k])
    if isinstance(env, ShortlistEnv):
        cause = "is not on the shortlist; play this policy on D2DSubchannel-v0"
    elif env.task.mask_violations:
        cause = "is masked; add +repair to the policy, or turn mask_violations off"
    else:
        cause = "would break its power budget (3); give it fewer subchannels"
    raise InputError(
        f"The policy wants pair {pairs[0]} on subchannel {env.subchannel}, which {cause}."
    )
