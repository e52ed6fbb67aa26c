"""Train the pair scorer in your own script, then evaluate it at sizes it never saw."""

import torch
from sb3_contrib import MaskablePPO

from d2d_agents import D2DVecEnv, PairPolicy
from d2d_gym import evaluate

torch.set_num_threads(1)  # the network is too small to gain from more
env = D2DVecEnv("D2DSubchannel-v0", num_envs=256, num_pairs=20, episode="subchannel")
model = MaskablePPO(
    PairPolicy,
    env,
    n_steps=32,
    batch_size=512,
    n_epochs=2,
    learning_rate=3e-3,
    gamma=1.0,
    gae_lambda=0.9,
    seed=0,
    device="cpu",
)
model.learn(200_000)

policies = {"agent": model, "greedy": "greedy", "paper": "mis-knapsack+repair"}
print(evaluate(policies, networks=10, num_pairs=[10, 30]))
