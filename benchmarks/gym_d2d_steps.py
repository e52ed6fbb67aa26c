"""gym-d2d's steps per CPU second. It runs in gym-d2d's own virtual environment."""

import sys
import time

import gym
import gym_d2d  # noqa: F401

STEPS = 100

subchannels = int(sys.argv[1])
cell = {"num_rbs": subchannels, "num_cues": subchannels, "num_due_pairs": 50}
env = gym.make("D2DEnv-v0", env_config=cell)
links = env.reset()
actions = [
    {link: env.action_space["due" if link.startswith("due") else "cue"].sample() for link in links}
    for _ in range(STEPS)
]
start_s = time.process_time()
for action in actions:
    env.step(action)
print(STEPS / (time.process_time() - start_s))
