"""An objective of your own: as many pairs as possible get a minimum rate."""

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv

from d2d_agents import PairPolicy
from d2d_gym import evaluate, make_policy

MINIMUM = 4.0  # bit/s/Hz, over all subchannels
CELL = {"num_pairs": 20, "num_subchannels": 10}


class PayForMinimum(gym.Wrapper):
    """Pay for each pair that reaches the minimum, and a little for those on their way."""

    def step(self, action):
        before = self.worth()
        observation, _, *rest = self.env.step(action)
        return observation, self.worth() - before, *rest

    def worth(self):
        progress = np.minimum(self.unwrapped.pair_rate / MINIMUM, 1)
        return 3 * np.sum(progress + (progress == 1))


class MaskSatisfied(gym.Wrapper):
    """Pairs that have their minimum make room for the others."""

    def action_masks(self):
        wanting = np.append(self.unwrapped.pair_rate < MINIMUM, True)  # closing stays legal
        return self.unwrapped.action_masks() & wanting


def at_minimum(network, allocation, score):
    within_cap = score.bs_interference_mw <= network.interference_cap_mw
    return np.mean(within_cap @ np.log2(1 + score.pair_sinr) >= MINIMUM)


def make_env():
    env = gym.make("d2d_gym:D2DSubchannel-v0", episode="subchannel", mask_violations=True, **CELL)
    return MaskSatisfied(PayForMinimum(env))


torch.set_num_threads(1)
envs = DummyVecEnv([make_env] * 32)
model = MaskablePPO(PairPolicy, envs, 3e-3, n_steps=32, batch_size=256, n_epochs=2, gamma=1, seed=0)
model.learn(30_000)

policies = {"agent": make_policy(model, wrap=MaskSatisfied), "greedy": "greedy"}
print(evaluate(policies, networks=20, metrics={"at minimum": at_minimum}, **CELL))
