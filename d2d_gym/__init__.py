"""A Gymnasium benchmark for allocating uplink subchannels to device-to-device pairs."""

import gymnasium as gym

from d2d_gym.checks import InputError, InputWarning
from d2d_gym.envs.wrappers import MaskInObservation, UniformInfo
from d2d_gym.evaluation.evaluate import evaluate
from d2d_gym.evaluation.report import Report
from d2d_gym.policies.catalogue import make_policy
from d2d_gym.policies.play import play
from d2d_gym.radio.network import Network
from d2d_gym.radio.scenario import Scenario
from d2d_gym.radio.score import Score, score
from d2d_gym.versions import __version__

__all__ = [
    "InputError",
    "InputWarning",
    "MaskInObservation",
    "Network",
    "Report",
    "Scenario",
    "Score",
    "UniformInfo",
    "__version__",
    "evaluate",
    "make_policy",
    "play",
    "score",
]

for _name in ("Subchannel", "Shortlist"):
    gym.register(
        f"D2D{_name}-v0",
        entry_point=f"d2d_gym.envs.single:{_name}Env",
        vector_entry_point=f"d2d_gym.envs.vector:{_name}VectorEnv",
    )
