"""gym-d2d's steps per CPU second. speed.py runs this in gym-d2d's own virtual environment."""

import time

import gym
import gym_d2d  # noqa: F401

STEPS = 100

env = gym.make("D2DEnv-v0", env_config={"num_rbs": 50, "num_cues": 50, "num_due_pairs": 50})
links = env.reset()
actions = [
    {link: env.action_space["due" if link.startswith("due") else "cue"].sample() for link in links}
    for _ in range(STEPS)
]
start_s = time.process_time()
for action in actions:
    env.step(action)
print(STEPS / (time.process_time() - start_s))
