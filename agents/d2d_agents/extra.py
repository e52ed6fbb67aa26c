"""The optional dependencies."""

from importlib.util import find_spec

from d2d_gym.checks import MissingExtraError


def require_train_extra(what: str) -> None:
    for module in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
        if find_spec(module) is None:
            raise MissingExtraError(
                f"{what} needs the train extra, and {module} is not installed. In the d2d-gym "
                "checkout, run: pip install -c constraints.txt '.[train]'"
            )
