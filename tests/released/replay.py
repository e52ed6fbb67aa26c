"""How the stored trajectories and allocations were played, through public names alone."""

import itertools

import gymnasium as gym
import numpy as np

from d2d_gym import Scenario

CELL = {"num_pairs": 11, "num_subchannels": 3, "cell_radius_m": 300}
OPTIONS = {
    "default": {},
    "charge": {"penalty": 0.7},
    "hard-cap": {"mask_violations": True},
    "tight": {"max_power_dbm": -2, "interference_cap_dbm": -106},
    "few-users": {"num_cellular": 2, "bs_antennas": 2, "pair_region": "edge"},
    "uma": {"bs_path_loss": "uma", "device_path_loss": "umi", "pair_distance_m": [20, 80]},
    "rician": {"fading": "rician", "power_control": "mean", "device_path_loss": "p1411"},
    "fixed": {"fading": "none", "power_control": "fixed", "noise_figure_db": 5},
}
TASKS = {
    f"{name}-{label}": (f"d2d_gym:D2D{name}-v0", CELL | options)
    for name, (label, options) in itertools.product(("Subchannel", "Shortlist"), OPTIONS.items())
}
TASKS |= {
    "Subchannel-episodes": ("d2d_gym:D2DSubchannel-v0", CELL | {"episode": "subchannel"}),
    "Subchannel-graph": ("d2d_gym:D2DSubchannel-v0", CELL | {"observation": "graph"}),
    "Subchannel-file": ("d2d_gym:D2DSubchannel-v0", {"networks": "network.npz"}),
    "Shortlist-file": ("d2d_gym:D2DShortlist-v0", {"networks": "network.npz"}),
}
MOVING = CELL | {"slots": 15, "speed_kmh": 20, "power_levels_dbm": [-15, -6, 3]}
LATER_TASKS = {  # stored in v2
    "local": ("d2d_gym:D2DShortlist-v0", CELL | {"knowledge": "local"}),
    "mean": ("d2d_gym:D2DSubchannel-v0", CELL | {"knowledge": "mean"}),
    "levels": ("d2d_gym:D2DSubchannel-v0", CELL | {"power_levels_db": [0, 9]}),
    "packets": ("d2d_gym:D2DTraffic-v0", MOVING | {"pair_distance_m": 30, "deadline_ms": 40}),
    "full-buffer": ("d2d_gym:D2DTraffic-v0", MOVING | {"traffic": "full-buffer", "penalty": 1}),
}
FORMS = ("single", "NextStep", "SameStep")
CELLS = {
    "usual": Scenario(num_pairs=20, num_subchannels=10),
    "tight": Scenario(num_pairs=8, num_subchannels=10, max_power_dbm=-3),
    "umi": Scenario(num_pairs=14, num_subchannels=5, device_path_loss="umi", bs_path_loss="uma"),
    "paper": Scenario(),
}
STEPS = 40


def trajectory(task, form, actions=None):
    """Everything that the environment returns, as named arrays. Some actions are masked ones."""
    env_id, keywords = (TASKS | LATER_TASKS)[task]
    if form == "single":
        env = gym.make(env_id, **keywords)
    else:
        env = gym.make_vec(env_id, 2, autoreset_mode=form, **keywords)
    env.action_space.seed(0)
    record = {}

    def keep(name, value):
        if isinstance(value, dict):
            for key, item in value.items():
                keep(f"{name}.{key}", item)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            for item in value:
                if item is not None:
                    keep(name, item)
        else:
            record.setdefault(name, []).append(np.copy(value))

    keep("reset", dict(enumerate(env.reset(seed=3))))
    for step in range(STEPS):
        action = env.action_space.sample() if actions is None else actions[step]
        keep("action", action)
        keep("step", dict(enumerate(result := env.step(action))))
        if form == "single" and (result[2] or result[3]):
            keep("reset", dict(enumerate(env.reset())))
    return {name: np.array(values) for name, values in record.items()}
