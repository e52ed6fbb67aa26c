"""A Gymnasium benchmark for allocating uplink subchannels to device-to-device pairs."""

from importlib.util import find_spec
from typing import Any

import gymnasium as gym

from d2d_gym.checks import InputError, InputWarning, MissingExtraError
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
    "parallel_env",
    "play",
    "score",
]

for _name in ("Subchannel", "Shortlist"):
    gym.register(
        f"D2D{_name}-v0",
        entry_point=f"d2d_gym.envs.single:{_name}Env",
        vector_entry_point=f"d2d_gym.envs.vector:{_name}VectorEnv",
    )
gym.register(
    "D2DTraffic-v0",
    entry_point="d2d_gym.envs.slots:TrafficEnv",
    vector_entry_point="d2d_gym.envs.slots:TrafficVectorEnv",
)


def parallel_env(**keywords: Any) -> Any:
    """`D2DTraffic-v0` in PettingZoo's Parallel API. It takes `reward` and `gym.make`'s keywords."""
    if find_spec("pettingzoo") is None:
        raise MissingExtraError(
            "parallel_env needs PettingZoo. In the d2d-gym checkout: pip install '.[pettingzoo]'"
        )
    from d2d_gym.envs.parallel import TrafficParallelEnv

    return TrafficParallelEnv(**keywords)
