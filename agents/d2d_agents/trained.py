"""Playing a stored run."""

from pathlib import Path

from d2d_agents import store
from d2d_agents.extra import require_train_extra
from d2d_agents.scorer import BestAction, NumpyOps
from d2d_gym import files
from d2d_gym.evaluation.adapters import Predicting
from d2d_gym.evaluation.player import Actor, Player
from d2d_gym.files import PathLike


def pretrained() -> Player:
    return load_run(Path(__file__).parent / "pretrained")


def load_run(source: PathLike) -> Player:
    folder = files.as_path("policy", source)
    settings = store.Settings.read(folder)
    recipe = settings.recipe
    weights, notes = store.read_arrays(folder / store.WEIGHTS)
    store.check_same_agent(folder / store.WEIGHTS, notes, recipe)
    actor: Actor
    if recipe.design:
        actor = BestAction(recipe.design, NumpyOps(weights))
    else:
        require_train_extra(f"The run {folder}")
        from d2d_agents.models import stock_policy

        actor = Predicting(stock_policy(recipe, settings.num_pairs, weights))
    return Player(actor, recipe.task, notes["sha256"])
