"""All pairs learn one policy together, with stock PPO, and then meet the tuned rules."""

import torch
from stable_baselines3 import PPO

from d2d_agents import PairVecEnv
from d2d_gym import evaluate

torch.set_num_threads(1)
cell = {"num_pairs": 20, "num_subchannels": 4, "power_levels_dbm": [-15, -9, -3, 3]}
env = PairVecEnv(num_cells=16, reward="difference", **cell)
model = PPO("MlpPolicy", env, 3e-3, n_steps=24, batch_size=960, n_epochs=2, gamma=0.9, seed=0)
model.learn(100_000)  # a few seconds; a million steps do much better

policies = {"agent": model, "best-response": "best-response", "random": "random"}
print(evaluate(policies, task="traffic", networks=5, **cell))
